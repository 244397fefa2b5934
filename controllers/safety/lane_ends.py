"""Recognising a lane's end, which an observation shows as a standing obstacle that fills it."""

import math

from controllers.safety import assumptions as assumed
from highd_env.models.bodies import EGO, FIRST_OTHER, NOBODY, Body
from highd_env.models.lanes import Lane, is_in, lane_between, lanes_of
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records

# A car cannot move sideways without moving on, so one that must wait stays this far from the end.
RUN_UP = 45.0  # m

_SAME_WIDTH = 0.01  # m; all sensors give sizes and markings exactly
_STANDING = 3.0  # m/s, which allows for noise


@compiled
def find_way_on(cars: Records[Body], markings: Array) -> tuple[int, float]:
    """Return the index of a lane's end that the ego must merge for, and the ``lat`` to merge to.

    That is the centre of a lane that goes further. It is the ego's own once that has crossed the
    line, until it is clear of the end. With no need or no way to merge, the index is ``NOBODY``.
    """
    ego = cars[EGO]
    lanes = lanes_of(markings)
    own_end, furthest = find_lane_end(cars, lanes.own)
    lane_end = NOBODY
    way_on = lanes.own.centre
    for lane in (lanes.left, lanes.right):
        if lane.width <= ego.width:
            continue
        its_end, distance = find_lane_end(cars, lane)
        reach = (lane.width + ego.width) / 2 + assumed.PREDICTED_SIDE_MARGIN
        if distance > furthest:
            lane_end = own_end
            way_on = lane.centre
            furthest = distance
        elif own_end == NOBODY and its_end != NOBODY and abs(ego.lat - lane.centre) < reach:
            lane_end = its_end
    return lane_end, way_on


@compiled
def settle_lane_end(car: Body, markings: Array) -> None:
    """Undo the sensors' noise if a vehicle is a lane's end, which is known not to move."""
    for index in range(len(markings) - 1):
        lane = lane_between(markings[index], markings[index + 1])
        if _is_end_of(lane, car):
            car.lat = lane.centre
            car.v_lon = car.a_lon = car.v_lat = car.a_lat = 0.0


@compiled
def find_lane_end(cars: Records[Body], lane: Lane) -> tuple[int, float]:
    """Return the index and the ``lon`` of a lane's end ahead, or ``(NOBODY, inf)``."""
    for index in range(FIRST_OTHER, len(cars)):
        if _is_end_of(lane, cars[index]) and cars[index].lon > 0:
            return index, cars[index].lon
    return NOBODY, math.inf


@compiled
def _is_end_of(lane: Lane, car: Body) -> bool:
    fills_it = abs(car.width - lane.width) < _SAME_WIDTH and is_in(lane, car.lat)
    return fills_it and abs(car.v_lon) < _STANDING
