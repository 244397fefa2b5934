"""Leaving a lane that ends: which gap to take, and how to use the pedals until the ego is in it.

An approach holds one pedal for a while, and then matches the gap that is beside the ego. Each is
rolled out to find when its lane change could begin, and the soonest and most considerate one wins.
The ``stream`` is the vehicles of the lane to merge into, which are taken to keep their speeds.
It also has those who must merge into that lane from the other side, and who go first.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.lane_ends import RUN_UP, find_lane_end
from controllers.safety.records import Rules, new_bodies
from controllers.safety.worst_case import GENTLE_JERK
from controllers.scmpc.precedence import goes_first
from highd_env.models.bodies import EGO, FIRST_OTHER, NOBODY, Body
from highd_env.models.driver_models import NO_LEADER, idm_acceleration
from highd_env.models.geometry import gap_ahead
from highd_env.models.kinematics import braking_distance, clip
from highd_env.models.lanes import Lane, is_in, lane_between
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Record, Records

_STEP = 0.2  # s
_STEPS = 80

# How an approach begins.
_PEDALS = (0.0, 1.5, -1.5, 3.0, -3.0)  # m/s²
_LONGEST_PEDAL = 40  # steps
_PEDAL_LAG = 0.6  # s with which the nominal plan follows a wanted acceleration

# How it matches a gap.
_MOST_PEDAL = 3.0  # m/s²
_LEVELLING_PEDAL = 1.8  # m/s² with which it plans to end its motion along the gap
_SPEED_TIME = 0.7  # s in which an error of speed is made up
_GAP_TIME = 2.0  # s in which a small error of distance is made up
_SPARE_GAP = 0.5  # m that it wants beyond the least gap ahead

_WAITING_PEDAL = 1.0  # m/s² with which the ego drives up to the place where it waits for a gap

# A lane change is certain after both of the first two, and clear of the end after the third.
_CROSSING_STEPS = 12
_CROSSING_DISTANCE = 18.0  # m
_CLEARING_DISTANCE = 24.0  # m
_LEAST_RUN_UP = 35.0  # m

# An approach costs the seconds until its lane change begins, and these.
_PEDAL_COST = 0.1  # for each m/s by which its pedal changes the speed
_PRESSURE_COST = 1.5  # for each m/s² of pressure on the follower

# With this many ahead or behind, a lane's slots may be full. A gap beyond them is the last resort.
_SLOTS_EACH_WAY = 2
_GUESSED_PRESSURE = 20.0  # m/s²


class Merge(NamedTuple):
    """How to leave a lane that ends."""

    lane_end: int  # the index of the obstacle
    lane: Lane  # to merge into
    can_begin: bool  # whether the lane change should begin now
    approaching: float  # m/s²: the acceleration until it has begun
    matching: float  # m/s²: and from then on


class _Gap(NamedTuple):
    """The vehicles that the ego would be between."""

    behind: float  # m from bumper to bumper
    follower_speed: float  # m/s
    ahead: float  # m
    leader_speed: float  # m/s
    is_guessed: bool  # whether one of them may be missing from the observation


class _Moment(Record):
    """One step of an approach, as it would be if the ego were in the other lane."""

    lon: float  # m
    stop: float  # m: the `lon` at which it could be at rest
    fits: bool  # whether both distances are safe
    forced_braking: float  # m/s² of the follower
    pressure: float  # m/s² at which it would brake if it liked a long gap


_MOMENT = _Moment.dtype


@compiled_allocating
def plan_merge(
    rules: Rules,
    cars: Records[Body],
    lane_end: int,
    lane: Lane,
    markings: Array,
    desired_speed: float,
) -> Merge:
    """Return the best way into a ``lane``, before the end that is at the index ``lane_end``."""
    ego = cars[EGO]
    room = gap_ahead(ego, cars[lane_end]) - rules.clearance
    stream = _stream_of(cars, lane, _rival_lane(cars, lane_end, lane, markings))
    moments: Records[_Moment] = np.empty(_STEPS, _MOMENT)  # type: ignore[assignment]
    driven = new_bodies(1)

    matching = _matching_pedal(rules, ego, _gap_beside(ego, stream, 0.0), desired_speed)
    approaching = _waiting_pedal(rules, ego, room, desired_speed)
    can_begin = False
    least_cost = math.inf
    for steps in range(_LONGEST_PEDAL):
        for pedal in _PEDALS:
            effort = _PEDAL_COST * abs(pedal) * steps * _STEP
            if effort + steps * _STEP >= least_cost:
                continue
            driven[0] = ego
            _roll_out(rules, driven[0], stream, desired_speed, room, (pedal, steps), moments)
            cost, begin = _best_beginning(moments, room, steps)
            if cost + effort < least_cost:
                least_cost = cost + effort
                can_begin = begin == 0
                approaching = pedal if steps > 0 else matching
    return Merge(lane_end, lane, can_begin, approaching, matching)


@compiled_allocating
def _stream_of(cars: Records[Body], lane: Lane, rival_lane: Lane) -> Records[Body]:
    rival_lanes_end, _ = find_lane_end(cars, rival_lane)
    stream = new_bodies(len(cars))
    count = 0
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        is_rival = is_in(rival_lane, car.lat) and index != rival_lanes_end
        if is_in(lane, car.lat) or (is_rival and goes_first(cars[EGO], car)):
            stream[count] = car
            count += 1
    return stream[:count]


@compiled
def _rival_lane(cars: Records[Body], lane_end: int, lane: Lane, markings: Array) -> Lane:
    """Return the lane on the far side of ``lane`` if that ends too, and else one without width."""
    for index in range(len(markings) - 1):
        other = lane_between(markings[index], markings[index + 1])
        is_beside = other.right == lane.left or other.left == lane.right
        its_end, _ = find_lane_end(cars, other)
        if is_beside and its_end not in (NOBODY, lane_end):
            return other
    return lane_between(lane.left, lane.left)


@compiled
def _gap_beside(ego: Body, stream: Records[Body], time: float) -> _Gap:
    """Return the gap beside the ego, once the stream has driven on for ``time``."""
    behind = NO_LEADER
    ahead = NO_LEADER
    follower_speed = 0.0
    leader_speed = 0.0
    followers_now = 0
    for index in range(len(stream)):
        car = stream[index]
        speed = max(car.v_lon, 0.0)
        offset = car.lon + speed * time - ego.lon
        distance = abs(offset) - (car.length + ego.length) / 2
        followers_now += car.lon < 0
        if offset > 0 and distance < ahead:
            ahead = distance
            leader_speed = speed
        elif offset <= 0 and distance < behind:
            behind = distance
            follower_speed = speed
    may_hide_follower = behind == NO_LEADER and followers_now >= _SLOTS_EACH_WAY
    may_hide_leader = ahead == NO_LEADER and len(stream) - followers_now >= _SLOTS_EACH_WAY
    is_guessed = may_hide_follower or may_hide_leader
    return _Gap(behind, follower_speed, ahead, leader_speed, is_guessed)


@compiled
def _matching_pedal(rules: Rules, ego: Body, gap: _Gap, desired_speed: float) -> float:
    """Return the acceleration that takes the ego to a good place in a gap, at the gap's speed."""
    lacking = assumed.LIKED_HEADWAY * gap.follower_speed - gap.behind
    spare = gap.ahead - _least_ahead(rules, gap.leader_speed, 0.0, gap.leader_speed) - _SPARE_GAP
    speed = max(desired_speed, gap.follower_speed + _levelling_speed(lacking))
    speed = min(speed, gap.leader_speed + _levelling_speed(spare))
    coming_speed = ego.v_lon + ego.a_lon * _PEDAL_LAG / 2
    return clip((speed - coming_speed) / _SPEED_TIME, -_MOST_PEDAL, _MOST_PEDAL)


