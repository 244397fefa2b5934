"""The contingency plan: staying behind a neighbour who may pull out, even if it probably waits.

Like the worst-case plan it shares the first input and has no cost, so it is a bound on that input.
``paths`` is (vehicles, modes, steps, 2), and ``rules`` are the plan's own.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.senses import blur_of
from controllers.safety.worst_case import gentle_jerk, highest_safe_jerk, stop_limits
from controllers.scmpc.problems import value_at
from highd_env.models.geometry import gap_ahead
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

_EASING = 2.0  # m/s², the most that a mere possibility is worth
_BEGUN = 0.15  # m/s sideways


@compiled
def lane_change_of(car: Record, path: Array) -> int:
    """1 if a ``path`` (steps, 2) is a change to the left, -1 if to the right, and otherwise 0."""
    moved = path[-1, 1] - car.lat
    return int(moved > assumed.LANE_CHANGE) - int(moved < -assumed.LANE_CHANGE)


@compiled_allocating
def committed_modes(rules: Record, cars: Array, paths: Array, plausible: Array) -> Array:
    """``plausible`` without the lane changes that have not begun, of vehicles that may yet wait.

    Those are left to the contingency plan. The nominal plan would yield as if they were certain.
    """
    committed = plausible.copy()
    for index in range(1, len(cars)):
        car, may_wait = cars[index], False
        begun = _BEGUN + rules.drift_doubt * blur_of(rules, car)
        for mode in range(plausible.shape[1]):
            side = lane_change_of(car, paths[index, mode])
            committed[index, mode] &= side == 0 or side * car.v_lat >= begun
            may_wait |= committed[index, mode]
        for mode in range(0 if may_wait else plausible.shape[1]):
            committed[index, mode] = plausible[index, mode]
    return committed


@compiled_allocating
def contingency_jerk(
    rules: Record,
    cars: Array,
    paths: Array,
    chances: Array,
    lateral: Array,
    times: Array,
    threshold: float,
) -> float:
    """The highest first input, for the vehicles that change into the ego's ``lateral`` plan with
    at least the chance ``threshold``. ``chances`` is (vehicles, modes)."""
    ego, highest = cars[0], math.inf
    for index in range(1, len(cars)):
        car, own, chance, likeliest = cars[index], chances[index], 0.0, -1
        for mode in range(len(own) if _can_stay_behind(rules, ego, car) else 0):
            if own[mode] > 0 and _enters(ego, car, paths[index, mode], lateral):
                chance += own[mode]
                likeliest = mode if likeliest < 0 or own[mode] > own[likeliest] else likeliest
        if chance >= threshold and likeliest >= 0:
            limits = stop_limits(rules, cars, np.zeros(len(cars), np.bool_))
            for step in range(len(limits)):
                lon = value_at((step + 1) * rules.dt, times, paths[index, likeliest, :, 0], car.lon)
                limits[step] = lon - (car.length + ego.length) / 2 - rules.clearance
            highest = min(highest, highest_safe_jerk(rules, ego, limits)[0])
    return max(highest, gentle_jerk(rules, ego, -_EASING))


@compiled
def _can_stay_behind(rules: Record, ego: Record, car: Record) -> bool:
    """Otherwise the ego does better to get past."""
    closing = ego.v_lon - car.v_lon
    return closing > assumed.PASSING_SPEED and closing**2 < 2 * rules.braking * gap_ahead(ego, car)


@compiled
def _enters(ego: Record, car: Record, path: Array, lateral: Array) -> bool:
    apart, nearest = (car.width + ego.width) / 2 + assumed.PREDICTED_SIDE_MARGIN, math.inf
    for step in range(len(path)):
        nearest = min(nearest, abs(path[step, 1] - lateral[step]))
    return nearest < apart < abs(car.lat - lateral[-1]) and lane_change_of(car, path) != 0
