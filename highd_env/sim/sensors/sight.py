"""Which vehicles the on-board sensors can see: those in range with a line of sight to a corner.

Every corner is held against every box, so the loops have no branches and use 32-bit numbers. The
processor then takes 16 boxes at a time.
"""

from typing import Annotated

import numpy as np

from highd_env.models.geometry import gap_ahead
from highd_env.sim.state import Car, SceneState, others
from highd_env.support.jit import compiled, whole_blocks
from highd_env.support.records import Floats32, Ints32, Record, Records

AHEAD = 200.0  # m, bumper to bumper
BEHIND = 100.0  # m

# A line of sight passes one car, and no truck.
_CAR_OPACITY = 1
_OPAQUE = 2

_MOST = 336  # vehicles in range: eight lanes at a standstill
_CORNERS = 4
_AT_ONCE = 16
_QUARTER_TURN = np.float32(2**30)  # bearings are 32-bit integers, which wrap round as angles do
_ZERO = np.float32(0)


class Sight(Record):
    """The boxes in range, as they are seen from the ego's centre."""

    rear: Annotated[Floats32, _MOST]  # m ahead of the ego's centre
    front: Annotated[Floats32, _MOST]  # m
    right: Annotated[Floats32, _MOST]  # m to the left of it
    left: Annotated[Floats32, _MOST]  # m
    bearing: Annotated[Ints32, _CORNERS, _MOST]  # of each corner
    cover: Annotated[Ints32, _CORNERS, _MOST]  # the summed opacity of what stands before it
    start: Annotated[Ints32, _MOST]  # the first bearing that the box fills
    span: Annotated[Ints32, _MOST]  # how many bearings it fills
    opacity: Annotated[Ints32, _MOST]
    vehicle: Annotated[Ints32, _MOST]  # its index in the cars
    count: int  # how many boxes there are


@compiled
def look(sight: Sight, scene: SceneState, ego: Car, cars: Records[Car]) -> None:
    """Fill in ``sight`` with the other vehicles, and with what stands before each of them."""
    _collect(sight, scene, ego, cars)
    padded = whole_blocks(sight.count, _AT_ONCE)
    for box in range(padded):
        _take_bearings(sight, box)
    for blocker in range(whole_blocks(sight.count, 1)):
        start = sight.start[blocker]
        span = sight.span[blocker]
        opacity = sight.opacity[blocker]
        rear = max(sight.rear[blocker], _ZERO)
        front = min(sight.front[blocker], _ZERO)
        right = max(sight.right[blocker], _ZERO)
        left = min(sight.left[blocker], _ZERO)
        for box in range(padded):
            # Of two boxes in one direction, the nearer one lies beyond the other on neither axis.
            along = (rear <= max(sight.front[box], _ZERO)) & (front >= min(sight.rear[box], _ZERO))
            across = (right <= max(sight.left[box], _ZERO)) & (left >= min(sight.right[box], _ZERO))
            is_nearer = along & across & (np.int32(box) != np.int32(blocker))
            for corner in range(_CORNERS):
                is_in_line = np.uint32(sight.bearing[corner, box] - start) < np.uint32(span)
                sight.cover[corner, box] += opacity if is_nearer & is_in_line else 0


@compiled
def is_seen(sight: Sight, box: int) -> bool:
    """Return whether any of a box's corners can be seen."""
    cover = sight.cover
    return min(cover[0, box], cover[1, box], cover[2, box], cover[3, box]) < _OPAQUE


@compiled
def _collect(sight: Sight, scene: SceneState, ego: Car, cars: Records[Car]) -> None:
    """List the boxes that are in range."""
    box = 0
    for index in others(scene):
        car = cars[index]
        lon = car.lon - ego.lon
        lat = car.lat - ego.lat
        sight.rear[box] = lon - car.length / 2
        sight.front[box] = lon + car.length / 2
        sight.right[box] = lat - car.width / 2
        sight.left[box] = lat + car.width / 2
        sight.opacity[box] = _OPAQUE if car.truck else _CAR_OPACITY
        sight.vehicle[box] = index
        is_in_range = (gap_ahead(ego, car) <= AHEAD) & (gap_ahead(car, ego) <= BEHIND)
        if is_in_range & (box < _MOST - 1):  # or else the next vehicle takes its place
            box += 1
    sight.count = box


@compiled
def _take_bearings(sight: Sight, box: int) -> None:
    """Work out the bearings of a box's corners, and the range of bearings that it fills."""
    bearings = (
        _bearing(sight.rear[box], sight.right[box]),
        _bearing(sight.rear[box], sight.left[box]),
        _bearing(sight.front[box], sight.right[box]),
        _bearing(sight.front[box], sight.left[box]),
    )
    least = np.int32(0)
    most = np.int32(0)
    for corner in range(_CORNERS):
        sight.bearing[corner, box] = bearings[corner]
        sight.cover[corner, box] = 0
        turn = np.int32(bearings[corner] - bearings[0])
        least = min(least, turn)
        most = max(most, turn)
    sight.start[box] = bearings[0] + least
    sight.span[box] = most - least


@compiled
def _bearing(lon: np.float32, lat: np.float32) -> np.int32:
    """Return a number that grows with a point's angle, though not evenly, without trigonometry."""
    turn = np.int32(_QUARTER_TURN * lat / max(abs(lon) + abs(lat), np.float32(1e-6)))
    return turn if lon >= _ZERO else np.int32(2**31 - turn)
