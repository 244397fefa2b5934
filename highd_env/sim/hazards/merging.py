"""What the events share whose actor comes over from the next lane."""

import math
from typing import NamedTuple

from highd_env.models.geometry import gap_ahead
from highd_env.models.kinematics import braking_distance
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards.adding import CAR_SIZE, END_MARGIN, add_ahead, is_taken
from highd_env.sim.hazards.casting import draw_onset, leader_along, write_braking
from highd_env.sim.hazards.habits import LONGEST_RAMP
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import lane_at, nearest_lane
from highd_env.sim.state import Car, EventState, others
from highd_env.support.jit import compiled, compiled_apart

# The ranges of the two exponents that shape a lane change. Fits to 70 lane changes of DLR-HT have
# medians of 1.3 and 1.5.
_SLOW_BEGINNINGS = (1.2, 1.8)
_SLOW_ENDS = (1.2, 1.9)
_RATE_SAMPLES = 40

# How far an actor goes to meet the ego.
LEEWAY = 0.15  # of its speed, that an added neighbour gives up to stay in place
MOST_ACCELERATION = 1.5  # m/s²
_MOST_BRAKING = 5.0  # m/s²
_MOST_CLOSING = 11.0  # m/s that it ends up slower than the ego
_SLOWEST_ACTOR = 1.0  # m/s

# An event without an onset, which is set up at the start.
SLOWEST_EGO = 5.0  # m/s
_SHORTEST_WAIT = 0.4  # s until it begins
_LONGEST_WAIT = 1.0  # s
_MERGED_AFTER = 4.0  # s
_GAP_ONCE_MERGED = 10.0  # m that the added car then has to the vehicles ahead in the ego's lane
_GAP_IN_ITS_LANE = 3.0  # m that it has to the vehicles in its own lane until then
_FOLLOWERS_BRAKING = 3.0  # m/s² that those behind it may need


class Merge(NamedTuple):
    """A lane change."""

    start: float  # m: the lat at which it begins
    goal: float  # m: the lat at which it ends
    duration: float  # s


@compiled_apart
def draw_shape(event: EventState) -> None:
    """Draw how slowly the event's lane change begins, and how slowly it ends."""
    event.merge_shape[0] = uniform_in(event.style, _SLOW_BEGINNINGS)
    event.merge_shape[1] = uniform_in(event.style, _SLOW_ENDS)


@compiled_apart
def share_across(event: EventState, time_share: float) -> float:
    """Return the share of a lane change's way that is covered after a share of its time.

    It is half a cosine, on a clock that the shape's two exponents slow down at either end.
    """
    clock = 1 - abs(1 - time_share ** event.merge_shape[0]) ** event.merge_shape[1]
    return (1 - math.cos(math.pi * clock)) / 2


@compiled_apart
def top_rate(event: EventState) -> float:
    """Return a lane change's top sideways speed over its mean."""
    rate = 0.0
    for sample in range(_RATE_SAMPLES):
        before = share_across(event, sample / _RATE_SAMPLES)
        after = share_across(event, (sample + 1) / _RATE_SAMPLES)
        rate = max(rate, _RATE_SAMPLES * (after - before))
    return rate


@compiled_apart
def entry_time(stage: Stage, merge: Merge, width: float, ego_lat: float) -> float:
    """Return the seconds after which a merging flank enters the ego's path, or NaN if never."""
    clearance = abs(merge.start - ego_lat) - (stage.ego.width + width) / 2
    share = clearance / abs(merge.goal - merge.start)
    if not 0 < share < 1:
        return math.nan
    shape = stage.event.merge_shape
    clock = math.acos(1 - 2 * share) / math.pi  # these two lines invert `share_across`
    return merge.duration * (1 - (1 - clock) ** (1 / shape[1])) ** (1 / shape[0])


@compiled_apart
def is_neighbour(stage: Stage, car: Car, ego_lat: float) -> bool:
    """Return whether a vehicle is in the next lane, and would merge behind the ego's leader."""
    if abs(lane_at(stage.road, car.lat) - nearest_lane(stage.road, ego_lat)) != 1:
        return False
    _, leader_gap = leader_along(stage, ego_lat)
    return leader_gap >= gap_ahead(stage.ego, car) + car.length + END_MARGIN


@compiled
def braking_time(time: float) -> float:
    """Return what is left of a time (s) once the braking has built up."""
    return max(time - LONGEST_RAMP / 2, time / 2)


@compiled_apart
def braking_to_meet(ego: Car, car: Car, miss: float, time: float) -> float:
    """Return the braking of a neighbour that would be ``miss`` m too far ahead after ``time``.

    It is negative for speeding up, and infinite if no driver would do it.
    """
    braking = 2 * miss / braking_time(time) ** 2
    final_speed = car.v_lon - braking * braking_time(time)
    is_fast_enough = final_speed > max(ego.v_lon - _MOST_CLOSING, _SLOWEST_ACTOR)
    if is_fast_enough and -MOST_ACCELERATION <= braking <= _MOST_BRAKING:
        return braking
    return math.inf


@compiled_apart
def write_merge(stage: Stage, car: Car, merge: Merge, braking: float, seconds: float) -> None:
    """Make a vehicle the actor, which changes lane and brakes for so many ``seconds``."""
    write_braking(stage, car, braking, car.v_lon - braking * braking_time(seconds))
    stage.event.merge_shift = merge.goal - merge.start
    stage.event.merge_duration = merge.duration


@compiled_apart
def draw_wait(stage: Stage) -> float:
    """Set the onset of an event that is set up at the start, and return the seconds until it."""
    return draw_onset(stage, (_SHORTEST_WAIT, _LONGEST_WAIT))


@compiled_apart
def add_merging(stage: Stage, merge: Merge, gap: float, closing: float, wait: float) -> bool:
    """Add a car that is ``gap`` ahead after the ``wait``, and then merges. Return whether it fits.

    It must fit after any wait, so that the answer does not depend on the seed.
    """
    rear = gap + closing * _SHORTEST_WAIT
    front = gap + closing * _LONGEST_WAIT + CAR_SIZE.length
    speed = stage.ego.v_lon - closing
    if math.isnan(gap) or not _can_merge(stage, merge.start, rear, front, speed):
        return False
    index = add_ahead(stage, gap + closing * wait, speed, merge.start, CAR_SIZE)
    write_merge(stage, stage.cars[index], merge, 0.0, 0.0)
    return True


@compiled_apart
def _can_merge(stage: Stage, lat: float, rear: float, front: float, speed: float) -> bool:
    """Return whether a car can drive at ``lat`` and merge. Its ends are as in ``is_taken``."""
    ego = stage.ego
    road = stage.road
    for index in others(stage.scene):
        car = stage.cars[index]
        lane = lane_at(road, car.lat)
        gap = gap_ahead(ego, car)
        lead = gap - front  # from the added car's front to this one's rear
        faster = car.v_lon - speed
        if lane == nearest_lane(road, ego.lat) and car.lon > ego.lon:
            lead_in_a_second = lead + faster
            if lead_in_a_second < END_MARGIN or lead + faster * _MERGED_AFTER < _GAP_ONCE_MERGED:
                return False
        elif lane == lane_at(road, lat):
            stays_ahead = lead + min(faster, 0.0) * _MERGED_AFTER > _GAP_IN_ITS_LANE
            slowing = braking_distance(max(faster, 0.0), 0.0, _FOLLOWERS_BRAKING)
            stays_behind = rear - gap - car.length > _GAP_IN_ITS_LANE + slowing
            if not (stays_ahead or stays_behind):
                return False
    return not is_taken(stage, rear, front, lat, CAR_SIZE.width)
