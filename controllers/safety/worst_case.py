"""The worst-case plan: a stop behind leaders that brake as hard as they are assumed to be able to.

The plan has no cost, so only its existence matters. After the shared first input, nothing keeps
the ego further back at any time than braking fully. So the plan exists exactly if that one stops
in time, and the whole of it condenses into an upper bound on the first input.

It runs on the controller's own ``dt``, so the rest of one step's plan is a plan for the next step.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules
from highd_env.models.bodies import FIRST_OTHER, NOBODY, Body
from highd_env.models.geometry import find_leader, follows, gap_ahead
from highd_env.models.kinematics import Axis, advance_forwards, coast
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records

# A plan that was on its limit must not fail on the rounding of the next observation.
TOLERANCE = 0.02  # m

# These are brisk, but within the comfort bounds.
GENTLE_BRAKING = 2.8  # m/s²
GENTLE_JERK = 3.6  # m/s³

_RECOVERY_BRAKING = 0.8  # m/s² beyond what keeps a lost stop from getting worse
_LEAST_SPEED = 1.0  # m/s that the ego counts as having, where its speed is a divisor
_APPROACH_TIME = 2.0  # s in which the ego makes for its top speed
_JERK_STEPS = 2**22  # of the grid from full braking to full throttle


class _Stop(NamedTuple):
    """A leader's hardest stop, from the moment at which it was seen."""

    room: float  # m that the ego had then
    speed: float  # m/s
    braking: float  # m/s²
    duration: float  # s


@compiled
def hardest_jerk(rules: Rules, acceleration: float, interval: float) -> float:
    """Return the lowest jerk that can be held for an interval without saturating."""
    return max(-rules.jerk_lon, (-rules.braking - acceleration) / interval)


@compiled
def _move(rules: Rules, state: Axis, jerk: float) -> Axis:
    lon, speed, acceleration = state
    limit = rules.accel_lon if jerk > 0 else rules.braking
    return advance_forwards(lon, speed, acceleration, jerk, rules.dt, limit)


@compiled
def worst_room(rules: Rules, ego: Body, leader: Body, braking: float, time: float) -> float:
    """Return how far the ego may have driven after ``time``, if the leader does its worst.

    That is to stop at ``braking`` (m/s²), or harder if it is doing so already. Under a delay, it
    may have begun right after it was seen.
    """
    return _room_after(_worst_stop(rules, ego, leader, braking), rules.delay + time)


@compiled
def _worst_stop(rules: Rules, ego: Body, leader: Body, braking: float) -> _Stop:
    seen_speed = leader.v_lon - leader.a_lon * rules.delay
    seen_gap = gap_ahead(ego, leader) - (seen_speed + leader.v_lon) / 2 * rules.delay
    speed = max(seen_speed - rules.speed_doubt, 0.0)
    braking = max(braking, -leader.a_lon)
    return _Stop(seen_gap - rules.clearance, speed, braking, speed / braking)


@compiled
def _room_after(stop: _Stop, time: float) -> float:
    moving = min(time, stop.duration)
    return stop.room + (stop.speed - stop.braking * moving / 2) * moving


@compiled
def steps_to_stop(rules: Rules, ego: Body) -> int:
    """Return a number of steps of ``dt`` that is enough to stop in after any first input."""
    peak = min(max(ego.a_lon, 0.0) + rules.jerk_lon * rules.dt, rules.accel_lon)
    ramp = (peak + rules.braking) / rules.jerk_lon + 2 * rules.dt
    duration = ramp + (ego.v_lon + peak * ramp) / rules.braking
    return math.ceil((duration + rules.response) / rules.dt)


@compiled_allocating
def find_stop_limits(
    rules: Rules, ego: Body, cars: Records[Body], leaders: Array, braking: float
) -> Array:
    """Return (steps,) the most that ``lon + headway * v`` may be after each step of ``dt``.

    ``leaders`` (vehicles,) marks the cars to stop behind, and ``braking`` is as in ``worst_room``.
    Without any leaders, the limits are infinite.
    """
    stop_limits = np.empty(steps_to_stop(rules, ego))
    for step in range(len(stop_limits)):
        stop_limits[step] = math.inf
    delay = rules.delay  # read once, so that the inner loop can be vectorised
    dt = rules.dt
    for index in range(FIRST_OTHER, len(cars)):
        if leaders[index]:
            leader = cars[index]
            queue = _queue_behind(leader, cars, leaders) if rules.looks_past_leader else 0.0
            stop = _worst_stop(rules, ego, leader, braking)
            for step in range(len(stop_limits)):
                room = _room_after(stop, delay + (step + 1) * dt)
                stop_limits[step] = min(stop_limits[step], room - queue)
    return stop_limits


@compiled
def _queue_behind(head: Body, cars: Records[Body], leaders: Array) -> float:
    """Return the length of road (m) that those ``leaders`` who follow ``head`` need behind it.

    They cannot get past it, so they brake however hard that takes.
    """
    length = 0.0
    last = head
    while True:
        next_index = NOBODY
        least_gap = math.inf
        for index in range(FIRST_OTHER, len(cars)):
            if leaders[index] and follows(cars[index], last):
                gap = gap_ahead(cars[index], last)
                if gap < least_gap:
                    next_index = index
                    least_gap = gap
        if next_index == NOBODY:
            return length
        last = cars[next_index]
        length += last.length + min(least_gap, assumed.STANDING_GAP)


