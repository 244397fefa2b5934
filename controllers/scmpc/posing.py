"""Putting the rules together into one manoeuvre's longitudinal problem.

Python passes records in arrays, which is far quicker. ``rule_sets`` has the strict ``RULES``,
those with slack and those of the contingency plan, and ``courses`` has one ``COURSE``.
"""

import math

import numpy as np

from controllers.safety.records import vehicles_of
from controllers.safety.worst_case import (
    TOLERANCE,
    highest_safe_jerk,
    recovery_jerk,
    stop_limits,
    top_speed,
    within_sight_jerk,
)
from controllers.scmpc import constraints
from controllers.scmpc.constraints import keep_ahead, keep_behind, mark_shared_steps
from controllers.scmpc.contingency import committed_modes, contingency_jerk
from controllers.scmpc.problems import Along
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating
from predictors.scenarios import plausible_modes

# What the worst-case plan must achieve on each rung that has a nominal plan.
NO_WORST_CASE, STOP, STOP_OR_PASS, RECOVER = range(4)
DEMANDS = {"strict": STOP, "slack": STOP, "way_out": STOP_OR_PASS, "recovering": RECOVER}
_MERGING_ACCELERATION = 0.5  # m/s²


@compiled_allocating
def assess(
    rule_sets: Array,
    courses: Array,
    prediction: tuple[Array, ...],
    road_width: float,
    intervals: Array,
) -> tuple[Array, Array, Array, float]:
    """What all manoeuvres share: the vehicles, the modes that bind the nominal plan, the lateral
    bounds, and the speed that the sight allows. ``prediction`` is from ``states`` to ``paths``."""
    (states, sizes, chances, paths), rules, course = prediction, rule_sets[0], courses[0]
    cars = vehicles_of(states, sizes)
    plausible = plausible_modes(chances, course.scenario_threshold)
    if course.contingency_threshold <= 1:
        plausible = committed_modes(rule_sets[-1], cars, paths, plausible)
    road = constraints.lateral_bounds(rules, cars, road_width, intervals)
    return cars, plausible, road, top_speed(rules, cars)


@compiled_allocating
def pose_along(
    rule_sets: Array,
    courses: Array,
    cars: Array,
    modes: tuple[Array, ...],
    across: Array,
    times: Array,
    covered: Array,
) -> tuple[Array, Array, float, float, float]:
    """An ``AlongProblem``'s bounds, stop limits, highest and cautious jerk, and the lane's cost.

    Args:
        modes: Their probabilities, their paths, and which are plausible.
        across: (steps, 3) the lateral plan.
        covered: (vehicles,) is set for the leaders that the worst-case plan stops behind.

    The highest jerk is NaN if there is no such plan, or if a new change would race a follower.
    """
    (chances, paths, plausible), course, lateral = modes, courses[0], across[:, 0]
    strict, slack, contingent = rule_sets[0], rule_sets[1], rule_sets[2]
    rules, threshold = strict if course.strict else slack, course.contingency_threshold
    limits, highest = _pose_worst_case(rules, course, cars, lateral, times, covered)
    if math.isnan(highest):
        return np.empty((0, 0)), limits, highest, highest, course.lane_cost
    cautious = contingency_jerk(contingent, cars, paths, chances, lateral, times, threshold)
    cautious = min(cautious, within_sight_jerk(strict, cars))
    first = min(highest, cautious)
    bounds = _bounds(strict, course, cars, covered, paths, plausible, lateral, times, first)
    if course.starting and _races_follower(bounds, cars[0].v_lon, times):
        highest = math.nan
    return bounds, limits, highest, cautious, course.lane_cost


@compiled_allocating
def _pose_worst_case(
    rules: Record, course: Record, cars: Array, lateral: Array, times: Array, covered: Array
) -> tuple[Array, float]:
    """The limits of the worst-case stop, and its bound on the first input or NaN without one."""
    constraints.mark_leaders(course, cars, lateral, covered)
    recovery = recovery_jerk(rules, cars, covered) if course.demand == RECOVER else math.inf
    for index in range(len(cars)):
        covered[index] &= _needs_stop(rules, cars[0], cars[index], lateral, times, course.demand)
    limits = stop_limits(rules, cars, covered)
    highest_jerk, overshoot = highest_safe_jerk(rules, cars[0], limits)
    if overshoot > TOLERANCE or math.isnan(recovery):
        return limits, math.nan
    return limits, min(recovery, highest_jerk)


@compiled
def _needs_stop(
    rules: Record, ego: Record, leader: Record, lateral: Array, times: Array, demand: int
) -> bool:
    if demand == STOP_OR_PASS:
        return not constraints.gets_past(rules, ego, leader, lateral, times)
    return demand == STOP


@compiled_allocating
def _bounds(
    rules: Record,
    course: Record,
    cars: Array,
    covered: Array,
    paths: Array,
    plausible: Array,
    lateral: Array,
    times: Array,
    highest_jerk: float,
) -> Array:
    """(5, steps), from the ``paths`` (vehicles, modes, steps, 2) of the ``plausible`` modes."""
    ego, steps = cars[0], len(times)
    bounds, stop, shared = np.empty((5, steps)), np.empty(steps), np.empty(steps, np.bool_)
    constraints.start_bounds(rules, ego, times, highest_jerk, bounds, stop)
    for index in range(1, len(cars)):
        car = cars[index]
        for mode in range(plausible.shape[1]):
            if not plausible[index, mode]:
                continue
            path = paths[index, mode]
            mark_shared_steps(course, ego, car, covered[index], path, lateral, times, shared)
            for step in range(steps):
                lon, time = path[step, 0], times[step]
                # The worst-case plan proves that a covered leader can be followed. The nominal
                # plan's coarser grid, or a prediction worse than the worst case, must not undo it.
                least = stop[step] if covered[index] else -math.inf
                if shared[step] and car.lon > 0:
                    keep_behind(rules, course, ego, car, lon, time, least, bounds[:, step])
                elif shared[step]:
                    keep_ahead(rules, course, ego, car, lon, time, bounds[:, step])
    return bounds


@compiled
def _races_follower(bounds: Array, speed: float, times: Array) -> bool:
    """Whether staying ahead of the new follower would take more than a little throttle."""
    for step in range(len(times)):
        time = times[step]
        if bounds[Along.REAR, step] > (speed + _MERGING_ACCELERATION * time / 2) * time:
            return True
    return False
