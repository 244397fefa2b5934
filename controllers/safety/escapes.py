"""Getting out of the way: the best of a library of manoeuvres at the vehicle's full limits."""

import math
from typing import NamedTuple, cast

import numpy as np

from controllers.safety.records import Rules, new_bodies
from controllers.safety.threats import STEP, STEPS, Forecast, total_risk
from controllers.safety.way_back import ROUNDING
from controllers.safety.worst_case import GENTLE_BRAKING, GENTLE_JERK
from highd_env.models.bodies import Body
from highd_env.models.kinematics import drive
from highd_env.models.lanes import Lanes, lanes_of
from highd_env.models.steering import accelerate, end_of_drift, straighten, swerve
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Record, Records


class Pedal(Record):
    """One use of the pedals."""

    acceleration: float  # m/s², which the vehicle's limits cut short
    duration: float  # s, after which the ego holds its speed
    effort: float  # in the units of risk


_FULL = 99.0  # m/s², which is beyond any vehicle's limits
_PEDAL_TABLE = [  # by rising effort
    (0.0, 0.0, 0.0),
    (-1.4, math.inf, 2.0),
    (1.8, 3.0, 5.0),
    (-GENTLE_BRAKING, math.inf, 8.0),
    (-_FULL, 1.4, 14.0),
    (-5.5, math.inf, 17.0),
    (-_FULL, math.inf, 20.0),
    (_FULL, 3.0, 30.0),
]
_PEDALS = cast(Records[Pedal], np.array(_PEDAL_TABLE, Pedal.dtype))
_HOLD_SPEED = 0  # a row of the table
_FULL_STOP = 6  # likewise

_DELAYS = (0.0, 0.7, 1.5)  # s before steering, to let a neighbour get clear first

# The lateral targets are the last escape's, these shifts, and the centres of three lanes.
_SHIFTS = (0.0, 0.6, -0.6, 1.2, -1.2, 1.9, -1.9, 2.6, -2.6)  # m from where the ego is drifting to
_PREVIOUS_TARGET = 0
_FIRST_SHIFT = 1
_FIRST_LANE = _FIRST_SHIFT + len(_SHIFTS)
_TARGET_COUNT = _FIRST_LANE + len(Lanes._fields)
_TARGET_OVERHANG = 0.3  # m by which a shift may take the ego over the outermost marking

_SHIFT_EFFORT = 5.0  # for each metre sideways
_ASTRIDE_EFFORT = 8.0  # for each metre by which the ego ends astride a marking
_NEW_TARGET_EFFORT = 6.0  # of giving up the last escape's target
_NO_WAY_BACK_EFFORT = 40.0  # of giving up the way back, which is more than full braking takes
_DELAY_EFFORT = 30.0  # for each second, since what is put off may not stay possible
_HARSH_BRAKING = 4.0  # m/s² beyond which a pedal's effort grows with the square of the braking


class Escape(NamedTuple):
    """Use a row of the pedals. Straighten up for ``delay`` seconds, then make for ``target``."""

    pedal: int
    target: float
    delay: float


STRAIGHT_ON = Escape(_HOLD_SPEED, 0.0, math.inf)
STRAIGHT_STOP = Escape(_FULL_STOP, 0.0, math.inf)


@compiled_allocating
def new_path(ego: Body) -> Records[Body]:
    """Return a path (STEPS + 1,) in which each entry is the ego as it is now."""
    path = new_bodies(STEPS + 1)
    for step in range(len(path)):
        path[step] = ego
    return path


@compiled
def escape_jerks(
    rules: Rules, ego: Body, escape: Escape, time: float, dt: float
) -> tuple[float, float]:
    """Return the jerks along and across, for ``dt``, of an escape that began ``time`` s ago."""
    along = _pedal_jerk(rules, ego, _PEDALS[escape.pedal], time, dt)
    if time < escape.delay:
        return along, straighten(ego.v_lat, ego.a_lat, dt, rules.jerk_lat, rules.accel_lat)
    return along, swerve(rules, ego, escape.target, dt)


@compiled
def _pedal_jerk(rules: Rules, ego: Body, pedal: Pedal, time: float, dt: float) -> float:
    wanted = pedal.acceleration if time < pedal.duration else 0.0
    jerk = accelerate(rules, ego, wanted, dt)
    if abs(pedal.acceleration) <= GENTLE_BRAKING:
        return min(max(jerk, -GENTLE_JERK), GENTLE_JERK)
    return jerk