@compiled
def overshoot(rules: Rules, ego: Body, stop_limits: Array, first_jerk: float) -> float:
    """Return by how far (m) the ego breaks the limits if it brakes fully after its first input."""
    if stop_limits[0] == math.inf:
        return -math.inf
    lon = 0.0
    speed = ego.v_lon
    acceleration = ego.a_lon
    if first_jerk > 0 and speed + acceleration * rules.dt < 0:
        # Stopping releases the brake at once, so a gentler input can get further than a stronger
        # one. With the brake released from the start, a bound on the input is a safe one again.
        acceleration = 0.0
    jerk = first_jerk
    worst = -math.inf
    for step in range(len(stop_limits)):
        lon, speed, acceleration = _move(rules, (lon, speed, acceleration), jerk)
        worst = max(worst, lon + rules.headway * speed - stop_limits[step])
        brakes_fully = acceleration < 1e-9 - rules.braking
        if brakes_fully:
            return max(worst, _steady_overshoot(rules, lon, speed, stop_limits[step + 1 :]))
        has_responded = (step + 0.5) * rules.dt > rules.response
        jerk = hardest_jerk(rules, acceleration, rules.dt) if has_responded else 0.0
    return worst


@compiled
def _steady_overshoot(rules: Rules, lon: float, speed: float, stop_limits: Array) -> float:
    """Return the overshoot with the brakes full on, where each step has a closed form."""
    stopping_time = speed / rules.braking
    worst = -math.inf
    for step in range(len(stop_limits)):
        time = min((step + 1) * rules.dt, stopping_time)
        lon_then, speed_then, _ = coast(lon, speed, -rules.braking, 0.0, time)
        worst = max(worst, lon_then + rules.headway * speed_then - stop_limits[step])
    return worst


@compiled
def highest_safe_jerk(rules: Rules, ego: Body, stop_limits: Array) -> tuple[float, float]:
    """Return the bound on the first input, and the overshoot of full braking.

    If that overshoot is positive no plan exists, and the bound is full braking.
    """
    hardest = hardest_jerk(rules, ego.a_lon, rules.dt)
    least = overshoot(rules, ego, stop_limits, hardest)
    most = overshoot(rules, ego, stop_limits, rules.jerk_lon)
    if most <= 0:
        return rules.jerk_lon, least
    if least >= 0:
        return hardest, least

    # The Illinois method, on a grid, so that the result does not depend on the way there.
    spacing = (rules.jerk_lon - hardest) / _JERK_STEPS
    low = 0
    high = _JERK_STEPS
    at_low = least
    at_high = most
    was_safe = True
    while high - low > 1:
        guess = low + int((high - low) * at_low / (at_low - at_high))
        guess = min(max(guess, low + 1), high - 1)
        excess = overshoot(rules, ego, stop_limits, hardest + guess * spacing)
        is_safe = excess <= 0
        if is_safe:
            low = guess
            at_low = min(excess, -1e-12)
            if was_safe:
                at_high /= 2
        else:
            high = guess
            at_high = excess
            if not was_safe:
                at_low /= 2
        was_safe = is_safe
    return hardest + low * spacing, least


@compiled
def recovery_jerk(rules: Rules, ego: Body, cars: Records[Body], leaders: Array) -> float:
    """Return the highest first input that regains a lost stop without slamming on the brakes.

    It is NaN if one of the ``leaders`` (vehicles,) is braking too hard for that.
    """
    needed = 0.0
    for index in range(FIRST_OTHER, len(cars)):
        if leaders[index]:
            leader = cars[index]
            if leader.a_lon + rules.accel_doubt < -GENTLE_BRAKING:
                return math.nan
            closing = ego.v_lon - leader.v_lon
            braking = rules.braking * closing / max(ego.v_lon, _LEAST_SPEED) - leader.a_lon
            needed = max(needed, braking)
    return gentle_jerk(rules, ego, -min(needed + _RECOVERY_BRAKING, GENTLE_BRAKING))


@compiled
def gentle_jerk(rules: Rules, ego: Body, acceleration: float) -> float:
    """Return the first input that makes for an acceleration without a jolt."""
    jerk = (acceleration - ego.a_lon) / rules.dt
    return max(jerk, -GENTLE_JERK, hardest_jerk(rules, ego.a_lon, rules.dt))


@compiled
def top_speed(rules: Rules, ego: Body, cars: Records[Body]) -> float:
    """Return the speed that the ego's sight allows.

    Behind a leader there is no such limit, since the ego can stop behind that.
    """
    leader, _ = find_leader(ego, cars, len(cars), ego.lat)
    return rules.sight_speed if leader == NOBODY else math.inf


@compiled
def within_sight_jerk(rules: Rules, ego: Body, cars: Records[Body]) -> float:
    """Return the highest first input that keeps to ``top_speed``, or comes gently down to it."""
    spare_speed = top_speed(rules, ego, cars) - ego.v_lon
    return gentle_jerk(rules, ego, max(spare_speed / _APPROACH_TIME, -_RECOVERY_BRAKING))


def stopping_plan(rules: Rules, speed: float, acceleration: float, first_jerk: float) -> Array:
    """Return (steps, 3) lon, v and a after each step of ``dt``, until the ego is at rest."""
    states = [_move(rules, (0.0, float(speed), float(acceleration)), first_jerk)]
    _, speed, acceleration = states[-1]
    while speed > 0:
        states.append(_move(rules, states[-1], hardest_jerk(rules, acceleration, rules.dt)))
        _, speed, acceleration = states[-1]
    return np.array(states)