@compiled
def _levelling_speed(distance: float) -> float:
    """Return the relative speed at which to make up a ``distance``, without overshooting."""
    speed = min(abs(distance) / _GAP_TIME, math.sqrt(2 * _LEVELLING_PEDAL * abs(distance)))
    return math.copysign(speed, distance)


@compiled
def _waiting_pedal(rules: Rules, ego: Body, room: float, desired_speed: float) -> float:
    """Return the acceleration that brings the ego to rest with a run-up left."""
    room -= RUN_UP
    if room <= ego.length:
        return -min(ego.v_lon / _SPEED_TIME, rules.braking)
    braking = ego.v_lon**2 / (2 * room)
    if braking > _WAITING_PEDAL:
        return -min(braking, rules.braking)
    speed = min(desired_speed, math.sqrt(2 * _WAITING_PEDAL * room))
    return clip((speed - ego.v_lon) / _SPEED_TIME, -_WAITING_PEDAL, _WAITING_PEDAL)


@compiled
def _stopping_distance(rules: Rules, speed: float, acceleration: float) -> float:
    """Return about how far (m) the worst-case plan takes the ego."""
    share = (rules.braking + acceleration) / rules.braking  # of the braking that is yet to build up
    delay = share * rules.dt + share**2 * rules.braking / (2 * rules.jerk_lon)
    return speed * delay + braking_distance(speed, 0.0, rules.braking)


