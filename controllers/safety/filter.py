"""The worst-case plan as a safety filter for any agent: stop, or get out of the way.

An action is safe if, after it, the ego can still straighten up on the road without entering
occupied space, and stop behind everything in the strip that it sweeps while doing so. Where no
straight course avoids contact any more, it is safe if an escape is left.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety import escapes
from controllers.safety.records import Rules
from controllers.safety.stopping import Action, has_stop, nearest_stop
from controllers.safety.threats import (
    CRASH,
    STEP,
    STEPS,
    Forecast,
    make_forecasts,
    sideways_reach,
    threatens,
    total_risk,
)
from controllers.safety.way_back import way_back_jerk
from highd_env.models.bodies import FIRST_OTHER, Body
from highd_env.models.geometry import follows, side_gap
from highd_env.models.kinematics import drive
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records

_TOLERATED_RISK = 10.0  # by which an agent's escape may be worse than the best one


@compiled_allocating
def nearest_safe(
    rules: Rules, ego: Body, cars: Records[Body], markings: Array, wanted: Action
) -> Action:
    """Return the ``wanted`` action if it is safe, and otherwise the one to take in its place."""
    push, steer = wanted
    way_back = way_back_jerk(rules, ego, cars, push * rules.jerk_lon)
    if push * rules.jerk_lon > way_back:
        wanted = (way_back / rules.jerk_lon, steer)
    stopping = nearest_stop(rules, ego, cars, markings, wanted)
    can_stop = has_stop(rules, ego, cars)
    path = escapes.new_path(ego)
    first = _begin_path(rules, path, stopping)
    can_go_straight = _can_go_straight(rules, ego, cars, markings, path, first, can_stop)
    # Where the stop is lost anyway, the agent may be right to swerve instead of braking.
    may_swerve = stopping != wanted and not can_stop
    if can_go_straight and not may_swerve:
        return stopping

    nobody = np.zeros(len(cars), np.bool_)
    forecasts = make_forecasts(rules, ego, cars, markings, nobody, 0)
    if may_swerve and _swerves_clear(rules, ego, cars, path, wanted, forecasts, markings):
        return wanted
    if can_go_straight:
        return stopping

    # Only an escape is left. An action may come first if about as good an escape can follow it.
    way_back = way_back_jerk(rules, ego, cars, math.inf)
    least_risk, escape = escapes.search(rules, path, 0, forecasts, markings, math.nan, way_back)
    for action in (wanted, stopping):
        first = _begin_path(rules, path, action)
        risk, _ = escapes.search(rules, path, first, forecasts, markings, escape.target, math.inf)
        if risk <= least_risk + _TOLERATED_RISK and risk < CRASH:
            return action
        if stopping == wanted:
            break
    along, across = escapes.escape_jerks(rules, ego, escape, 0.0, rules.dt)
    return along / rules.jerk_lon, across / rules.jerk_lat


@compiled
def _begin_path(rules: Rules, path: Records[Body], action: Action) -> int:
    """Begin ``path`` with an action, and return how many of its steps that lasts."""
    push, steer = action
    steps = max(round(rules.dt / STEP), 1)
    for step in range(1, steps + 1):
        path[step] = path[step - 1]
        drive(rules, path[step], push * rules.jerk_lon, steer * rules.jerk_lat, STEP)
    return steps


@compiled_allocating
def _can_go_straight(
    rules: Rules,
    ego: Body,
    cars: Records[Body],
    markings: Array,
    path: Records[Body],
    first: int,
    can_stop: bool,
) -> bool:
    """Return whether, after entry ``first`` of ``path``, holding the speed or braking is clear.

    Followers are not the ego's to avoid, and leaders are no threat while the stop is left.
    """
    harmless = np.empty(len(cars), np.bool_)
    for straight in (escapes.STRAIGHT_ON, escapes.STRAIGHT_STOP):
        escapes.roll_out(rules, path, straight, first)
        right = left = ego.lat
        for step in range(len(path)):
            right = min(right, path[step].lat)
            left = max(left, path[step].lat)
        for index in range(len(cars)):
            car = cars[index]
            reach = sideways_reach(car) + (car.width + ego.width) / 2
            stays_clear = car.lat + reach < right or car.lat - reach > left
            harmless[index] = stays_clear or follows(car, ego) or (can_stop and follows(ego, car))
        forecasts = make_forecasts(rules, ego, cars, markings, harmless, 0)
        if not threatens(rules, path, forecasts, STEPS, CRASH):
            return True
    return False


@compiled
def _swerves_clear(
    rules: Rules,
    ego: Body,
    cars: Records[Body],
    path: Records[Body],
    action: Action,
    forecasts: Records[Forecast],
    markings: Array,
) -> bool:
    """Return whether straightening up after an action passes the leaders safely."""
    first = _begin_path(rules, path, action)
    escapes.roll_out(rules, path, escapes.STRAIGHT_ON, first)
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        is_leader = car.lon > 0 and side_gap(ego, car) < assumed.UNPREDICTED_SIDE_MARGIN
        if is_leader and side_gap(path[STEPS], car) < 0:
            return False
    return total_risk(rules, path, forecasts, markings, _TOLERATED_RISK) <= _TOLERATED_RISK
