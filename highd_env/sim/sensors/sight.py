"""Which vehicles the on-board sensors can see: those in range with a line of sight to a corner."""

import numpy as np

from highd_env.models.geometry import gap_ahead
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled, whole_blocks

AHEAD, BEHIND = 200.0, 100.0  # m, bumper to bumper
_CAR, _OPAQUE = 1, 2  # a line passes one car, and no truck
_MOST = 336  # vehicles in range: eight lanes at a standstill
_AT_ONCE = 16
_QUARTER_TURN = np.float32(2**30)  # bearings are 32-bit integers, which wrap round as angles do
_ZERO = np.float32(0)

# The boxes in range, from the ego's centre. Each fills the bearings from `start` over its `span`.
# `bearing` is that of each corner, and `cover` what stands before it.
SIGHT = record(
    *((name, "f4", _MOST) for name in ("rear", "front", "right", "left")),
    *((name, "i4", (4, _MOST)) for name in ("bearing", "cover")),
    *((name, "i4", _MOST) for name in ("start", "span", "opacity", "vehicle")),
    ints="count",
)


@compiled
def look(sight: Record, cars: Array, count: int) -> None:
    """Fill in ``sight`` for the ego and the others among the first ``count`` of ``cars``."""
    _collect(sight, cars, count)
    padded = whole_blocks(sight.count, _AT_ONCE)
    for at in range(padded):
        _take_bearings(sight, at)
    for blocker in range(whole_blocks(sight.count, 1)):
        start, span, opacity = sight.start[blocker], sight.span[blocker], sight.opacity[blocker]
        rear, front = max(sight.rear[blocker], _ZERO), min(sight.front[blocker], _ZERO)
        right, left = max(sight.right[blocker], _ZERO), min(sight.left[blocker], _ZERO)
        for at in range(padded):
            # Of two boxes in one direction, the nearer one lies beyond the other on neither axis.
            along = (rear <= max(sight.front[at], _ZERO)) & (front >= min(sight.rear[at], _ZERO))
            across = (right <= max(sight.left[at], _ZERO)) & (left >= min(sight.right[at], _ZERO))
            is_nearer = along & across & (np.int32(at) != np.int32(blocker))
            for corner in range(4):
                in_line = np.uint32(sight.bearing[corner, at] - start) < np.uint32(span)
                sight.cover[corner, at] += opacity if is_nearer & in_line else 0


@compiled
def is_seen(sight: Record, at: int) -> bool:
    cover = sight.cover
    return min(cover[0, at], cover[1, at], cover[2, at], cover[3, at]) < _OPAQUE


@compiled
def _collect(sight: Record, cars: Array, count: int) -> None:
    ego, at = cars[0], 0
    for index in range(1, count):
        car = cars[index]
        lon, lat = car.lon - ego.lon, car.lat - ego.lat
        sight.rear[at], sight.front[at] = lon - car.length / 2, lon + car.length / 2
        sight.right[at], sight.left[at] = lat - car.width / 2, lat + car.width / 2
        sight.opacity[at], sight.vehicle[at] = _OPAQUE if car.truck else _CAR, index
        at += (gap_ahead(ego, car) <= AHEAD) & (gap_ahead(car, ego) <= BEHIND) & (at < _MOST - 1)
    sight.count = at


@compiled
def _take_bearings(sight: Record, at: int) -> None:
    rear, front, right, left = sight.rear[at], sight.front[at], sight.right[at], sight.left[at]
    first, least, most = _bearing(rear, right), np.int32(0), np.int32(0)
    bearings = first, _bearing(rear, left), _bearing(front, right), _bearing(front, left)
    for corner in range(4):
        sight.bearing[corner, at], sight.cover[corner, at] = bearings[corner], 0
        turn = np.int32(bearings[corner] - first)
        least, most = min(least, turn), max(most, turn)
    sight.start[at], sight.span[at] = first + least, most - least


@compiled
def _bearing(lon: np.float32, lat: np.float32) -> np.int32:
    """It grows with the angle, though not evenly, and needs no trigonometry."""
    turn = np.int32(_QUARTER_TURN * lat / max(abs(lon) + abs(lat), np.float32(1e-6)))
    return turn if lon >= _ZERO else np.int32(2**31 - turn)