@compiled
def roll_out(rules: Rules, path: Records[Body], escape: Escape, first: int) -> None:
    """Fill in ``path`` with an escape that begins at its entry ``first``."""
    for step in range(first, STEPS):
        path[step + 1] = path[step]
        ego = path[step + 1]
        along, across = escape_jerks(rules, ego, escape, (step - first) * STEP, STEP)
        drive(rules, ego, along, across, STEP)


@compiled
def _change_pedal(rules: Rules, path: Records[Body], pedal: Pedal, first: int) -> None:
    """Roll out another pedal, and keep the sideways motion that ``path`` has already.

    That is right only if the axes are independent. It spares working out the steering again, which
    would make a shielded vector environment up to 9% slower.
    """
    for step in range(first, STEPS):
        ego = path[step + 1]
        sideways = (ego.lat, ego.v_lat, ego.a_lat)
        path[step + 1] = path[step]
        along = _pedal_jerk(rules, ego, pedal, (step - first) * STEP, STEP)
        drive(rules, ego, along, 0.0, STEP)
        ego.lat, ego.v_lat, ego.a_lat = sideways


@compiled
def search(
    rules: Rules,
    path: Records[Body],
    first: int,
    forecasts: Records[Forecast],
    markings: Array,
    previous_target: float,
    way_back: float,
) -> tuple[float, Escape]:
    """Return the risk of the best escape from entry ``first`` of ``path``, and that escape.

    The best has the least risk plus effort. Keeping the ``previous_target``, if that is not NaN,
    spares some effort, and so does a first input within the bound of the ``way_back``. ``path`` is
    left holding the best.
    """
    ego = path[first]
    drifts_to = end_of_drift(rules, ego)
    has_independent_axes = rules.accel_total == math.inf and rules.heading == math.inf
    best = STRAIGHT_STOP
    best_risk = math.inf
    least_cost = math.inf
    for delay in _DELAYS:
        for choice in range(_TARGET_COUNT):
            target = _target(ego, drifts_to, markings, previous_target, choice)
            if math.isnan(target):
                continue
            steering_effort = _SHIFT_EFFORT * abs(target - drifts_to)
            if choice != _PREVIOUS_TARGET:
                steering_effort += _NEW_TARGET_EFFORT
            astride = _astride(ego, target, markings)
            steering_effort += _ASTRIDE_EFFORT * astride + _DELAY_EFFORT * delay

            is_rolled_out = False
            for row in range(len(_PEDALS)):
                effort = steering_effort + _pedal_effort(rules, ego, _PEDALS[row], way_back)
                if effort >= least_cost:
                    continue
                escape = Escape(row, target, delay)
                if has_independent_axes and is_rolled_out:
                    _change_pedal(rules, path, _PEDALS[row], first)
                else:
                    roll_out(rules, path, escape, first)
                    is_rolled_out = True
                risk = total_risk(rules, path, forecasts, markings, least_cost - effort)
                if risk + effort < least_cost:
                    best = escape
                    best_risk = risk
                    least_cost = risk + effort
    roll_out(rules, path, best, first)
    return best_risk, best


@compiled
def _target(
    ego: Body, drifts_to: float, markings: Array, previous_target: float, choice: int
) -> float:
    """Return one of the ``_TARGET_COUNT`` lateral targets, or NaN if it does not exist."""
    if choice == _PREVIOUS_TARGET:
        return previous_target
    if choice < _FIRST_LANE:
        shifted = drifts_to + _SHIFTS[choice - _FIRST_SHIFT]
        inside = ego.width / 2 - _TARGET_OVERHANG
        return min(max(shifted, markings[0] + inside), markings[-1] - inside)
    lane = lanes_of(markings)[choice - _FIRST_LANE]
    return lane.centre if lane.width > 0 else math.nan


@compiled
def _astride(ego: Body, target: float, markings: Array) -> float:
    """Return by how far (m) an ego at ``target`` reaches over the nearest marking."""
    nearest = math.inf
    for marking in markings:
        nearest = min(nearest, abs(target - marking))
    return max(ego.width / 2 - nearest, 0.0)


@compiled
def _pedal_effort(rules: Rules, ego: Body, pedal: Pedal, way_back: float) -> float:
    braking = min(-pedal.acceleration, rules.braking)
    effort = pedal.effort * max(braking / _HARSH_BRAKING, 1.0) ** 2
    if _pedal_jerk(rules, ego, pedal, 0.0, rules.dt) > way_back + ROUNDING:
        effort += _NO_WAY_BACK_EFFORT * max(rules.braking / _HARSH_BRAKING, 1.0) ** 2
    return effort
