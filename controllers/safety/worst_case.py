"""The worst-case plan: a stop behind leaders that brake as hard as they are assumed to be able to.

The plan has no cost, so only its existence matters. After the shared first input, nothing keeps
the ego further back at any time than braking fully. So the plan exists exactly if that one stops
in time, and the whole of it condenses into an upper bound on the first input.

It runs on the controller's own ``dt``, so the rest of one step's plan is a plan for the next step.
"""

import math

import numpy as np

from highd_env.models.geometry import gap_ahead, leader_at
from highd_env.models.kinematics import Axis, advance_forwards, coast
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

# A plan that was on its limit must not fail on the rounding of the next observation.
TOLERANCE = 0.02  # m
GENTLE_BRAKING, GENTLE_JERK = 2.8, 3.6  # m/s², m/s³: brisk, but within the comfort bounds
_RECOVERY = 0.8  # m/s² beyond what keeps a lost stop from getting worse
_APPROACH = 2.0  # s
_GRID = 2**22  # steps from full braking to full throttle


@compiled
def hardest_jerk(rules: Record, acceleration: float, interval: float) -> float:
    """The lowest jerk that can be held for an interval without saturating."""
    return max(-rules.jerk_lon, (-rules.braking - acceleration) / interval)


@compiled
def _move(rules: Record, state: Axis, jerk: float) -> Axis:
    limit = rules.accel_lon if jerk > 0 else rules.braking
    return advance_forwards(state[0], state[1], state[2], jerk, rules.dt, limit)


@compiled
def worst_room(rules: Record, ego: Record, leader: Record, time: float) -> float:
    """How far the ego may have driven after ``time``, if the leader does its worst from now."""
    speed = max(leader.v_lon - rules.speed_doubt, 0.0)
    braking = max(rules.leader_braking, -leader.a_lon)
    moving = min(time, speed / braking)
    return gap_ahead(ego, leader) - rules.clearance + (speed - braking * moving / 2) * moving


@compiled_allocating
def stop_limits(rules: Record, cars: Array, leaders: Array) -> Array:
    """(steps,) the most that ``lon + headway * v`` may be after each step of ``dt``.

    The horizon is long enough to stop in after any first input. ``leaders`` is a mask of cars.
    """
    ego = cars[0]
    peak = min(max(ego.a_lon, 0.0) + rules.jerk_lon * rules.dt, rules.accel_lon)
    ramp = (peak + rules.braking) / rules.jerk_lon + 2 * rules.dt
    duration = ramp + (ego.v_lon + peak * ramp) / rules.braking
    limits = np.empty(math.ceil((duration + rules.response) / rules.dt))
    for step in range(len(limits)):
        limits[step] = math.inf
    for index in range(1, len(cars)):
        for step in range(len(limits) if leaders[index] else 0):
            room = worst_room(rules, ego, cars[index], (step + 1) * rules.dt)
            limits[step] = min(limits[step], room)
    return limits


@compiled
def overshoot(rules: Record, ego: Record, limits: Array, first_jerk: float) -> float:
    """By how far (m) the ego breaks the limits if it brakes fully after its first input."""
    state, jerk, worst = (0.0, ego.v_lon, ego.a_lon), first_jerk, -math.inf
    if first_jerk > 0 and ego.v_lon + ego.a_lon * rules.dt < 0:
        # Stopping releases the brake at once, so a gentler input can get further than a stronger
        # one. With the brake released from the start, a bound on the input is a safe one again.
        state = 0.0, ego.v_lon, 0.0
    for step in range(len(limits) if limits[0] < math.inf else 0):
        state = _move(rules, state, jerk)
        worst = max(worst, state[0] + rules.headway * state[1] - limits[step])
        if state[2] < 1e-9 - rules.braking:
            return max(worst, _steady_overshoot(rules, state[0], state[1], limits[step + 1 :]))
        jerk = hardest_jerk(rules, state[2], rules.dt) * ((step + 0.5) * rules.dt > rules.response)
    return worst


