"""Checking a nominal plan against the physical threats, and escaping where it fails."""

import numpy as np

from controllers.safety.escapes import first_jerks, new_path, search
from controllers.safety.threats import (
    CRASH,
    STEP,
    STEPS,
    barges_in,
    edge_risk,
    follows,
    forecast,
    threatens,
)
from controllers.scmpc.contingency import lane_change_of
from controllers.scmpc.problems import value_at
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

_ALARM_STEPS = 17  # a contact further off than this is left to the nominal plan
_WARY_RISK = 25.0
_SCENARIO_WEIGHT = 0.2


@compiled_allocating
def is_threatened(
    rules: Record,
    cars: Array,
    covered: Array,
    markings: Array,
    road_width: float,
    along: Array,
    lateral: Array,
    times: Array,
    wary: bool,
) -> bool:
    """Whether the plan ``along`` (steps, 3) soon touches a vehicle that is not ``covered``.

    Leaving the road counts too: a plan has less grip than the escape that it may take over from.
    A ``wary`` check looks further ahead, and wants a margin.
    """
    steps, alarm = (STEPS, _WARY_RISK) if wary else (_ALARM_STEPS, CRASH)
    ego, ignored, path = cars[0], covered.copy(), new_path(cars[0])
    for index in range(1, len(cars)):
        car = cars[index]
        far = abs(car.lon) > 40 + 2 * steps * STEP * (abs(car.v_lon - ego.v_lon) + 10)
        ignored[index] |= far or (follows(car, ego) and not barges_in(ego, car))
    for step in range(1, steps + 1):
        path[step].lon = value_at(step * STEP, times, along[:, 0], ego.lon)
        path[step].v_lon = value_at(step * STEP, times, along[:, 1], ego.v_lon)
        path[step].a_lon = value_at(step * STEP, times, along[:, 2], ego.a_lon)
        path[step].lat = value_at(step * STEP, times, lateral, ego.lat)
    if edge_risk(path, road_width) > CRASH:
        return True
    return threatens(rules, path, forecast(rules, cars, markings, ignored, 0), steps, alarm)


@compiled_allocating
def plan_escape(
    rules: Record,
    cars: Array,
    markings: Array,
    road_width: float,
    paths: Array,
    chances: Array,
    times: Array,
    previous: float,
) -> tuple[Array, float, tuple[float, float]]:
    """The escape's path, lateral target and first input.

    Beside the forecasts it allows for each scenario's lane changes: ``paths`` is (vehicles, modes,
    steps, 2), and ``chances`` (vehicles, modes) is zero for a mode that is in no scenario.
    """
    forecasts = forecast(rules, cars, markings, np.zeros(len(cars), np.bool_), chances.size)
    count = len(forecasts) - chances.size
    for index in range(1, len(cars)):
        for mode in range(chances.shape[1]):
            if chances[index, mode] > 0 and lane_change_of(cars[index], paths[index, mode]):
                _add_scenario(cars[index], paths[index, mode], times, forecasts[count])
                forecasts[count].weight = _SCENARIO_WEIGHT * chances[index, mode]
                count += 1
    path = new_path(cars[0])
    _, escape = search(rules, path, 0, forecasts[:count], markings, road_width, previous)
    return path, escape.target, first_jerks(rules, cars[0], escape, 0.0, rules.dt)


@compiled
def _add_scenario(car: Record, path: Array, times: Array, out: Record) -> None:
    out.length, out.width, out.yields = car.length, car.width, True
    for step in range(STEPS + 1):
        out.lon[step] = value_at(step * STEP, times, path[:, 0], car.lon)
        out.lat[step] = value_at(step * STEP, times, path[:, 1], car.lat)
        out.v_lon[step] = (out.lon[step] - out.lon[step - 1]) / STEP if step else car.v_lon
