"""What the events share whose actor comes over from the next lane."""

import math
from typing import NamedTuple

from highd_env.models.geometry import gap_ahead, leader_at
from highd_env.models.kinematics import braking_distance
from highd_env.sim.hazards.casting import add_stand_in, draw_onset, is_taken, write_braking
from highd_env.sim.road import lane_at, lane_centre, nearest_lane
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

SLOWEST_EGO = 5.0  # m/s, for one that is set up at the start
_ONSET = 0.4, 1.0  # s, of those
AT_ONCE = 0.0, 0.0, 0.0
_MOST_BRAKING, _MOST_CLOSING = 5.0, 11.0  # m/s², m/s: what a merging driver uses


Waits = tuple[float, float, float]  # s until the onset: at least, in fact, and at most


class Merge(NamedTuple):
    """From one lateral position to another, in so many seconds."""

    start: float
    goal: float
    duration: float


@compiled_apart
def draw_waits(env: Record) -> Waits:
    return _ONSET[0], draw_onset(env, _ONSET), _ONSET[1]


@compiled_apart
def next_centre(road: Record, lat: float, side: int) -> float:
    """Of the lane to the right (-1) or left (1) of a position, or NaN, which finds no room."""
    lane = nearest_lane(road, lat) + side
    return lane_centre(road, lane) if 0 <= lane < road.lanes else math.nan


@compiled_apart
def entry_time(merge: Merge, width: float, ego: Record, heading: float) -> float:
    """The seconds after which the flank enters the path of an ego at ``heading``, or NaN."""
    share = (abs(merge.start - heading) - (ego.width + width) / 2) / abs(merge.goal - merge.start)
    return merge.duration * (math.acos(1 - 2 * share) / math.pi) if 0 < share < 1 else math.nan


@compiled_apart
def is_neighbour(env: Record, cars: Array, road: Record, car: Record, heading: float) -> bool:
    """Whether a vehicle is in the next lane, and would not merge into or beyond the leader."""
    if abs(lane_at(road, car.lat) - nearest_lane(road, heading)) != 1:
        return False
    return leader_at(cars, env.count, heading)[1] >= gap_ahead(cars[0], car) + car.length + 2


@compiled_apart
def cast_if_gentler(
    env: Record, ego: Record, car: Record, merge: Merge, miss: float, time: float, least: float
) -> float:
    """Cast a neighbour that would be ``miss`` m too far on after ``time``, if it can make up for
    that with less than the ``least`` acceleration so far. Returns the new least."""
    braking = 2 * miss / time**2
    speed = car.v_lon - braking * time
    if -1.5 <= braking <= _MOST_BRAKING and is_plausible(ego, speed) and abs(braking) < least:
        write_braking(env, car, braking, speed)
        env.merge_from, env.merge_to, env.merge_duration = merge
        return abs(braking)
    return least


@compiled
def is_plausible(ego: Record, speed: float) -> bool:
    return speed > max(ego.v_lon - _MOST_CLOSING, 1.0)


@compiled_apart
def add_merging(
    env: Record, cars: Array, road: Record, merge: Merge, gap: float, closing: float, waits: Waits
) -> bool:
    """Add a stand-in that is ``gap`` ahead at the onset, if it has room at any onset."""
    rear, front = gap + closing * waits[0], gap + closing * waits[2] + env.stand_in_length
    speed = cars[0].v_lon - closing
    if math.isnan(gap) or not _has_room(env, cars, road, merge.start, rear, front, speed):
        return False
    env.merge_from, env.merge_to, env.merge_duration = merge
    return add_stand_in(env, cars, gap + closing * waits[1], speed, merge.start) > 0


@compiled_apart
def _has_room(
    env: Record, cars: Array, road: Record, lat: float, rear: float, front: float, speed: float
) -> bool:
    """Whether a stand-in can drive at ``lat`` and merge. Its ends are as in ``is_taken``."""
    ego, merged = cars[0], 4.0  # s
    for index in range(1, env.count):
        car = cars[index]
        lane, gap, faster = lane_at(road, car.lat), gap_ahead(ego, car), car.v_lon - speed
        if lane == nearest_lane(road, ego.lat) and car.lon > ego.lon:
            if gap - front + faster * merged < 10 or gap - front + faster < 2:
                return False
        elif lane == lane_at(road, lat):
            stays_ahead = gap - front + min(faster, 0.0) * merged > 3
            can_brake = rear - gap - car.length > 3 + braking_distance(max(faster, 0.0), 0.0, 3.0)
            if not (stays_ahead or can_brake):
                return False
    return not is_taken(env, cars, rear, front, lat)