@compiled
def _steady_overshoot(rules: Record, lon: float, speed: float, limits: Array) -> float:
    """Once the brakes are full on, no step has to wait for the one before."""
    worst, stop = -math.inf, speed / rules.braking
    for step in range(len(limits)):
        reached, left, _ = coast(lon, speed, -rules.braking, 0.0, min((step + 1) * rules.dt, stop))
        worst = max(worst, reached + rules.headway * left - limits[step])
    return worst


@compiled
def highest_safe_jerk(rules: Record, ego: Record, limits: Array) -> tuple[float, float]:
    """The bound on the first input, and the overshoot of full braking.

    If that overshoot is positive no plan exists, and the bound is full braking.
    """
    hardest = hardest_jerk(rules, ego.a_lon, rules.dt)
    least, most = (
        overshoot(rules, ego, limits, hardest),
        overshoot(rules, ego, limits, rules.jerk_lon),
    )
    if most <= 0 or least >= 0:
        return rules.jerk_lon if most <= 0 else hardest, least
    # The Illinois method, on a grid, so that the result does not depend on the way there.
    low, high, below, above, was_safe = 0, _GRID, least, most, True
    spacing = (rules.jerk_lon - hardest) / _GRID
    while high - low > 1:
        guess = min(max(low + int((high - low) * below / (below - above)), low + 1), high - 1)
        excess = overshoot(rules, ego, limits, hardest + guess * spacing)
        if excess <= 0:
            low, below, above, was_safe = (
                guess,
                min(excess, -1e-12),
                above / 2 if was_safe else above,
                True,
            )
        else:
            high, above, below, was_safe = guess, excess, below if was_safe else below / 2, False
    return hardest + low * spacing, least


@compiled
def recovery_jerk(rules: Record, cars: Array, leaders: Array) -> float:
    """The highest first input that regains a lost stop without slamming on the brakes.

    It is NaN if a leader is braking too hard for that.
    """
    ego, needed = cars[0], 0.0
    for index in range(1, len(cars)):
        if leaders[index]:
            if cars[index].a_lon + rules.accel_doubt < -GENTLE_BRAKING:
                return math.nan
            closing = ego.v_lon - cars[index].v_lon
            needed = max(needed, rules.braking * closing / max(ego.v_lon, 1.0) - cars[index].a_lon)
    return gentle_jerk(rules, ego, -min(needed + _RECOVERY, GENTLE_BRAKING))


@compiled
def gentle_jerk(rules: Record, ego: Record, acceleration: float) -> float:
    """The first input that makes for an acceleration without a jolt."""
    jerk = (acceleration - ego.a_lon) / rules.dt
    return max(jerk, -GENTLE_JERK, hardest_jerk(rules, ego.a_lon, rules.dt))


@compiled
def top_speed(rules: Record, cars: Array) -> float:
    """Behind a leader the ego need not stop within its sight, since it can stop behind that."""
    return math.inf if leader_at(cars, len(cars), cars[0].lat)[0] else rules.sight_speed


@compiled
def within_sight_jerk(rules: Record, cars: Array) -> float:
    """The highest first input that keeps to ``top_speed``, or comes gently down to it."""
    spare = top_speed(rules, cars) - cars[0].v_lon
    return gentle_jerk(rules, cars[0], max(spare / _APPROACH, -_RECOVERY))


def stopping_plan(rules: Record, speed: float, acceleration: float, first_jerk: float) -> Array:
    """(steps, 3) lon, v and a after each step of ``dt``, until the ego is at rest."""
    states = [_move(rules, (0.0, float(speed), float(acceleration)), first_jerk)]
    while states[-1][1] > 0:
        states.append(_move(rules, states[-1], hardest_jerk(rules, states[-1][2], rules["dt"])))
    return np.array(states)
