"""The worst-case plan: a stop behind leaders that brake as hard as they are assumed to be able to.

The plan has no cost, so only its existence matters. After the shared first input, nothing keeps
the ego further back at any time than braking fully. So the plan exists exactly if that one stops
in time, and the whole of it condenses into an upper bound on the first input.

It runs on the controller's own ``dt``, so the rest of one step's plan is a plan for the next step.
"""

import math
from typing import NamedTuple

import numpy as np

from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.jit import compiled, compiled_allocating
from highd_env.kinematics import Axis, advance_forwards

# A plan that was on its limit must not fail on the rounding of the next observation.
TOLERANCE = 0.02  # m


class StopRule(NamedTuple):
    """The ego keeps ``clearance + headway * v`` behind each leader, all the way to rest."""

    dt: float
    jerk: float
    braking: float
    leader_braking: float
    headway: float
    clearance: float
    speed_doubt: float  # taken off a leader's measured speed

    @classmethod
    def of(
        cls, config: EnvConfig, leader_braking: float, headway: float, clearance: float
    ) -> "StopRule":
        limits, noise = config.limits, config.noise
        return cls(
            dt=config.dt,
            jerk=float(limits.jerk_lon),
            braking=float(limits.accel_lon),
            leader_braking=float(leader_braking),
            headway=float(headway),
            clearance=clearance + 2.0 * noise.position,
            speed_doubt=2.0 * noise.velocity,
        )


@compiled
def hardest_jerk(rule: StopRule, acceleration: float, interval: float) -> float:
    """The lowest jerk that can be held for an interval without saturating."""
    return max(-rule.jerk, (-rule.braking - acceleration) / interval)


@compiled
def _move(rule: StopRule, state: Axis, jerk: float) -> Axis:
    return advance_forwards(state[0], state[1], state[2], jerk, rule.dt, rule.braking)


@compiled_allocating
def stop_limits(
    rule: StopRule, ego: Array, ego_length: float, states: Array, sizes: Array, leaders: Array
) -> Array:
    """(steps,) the most that ``lon + headway * v`` may be after each step of ``dt``.

    The horizon is long enough to stop in after any first input. ``leaders`` is a mask over
    ``states`` (vehicles, 6), whose ``lon`` counts from the ego.
    """
    peak = min(max(ego[2], 0.0) + rule.jerk * rule.dt, rule.braking)
    ramp = (peak + rule.braking) / rule.jerk + 2 * rule.dt
    duration = ramp + (ego[1] + peak * ramp) / rule.braking
    limits = np.full(math.ceil(duration / rule.dt), math.inf)
    for index in range(len(states)):
        if leaders[index]:
            speed = max(states[index, 1] - rule.speed_doubt, 0.0)
            braking = max(rule.leader_braking, -states[index, 2])
            room = states[index, 0] - (sizes[index, 0] + ego_length) / 2 - rule.clearance
            for step in range(len(limits)):
                t = min((step + 1) * rule.dt, speed / braking)
                limits[step] = min(limits[step], room + (speed - braking * t / 2) * t)
    return limits


@compiled
def overshoot(rule: StopRule, ego: Array, limits: Array, first_jerk: float) -> float:
    """By how far (m) the ego breaks the limits if it brakes fully after its first input."""
    state, jerk, worst = (0.0, ego[1], ego[2]), first_jerk, -math.inf
    if first_jerk > 0 and ego[1] + ego[2] * rule.dt < 0:
        # Stopping releases the brake at once, so a gentler input can get further than a stronger
        # one. With the brake released from the start, a bound on the input is a safe one again.
        state = 0.0, ego[1], 0.0
    for limit in limits:
        state = _move(rule, state, jerk)
        worst = max(worst, state[0] + rule.headway * state[1] - limit)
        jerk = hardest_jerk(rule, state[2], rule.dt)
    return worst


@compiled
def highest_safe_jerk(rule: StopRule, ego: Array, limits: Array) -> tuple[float, float]:
    """The bound on the first input, and the overshoot of full braking.

    If that overshoot is positive no plan exists, and the bound is full braking.
    """
    low, high = hardest_jerk(rule, ego[2], rule.dt), rule.jerk
    least = overshoot(rule, ego, limits, low)
    if overshoot(rule, ego, limits, high) <= 0:
        return high, least
    if least < 0:
        for _ in range(22):
            middle = (low + high) / 2
            if overshoot(rule, ego, limits, middle) <= 0:
                low = middle
            else:
                high = middle
    return low, least


def stopping_plan(rule: StopRule, ego: Array, first_jerk: float) -> Array:
    """(steps, 3) lon, v and a after each step of ``dt``, until the ego is at rest."""
    states = [_move(rule, (0.0, float(ego[1]), float(ego[2])), first_jerk)]
    while states[-1][1] > 0:
        states.append(_move(rule, states[-1], hardest_jerk(rule, states[-1][2], rule.dt)))
    return np.array(states)
