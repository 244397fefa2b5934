"""What the events share whose actor comes over from the next lane."""

import math
from typing import NamedTuple

from highd_env.models.geometry import gap_ahead, leader_at
from highd_env.models.kinematics import braking_distance
from highd_env.sim.chance import styled
from highd_env.sim.hazards.adding import CAR_SIZE, add_ahead, is_taken
from highd_env.sim.hazards.casting import draw_onset, write_braking
from highd_env.sim.hazards.habits import LONGEST_RAMP
from highd_env.sim.road import lane_at, lane_centre, nearest_lane
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

SLOWEST_EGO = 5.0  # m/s, for one that is set up at the start
_ONSET = 0.4, 1.0  # s, of those
LEEWAY = 0.15  # of its speed, that an added neighbour gives up to stay in place
_SHAPE = (1.2, 1.8), (1.2, 1.9)  # fits to 70 lane changes of DLR-HT have medians of 1.3 and 1.5
MOST_ACCELERATION, _MOST_BRAKING, _MOST_CLOSING = 1.5, 5.0, 11.0  # m/s², m/s², m/s


Waits = tuple[float, float, float]  # s until the onset: at least, in fact, and at most


class Merge(NamedTuple):
    """From one lateral position to another, in so many seconds."""

    start: float
    goal: float
    duration: float


@compiled_apart
def draw_shape(env: Record) -> None:
    """How slowly the event's lane change begins, and how slowly it ends."""
    env.merge_shape[0], env.merge_shape[1] = styled(env, _SHAPE[0]), styled(env, _SHAPE[1])


@compiled_apart
def share_across(env: Record, done: float) -> float:
    """The share of its way after a share of its time: half a cosine, on a clock that is warped."""
    warped = 1 - abs(1 - done ** env.merge_shape[0]) ** env.merge_shape[1]
    return (1 - math.cos(math.pi * warped)) / 2


@compiled_apart
def top_rate(env: Record) -> float:
    """The top sideways speed over the mean."""
    rate = 0.0
    for step in range(40):
        rate = max(rate, 40 * (share_across(env, (step + 1) / 40) - share_across(env, step / 40)))
    return rate


@compiled_apart
def draw_waits(env: Record) -> Waits:
    return _ONSET[0], draw_onset(env, _ONSET), _ONSET[1]


@compiled_apart
def next_centre(road: Record, lat: float, side: int) -> float:
    """Of the lane to the right (-1) or left (1) of a position, or NaN, which finds no room."""
    lane = nearest_lane(road, lat) + side
    return lane_centre(road, lane) if 0 <= lane < road.lanes else math.nan


@compiled_apart
def entry_time(env: Record, merge: Merge, width: float, ego: Record, heading: float) -> float:
    """The seconds after which the flank enters the path of an ego at ``heading``, or NaN."""
    share = (abs(merge.start - heading) - (ego.width + width) / 2) / abs(merge.goal - merge.start)
    if not 0 < share < 1:
        return math.nan
    warped, shape = math.acos(1 - 2 * share) / math.pi, env.merge_shape
    return merge.duration * (1 - (1 - warped) ** (1 / shape[1])) ** (1 / shape[0])


@compiled_apart
def is_neighbour(env: Record, cars: Array, road: Record, car: Record, heading: float) -> bool:
    """Whether a vehicle is in the next lane, and would not merge into or beyond the leader."""
    if abs(lane_at(road, car.lat) - nearest_lane(road, heading)) != 1:
        return False
    return leader_at(cars, env.count, heading)[1] >= gap_ahead(cars[0], car) + car.length + 2


@compiled
def braking_time(time: float) -> float:
    """What is left of a time once the braking has built up."""
    return max(time - LONGEST_RAMP / 2, time / 2)


@compiled_apart
def braking_to_meet(ego: Record, car: Record, miss: float, time: float) -> float:
    """For a neighbour that would be ``miss`` m too far on after ``time``; inf if implausible."""
    braking = 2 * miss / braking_time(time) ** 2
    is_plausible = car.v_lon - braking * braking_time(time) > max(ego.v_lon - _MOST_CLOSING, 1.0)
    return braking if -MOST_ACCELERATION <= braking <= _MOST_BRAKING and is_plausible else math.inf


@compiled_apart
def write_merge(
    env: Record, car: Record, road: Record, merge: Merge, braking: float, seconds: float
) -> None:
    """Make a vehicle the actor, which changes lane and brakes for so many ``seconds``."""
    write_braking(env, car, road, braking, car.v_lon - braking * braking_time(seconds))
    env.merge_shift, env.merge_duration = merge.goal - merge.start, merge.duration


@compiled_apart
def add_merging(
    env: Record, cars: Array, road: Record, merge: Merge, gap: float, closing: float, waits: Waits
) -> bool:
    """Add a car that is ``gap`` ahead at the onset, if it has room at any onset."""
    rear, front = gap + closing * waits[0], gap + closing * waits[2] + CAR_SIZE[0]
    speed = cars[0].v_lon - closing
    if math.isnan(gap) or not _has_room(env, cars, road, merge.start, rear, front, speed):
        return False
    index = add_ahead(env, cars, road, (gap + closing * waits[1], speed, merge.start), CAR_SIZE)
    write_merge(env, cars[index], road, merge, 0.0, 0.0)
    return True


@compiled_apart
def _has_room(
    env: Record, cars: Array, road: Record, lat: float, rear: float, front: float, speed: float
) -> bool:
    """Whether a car can drive at ``lat`` and merge. Its ends are as in ``is_taken``."""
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
    return not is_taken(env, cars, (rear, front), lat, CAR_SIZE[1])