@compiled
def _least_ahead(rules: Rules, speed: float, acceleration: float, leader_speed: float) -> float:
    """Return about the least gap (m) to a leader at which the worst-case plan exists."""
    doubted_speed = max(leader_speed - rules.speed_doubt, 0.0)
    its_stop = braking_distance(doubted_speed, 0.0, rules.leader_braking)
    its_stop -= rules.delay * doubted_speed  # it may have begun when it was seen
    stopping = _stopping_distance(rules, speed, acceleration) - its_stop
    return rules.clearance + max(rules.headway * speed, stopping)


@compiled
def _roll_out(
    rules: Rules,
    ego: Body,
    stream: Records[Body],
    desired_speed: float,
    room: float,
    approach: tuple[float, int],
    moments: Records[_Moment],
) -> None:
    """Drive a copy of the ``ego`` towards an end that is ``room`` ahead, and fill ``moments``.

    The ``approach`` is a pedal, and the steps for which it is held.
    """
    pedal, steps = approach
    for step in range(len(moments)):
        gap = _gap_beside(ego, stream, step * _STEP)
        _describe(rules, ego, gap, moments[step])
        wanted = pedal if step < steps else _matching_pedal(rules, ego, gap, desired_speed)
        change = (clip(wanted, -rules.braking, rules.accel_lon) - ego.a_lon) * _STEP / _PEDAL_LAG
        change = clip(change, -GENTLE_JERK * _STEP, GENTLE_JERK * _STEP)
        must_stop = moments[step].stop > room
        if must_stop:
            change = max(-rules.jerk_lon * _STEP, -rules.braking - ego.a_lon)
        next_speed = max(ego.v_lon + (ego.a_lon + change / 2) * _STEP, 0.0)
        ego.lon += (ego.v_lon + next_speed) / 2 * _STEP
        ego.v_lon = next_speed
        ego.a_lon = ego.a_lon + change if next_speed > 0 else 0.0


@compiled
def _describe(rules: Rules, ego: Body, gap: _Gap, moment: _Moment) -> None:
    least_behind = rules.clearance + assumed.MERGE_FOLLOWER_HEADWAY * gap.follower_speed
    least_ahead = _least_ahead(rules, ego.v_lon, ego.a_lon, gap.leader_speed)
    moment.lon = ego.lon
    moment.stop = ego.lon + _stopping_distance(rules, ego.v_lon, ego.a_lon)
    moment.fits = gap.behind >= least_behind and gap.ahead >= least_ahead
    moment.forced_braking = _followers_braking(ego, gap, assumed.YIELDING_HEADWAY)
    moment.pressure = _followers_braking(ego, gap, assumed.LIKED_HEADWAY)
    if gap.is_guessed:
        moment.pressure = _GUESSED_PRESSURE


@compiled
def _followers_braking(ego: Body, gap: _Gap, headway: float) -> float:
    """Return how hard (m/s²) the follower brakes for the ego, if it drives by IDM."""
    acceleration = idm_acceleration(
        gap.follower_speed, math.inf, gap.behind, ego.v_lon, headway, assumed.FOLLOWER_VIGOUR
    )
    return max(-acceleration, 0.0)


@compiled
def _best_beginning(moments: Records[_Moment], room: float, earliest: int) -> tuple[float, int]:
    """Return the least cost of a lane change, which is infinite for none, and its first step."""
    least_cost = math.inf
    best = earliest
    for begin in range(earliest, len(moments)):
        moment = moments[begin]
        if begin * _STEP >= least_cost or moment.lon + _CLEARING_DISTANCE > room:
            break
        if begin > 0 and moment.stop + _LEAST_RUN_UP > room:
            continue  # a later change may come to nothing, and must leave a run-up for the next
        cost = begin * _STEP + _PRESSURE_COST * _pressure_of_change(moments, begin)
        if cost < least_cost:
            least_cost = cost
            best = begin
    return least_cost, best


@compiled
def _pressure_of_change(moments: Records[_Moment], begin: int) -> float:
    """Return the most ``pressure`` in a lane change, or infinity if it is not allowed."""
    pressure = 0.0
    for step in range(begin, len(moments)):
        moment = moments[step]
        if not moment.fits:
            return math.inf
        if step >= begin + round(assumed.MERGE_NOTICED / _STEP):
            if moment.forced_braking > assumed.MERGE_FOLLOWER_BRAKING:
                return math.inf
            pressure = max(pressure, moment.pressure)
        has_had_room = moment.lon >= moments[begin].lon + _CROSSING_DISTANCE
        if step >= begin + _CROSSING_STEPS and has_had_room:
            return pressure
    return math.inf
