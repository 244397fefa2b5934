"""The worst-case plan as a safety filter for any agent: stop, or get out of the way.

An action is safe if, after it, the ego can still straighten up on the road without entering
occupied space, and stop behind everything in the strip that it sweeps while doing so. Where no
straight course avoids contact any more, it is safe if an escape is left.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety import escapes
from controllers.safety.stopping import Action, has_stop, nearest_stop
from controllers.safety.threats import (
    CRASH,
    STEP,
    STEPS,
    follows,
    forecast,
    sideways_reach,
    threatens,
    total_risk,
)
from highd_env.models.geometry import side_gap
from highd_env.models.kinematics import drive
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

_TOLERATED_RISK = 10.0  # by which an agent's escape may be worse than the best one


@compiled_allocating
def nearest_safe(
    rules: Record, cars: Array, markings: Array, road_width: float, wanted: Action
) -> Action:
    safe, path = nearest_stop(rules, cars, markings, road_width, wanted), escapes.new_path(cars[0])
    can_stop, first = has_stop(rules, cars), _take(rules, path, safe)
    goes_straight = _can_go_straight(rules, cars, markings, path, first, can_stop)
    if goes_straight and (can_stop or safe == wanted):
        return safe
    forecasts = forecast(rules, cars, markings, np.zeros(len(cars), np.bool_), 0)
    is_swerve = safe != wanted and not can_stop
    if is_swerve and _swerves_clear(rules, cars, path, wanted, forecasts, road_width):
        return wanted
    if goes_straight:
        return safe
    least, escape = escapes.search(rules, path, 0, forecasts, markings, road_width, math.nan)
    for action in (wanted, safe):
        first = _take(rules, path, action)
        risk = escapes.search(rules, path, first, forecasts, markings, road_width, escape.target)[0]
        if risk <= least + _TOLERATED_RISK and risk < CRASH:
            return action
        if safe == wanted:
            break
    along, across = escapes.first_jerks(rules, cars[0], escape, 0.0, rules.dt)
    return along / rules.jerk_lon, across / rules.jerk_lat


@compiled
def _swerves_clear(
    rules: Record, cars: Array, path: Array, action: Action, forecasts: Array, road_width: float
) -> bool:
    """Whether straightening up after an action passes the leaders safely."""
    ego = cars[0]
    escapes.roll_out(rules, path, escapes.STRAIGHT_ON, _take(rules, path, action))
    for index in range(1, len(cars)):
        car = cars[index]
        is_leader = car.lon > 0 and side_gap(ego, car) < assumed.UNPREDICTED_SIDE_MARGIN
        if is_leader and side_gap(path[STEPS], car) < 0:
            return False
    return total_risk(rules, path, forecasts, road_width, _TOLERATED_RISK) <= _TOLERATED_RISK


@compiled
def _take(rules: Record, path: Array, action: Action) -> int:
    """Begin ``path`` with an action. Returns how many of its steps that lasts."""
    steps = max(round(rules.dt / STEP), 1)
    for step in range(1, steps + 1):
        path[step] = path[step - 1]
        drive(rules, path[step], action[0] * rules.jerk_lon, action[1] * rules.jerk_lat, STEP)
    return steps


@compiled_allocating
def _can_go_straight(
    rules: Record, cars: Array, markings: Array, path: Array, first: int, can_stop: bool
) -> bool:
    """Whether, after entry ``first`` of ``path``, holding the speed or braking touches nobody.

    Followers are not the ego's to avoid, and leaders are no threat while the stop is left.
    """
    ego, harmless = cars[0], np.empty(len(cars), np.bool_)
    for straight in (escapes.STRAIGHT_ON, escapes.STRAIGHT_STOP):
        escapes.roll_out(rules, path, straight, first)
        right = left = ego.lat
        for step in range(len(path)):
            right, left = min(right, path[step].lat), max(left, path[step].lat)
        for index in range(len(cars)):
            car = cars[index]
            reach = sideways_reach(car) + (car.width + ego.width) / 2
            stays_clear = (car.lat + reach < right) | (car.lat - reach > left)
            harmless[index] = stays_clear or follows(car, ego) or (can_stop and follows(ego, car))
        if not threatens(rules, path, forecast(rules, cars, markings, harmless, 0), STEPS, CRASH):
            return True
    return False
