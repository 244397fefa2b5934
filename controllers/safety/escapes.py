"""Getting out of the way: the best of a library of manoeuvres at the vehicle's full limits."""

import math
from typing import NamedTuple

import numpy as np

from controllers.safety.records import VEHICLE
from controllers.safety.threats import STEP, STEPS, total_risk
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from highd_env.models.kinematics import drive
from highd_env.models.lanes import lanes_of
from highd_env.models.steering import accelerate, straighten, swerve
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

# An acceleration (m/s², cut to the limits) and for how long.
_FULL = 99.0
_PEDALS = np.array(
    [
        (0.0, 0.0),
        (-1.4, math.inf),
        (1.8, 3.0),
        (-GENTLE_BRAKING, math.inf),
        (-_FULL, 1.4),
        (-5.5, math.inf),
        (-_FULL, math.inf),
        (_FULL, 3.0),
    ]
)
_EFFORTS = np.array([0.0, 2.0, 5.0, 8.0, 14.0, 17.0, 20.0, 30.0])
_DELAYS = 0.0, 0.7, 1.5  # s: to let a neighbour get clear first
_DELAY_EFFORT = 30.0  # for each second, since what is put off may not stay possible
_HARSH = 4.0  # m/s²: braking beyond this is a further effort
_SHIFTS = (0.0, 0.6, -0.6, 1.2, -1.2, 1.9, -1.9, 2.6, -2.6)  # m from where the ego is heading
_SHIFT_EFFORT, _ASTRIDE_EFFORT, _NEW_PLAN_EFFORT = 5.0, 8.0, 6.0  # the first two for each metre


class Escape(NamedTuple):
    """Use a row of the pedals. Straighten up for ``delay`` seconds, then make for ``target``."""

    pedal: int
    target: float
    delay: float


STRAIGHT_ON, STRAIGHT_STOP = Escape(0, 0.0, math.inf), Escape(6, 0.0, math.inf)


@compiled
def first_jerks(
    rules: Record, ego: Record, escape: Escape, time: float, dt: float
) -> tuple[float, float]:
    """The input of an escape that began ``time`` seconds ago."""
    along = _pedal_jerk(rules, ego, escape.pedal, time, dt)
    if time < escape.delay:
        return along, straighten(ego.v_lat, ego.a_lat, dt, rules.jerk_lat, rules.accel_lat)
    return along, swerve(rules, ego, escape.target, dt)


@compiled
def _pedal_jerk(rules: Record, ego: Record, pedal: int, time: float, dt: float) -> float:
    jerk = accelerate(rules, ego, _PEDALS[pedal, 0] if time < _PEDALS[pedal, 1] else 0.0, dt)
    is_gentle = abs(_PEDALS[pedal, 0]) <= GENTLE_BRAKING
    return min(max(jerk, -GENTLE_JERK), GENTLE_JERK) if is_gentle else jerk


@compiled
def _heading_for(rules: Record, ego: Record) -> float:
    """About where the ego's sideways motion can end."""
    speed = ego.v_lat + ego.a_lat * abs(ego.a_lat) / (2 * rules.jerk_lat)
    return ego.lat + speed * math.sqrt(abs(speed) / (0.8 * rules.jerk_lat))


@compiled
def roll_out(rules: Record, path: Array, escape: Escape, first: int) -> None:
    """Fill in ``path`` (STEPS + 1,) after its entry ``first``."""
    for step in range(first, STEPS):
        path[step + 1] = path[step]
        ego = path[step + 1]
        along, across = first_jerks(rules, ego, escape, (step - first) * STEP, STEP)
        drive(rules, ego, along, across, STEP)


@compiled
def _change_pedal(rules: Record, path: Array, pedal: int, first: int) -> None:
    """The same, if ``path`` has the steering already, and the vehicle's axes are independent."""
    for step in range(first, STEPS):
        ego = path[step + 1]
        across, path[step + 1] = (ego.lat, ego.v_lat, ego.a_lat), path[step]
        drive(rules, ego, _pedal_jerk(rules, ego, pedal, (step - first) * STEP, STEP), 0.0, STEP)
        ego.lat, ego.v_lat, ego.a_lat = across


@compiled
def _target(ego: Record, heading: float, markings: Array, choice: int) -> float:
    """One of the shifts, or then the centre of the lane to the right, its own or to the left."""
    if choice < len(_SHIFTS):
        inside = ego.width / 2 - 0.3
        return min(max(heading + _SHIFTS[choice], markings[0] + inside), markings[-1] - inside)
    lane = lanes_of(markings)[choice - len(_SHIFTS)]
    return lane.centre if lane.width > 0 else math.nan


@compiled
def _astride(ego: Record, target: float, markings: Array) -> float:
    nearest = math.inf
    for marking in markings:
        nearest = min(nearest, abs(target - marking))
    return max(ego.width / 2 - nearest, 0.0)


@compiled
def search(
    rules: Record,
    path: Array,
    first: int,
    forecasts: Array,
    markings: Array,
    road_width: float,
    previous: float,
) -> tuple[float, Escape]:
    """The best escape and its risk, from entry ``first`` of ``path``.

    The best has the least risk plus effort. Keeping the ``previous`` target, if that is not NaN,
    spares some effort. ``path`` is left holding the best.
    """
    ego, heading = path[first], _heading_for(rules, path[first])
    least, best_risk, best = math.inf, math.inf, STRAIGHT_STOP
    for delay in _DELAYS:
        for choice in range(-1, len(_SHIFTS) + 3):
            target = previous if choice < 0 else _target(ego, heading, markings, choice)
            steering = _SHIFT_EFFORT * abs(target - heading) + _NEW_PLAN_EFFORT * (choice >= 0)
            steering += _ASTRIDE_EFFORT * _astride(ego, target, markings) + _DELAY_EFFORT * delay
            for pedal in range(0 if math.isnan(target) else len(_PEDALS)):
                effort = steering + _pedal_effort(rules, pedal)
                if effort >= least:
                    continue
                if pedal and min(rules.accel_total, rules.heading) == math.inf:
                    _change_pedal(rules, path, pedal, first)  # the first pedal is the least effort
                else:
                    roll_out(rules, path, Escape(pedal, target, delay), first)
                risk = total_risk(rules, path, forecasts, road_width, least - effort)
                if risk + effort < least:
                    least, best_risk, best = risk + effort, risk, Escape(pedal, target, delay)
    roll_out(rules, path, best, first)
    return best_risk, best


@compiled
def _pedal_effort(rules: Record, pedal: int) -> float:
    braking = min(-_PEDALS[pedal, 0], rules.braking)
    return _EFFORTS[pedal] * max(braking / _HARSH, 1.0) ** 2


@compiled_allocating
def new_path(ego: Record) -> Array:
    """(STEPS + 1,) vehicle records, each the ego as it is now."""
    path = np.empty(STEPS + 1, VEHICLE)
    for step in range(len(path)):
        path[step] = ego
    return path
