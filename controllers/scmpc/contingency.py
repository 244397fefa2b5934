"""The contingency plan: staying behind a neighbour who may pull out, even if it probably waits.

Like the worst-case plan it shares the first input and has no cost, so it is a bound on that input.
The ``rules`` here are the plan's own, with its late response.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules, blur_of
from controllers.safety.worst_case import gentle_jerk, highest_safe_jerk, steps_to_stop
from controllers.scmpc.problems import Modes, value_at
from highd_env.models.bodies import FIRST_OTHER, Body
from highd_env.models.geometry import gap_ahead
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records
from predictors.records import LAT, LON


@compiled
def lane_change_of(car: Body, path: Array) -> int:
    """Return 1 if a ``path`` (steps, 2) is a change to the left, -1 if to the right, or else 0."""
    shift = path[-1, LAT] - car.lat
    if shift > assumed.LANE_CHANGE_SHIFT:
        return 1
    if shift < -assumed.LANE_CHANGE_SHIFT:
        return -1
    return 0


@compiled_allocating
def committed_modes(rules: Rules, cars: Records[Body], paths: Array, plausible: Array) -> Array:
    """Return ``plausible`` without the lane changes that have not begun, of those who may wait.

    Those are left to the contingency plan. The nominal plan would yield as if they were certain.
    ``paths`` is (vehicles, modes, steps, 2), and ``plausible`` (vehicles, modes).
    """
    committed = plausible.copy()
    mode_count = plausible.shape[1]
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        begun_speed = assumed.LANE_CHANGE_BEGUN + rules.drift_doubt * blur_of(rules, car)
        has_mode_left = False
        for mode in range(mode_count):
            side = lane_change_of(car, paths[index, mode])
            if side != 0 and side * car.v_lat < begun_speed:
                committed[index, mode] = False
            if committed[index, mode]:
                has_mode_left = True
        if not has_mode_left:
            for mode in range(mode_count):
                committed[index, mode] = plausible[index, mode]
    return committed


@compiled_allocating
def contingency_jerk(
    rules: Rules,
    ego: Body,
    cars: Records[Body],
    modes: Modes,
    lateral: Array,
    times: Array,
    threshold: float,
) -> float:
    """Return the highest first input after which the ego can stay behind those who may pull out.

    They are the vehicles that change into its ``lateral`` plan with a chance of ``threshold`` or
    more. The ego must stay behind the likeliest way in which each of them does so.
    """
    highest = math.inf
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        if not _can_stay_behind(rules, ego, car):
            continue
        chances = modes.probabilities[index]
        paths = modes.paths[index]
        total_chance = 0.0
        best_chance = 0.0
        likeliest = 0
        for mode in range(len(chances)):
            if chances[mode] > 0 and _pulls_out(ego, car, paths[mode], lateral):
                total_chance += chances[mode]
                if chances[mode] > best_chance:
                    best_chance = chances[mode]
                    likeliest = mode
        if total_chance == 0 or total_chance < threshold:
            continue

        stop_limits = np.empty(steps_to_stop(rules, ego))
        for step in range(len(stop_limits)):
            lon = value_at((step + 1) * rules.dt, times, paths[likeliest, :, LON], car.lon)
            stop_limits[step] = lon - (car.length + ego.length) / 2 - rules.clearance
        jerk, _ = highest_safe_jerk(rules, ego, stop_limits)
        highest = min(highest, jerk)
    return max(highest, gentle_jerk(rules, ego, -assumed.PULL_OUT_BRAKING))


@compiled
def _can_stay_behind(rules: Rules, ego: Body, car: Body) -> bool:
    """Return whether a vehicle is much slower, and far enough ahead to brake for.

    Otherwise the ego does better to get past.
    """
    closing = ego.v_lon - car.v_lon
    return closing > assumed.PASSING_SPEED and closing**2 < 2 * rules.braking * gap_ahead(ego, car)


@compiled
def _pulls_out(ego: Body, car: Body, path: Array, lateral: Array) -> bool:
    """Return whether a ``path`` (steps, 2) is a lane change into the ego's ``lateral`` plan."""
    apart = (car.width + ego.width) / 2 + assumed.PREDICTED_SIDE_MARGIN
    nearest = math.inf
    for step in range(len(path)):
        nearest = min(nearest, abs(path[step, LAT] - lateral[step]))
    is_clear_now = abs(car.lat - lateral[-1]) > apart
    return is_clear_now and nearest < apart and lane_change_of(car, path) != 0
