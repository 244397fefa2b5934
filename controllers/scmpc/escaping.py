"""Checking a nominal plan against the physical threats, and escaping where it fails."""

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.escapes import escape_jerks, new_path, search
from controllers.safety.records import Rules
from controllers.safety.threats import (
    CRASH,
    STEP,
    STEPS,
    Forecast,
    barges_in,
    edge_risk,
    make_forecasts,
    threatens,
)
from controllers.scmpc.contingency import lane_change_of
from controllers.scmpc.posing import STRICT
from controllers.scmpc.problems import Modes, value_at
from highd_env.models.bodies import EGO, FIRST_OTHER, Body
from highd_env.models.geometry import follows
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records
from predictors.records import ACCEL, LAT, LON, POSITION, SPEED

_ALARM_STEPS = 17  # a contact further off than this is left to the nominal plan
_WARY_RISK = 25.0  # at which a wary check raises the alarm


@compiled_allocating
def is_threatened(
    rule_sets: Records[Rules],
    cars: Records[Body],
    covered: Array,
    markings: Array,
    along: Array,
    across: Array,
    times: Array,
    wary: bool,
) -> bool:
    """Return whether a plan soon touches a vehicle that is not ``covered`` (vehicles,).

    The plan is its states ``along`` and ``across``, each (steps, 3) at the grid's ``times``.
    Leaving the road counts too: a plan has less grip than the escape that it may take over from.
    A ``wary`` check looks further ahead, and wants a margin.
    """
    rules = rule_sets[STRICT]
    ego = cars[EGO]
    steps = STEPS if wary else _ALARM_STEPS
    alarm = _WARY_RISK if wary else CRASH

    path = new_path(ego)
    for step in range(1, steps + 1):
        time = step * STEP
        planned = path[step]
        planned.lon = value_at(time, times, along[:, POSITION], ego.lon)
        planned.v_lon = value_at(time, times, along[:, SPEED], ego.v_lon)
        planned.a_lon = value_at(time, times, along[:, ACCEL], ego.a_lon)
        planned.lat = value_at(time, times, across[:, POSITION], ego.lat)
    if edge_risk(path, markings) > CRASH:
        return True

    ignored = covered.copy()
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        fastest_closing = abs(car.v_lon - ego.v_lon) + assumed.THREAT_SPEED
        is_far = abs(car.lon) > assumed.THREAT_GAP + 2 * steps * STEP * fastest_closing
        if is_far or (follows(car, ego) and not barges_in(ego, car)):
            ignored[index] = True
    forecasts = make_forecasts(rules, ego, cars, markings, ignored, 0)
    return threatens(rules, path, forecasts, steps, alarm)


@compiled_allocating
def plan_escape(
    rule_sets: Records[Rules],
    cars: Records[Body],
    markings: Array,
    modes: Modes,
    times: Array,
    previous_target: float,
    way_back: float,
) -> tuple[Records[Body], float, tuple[float, float]]:
    """Return the best escape's path, its lateral target and its first input.

    Beside the forecasts, it allows for the lane changes among the binding ``modes``.
    """
    rules = rule_sets[STRICT]
    ego = cars[EGO]
    nobody = np.zeros(len(cars), np.bool_)
    blanks = modes.binding.size
    forecasts = make_forecasts(rules, ego, cars, markings, nobody, blanks)
    count = len(forecasts) - blanks
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        for mode in range(modes.binding.shape[1]):
            chance = modes.probabilities[index, mode]
            predicted = modes.paths[index, mode]
            if modes.binding[index, mode] and chance > 0 and lane_change_of(car, predicted) != 0:
                _fill_forecast(forecasts[count], car, predicted, times, chance)
                count += 1

    path = new_path(ego)
    _, escape = search(rules, path, 0, forecasts[:count], markings, previous_target, way_back)
    return path, escape.target, escape_jerks(rules, ego, escape, 0.0, rules.dt)


@compiled
def _fill_forecast(
    forecast: Forecast, car: Body, predicted: Array, times: Array, chance: float
) -> None:
    """Make a forecast of a path (steps, 2) that is ``predicted`` at ``times`` with a ``chance``."""
    forecast.length = car.length
    forecast.width = car.width
    forecast.weight = assumed.SCENARIO_WEIGHT * chance
    forecast.yields = True
    for step in range(STEPS + 1):
        forecast.lon[step] = value_at(step * STEP, times, predicted[:, LON], car.lon)
        forecast.lat[step] = value_at(step * STEP, times, predicted[:, LAT], car.lat)
    forecast.v_lon[0] = car.v_lon
    for step in range(1, STEPS + 1):
        forecast.v_lon[step] = (forecast.lon[step] - forecast.lon[step - 1]) / STEP
