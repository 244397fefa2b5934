"""Putting the rules together into one manoeuvre's longitudinal problem.

Python passes a record to compiled code in an array, which takes 0.4 µs instead of 3.4. So
``courses`` has one ``Course``, and ``rule_sets`` has the three ``Rules`` that are named below.
A leader is ``covered`` if the worst-case plan stops behind it.
"""

import math

import numpy as np

from controllers.safety import worst_case
from controllers.safety.lane_ends import find_way_on
from controllers.safety.records import Rules, vehicles_of
from controllers.safety.way_back import way_back_jerk
from controllers.scmpc import constraints
from controllers.scmpc.constraints import keep_ahead, keep_behind, mark_shared_steps
from controllers.scmpc.contingency import committed_modes, contingency_jerk
from controllers.scmpc.course import RECOVER, STOP, STOP_OR_PASS, Course, is_in_lane
from controllers.scmpc.problems import ALONG_ROWS, Along, Modes
from highd_env.models.bodies import EGO, FIRST_OTHER, NOBODY, Body
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records
from predictors.records import LON
from predictors.scenarios import plausible_modes

# The entries of `rule_sets`: for the strict rung, for the rungs below it, and for the contingency.
RULE_SET_COUNT = 3
STRICT, SLACK, CONTINGENCY = range(RULE_SET_COUNT)

_MERGING_ACCELERATION = 0.5  # m/s² that a new lane change may need, to stay ahead of its follower


@compiled_allocating
def assess(
    rule_sets: Records[Rules],
    courses: Records[Course],
    states: Array,
    sizes: Array,
    probabilities: Array,
    paths: Array,
    markings: Array,
    intervals: Array,
) -> tuple[Records[Body], Array, Array, float, float, tuple[int, float]]:
    """Work out what all manoeuvres share, from the arrays of a ``Prediction``.

    Returns the vehicles, the modes that bind the nominal plan, the lateral bounds, the speed
    that the sight allows, the bound of the way back, and the way on from a lane that ends.
    """
    rules = rule_sets[STRICT]
    course = courses[0]
    cars = vehicles_of(states, sizes)
    ego = cars[EGO]
    binding = plausible_modes(probabilities, course.scenario_threshold)
    has_contingency_plan = course.contingency_threshold <= 1
    if has_contingency_plan:
        binding = committed_modes(rule_sets[CONTINGENCY], cars, paths, binding)
    lateral_bounds = constraints.lateral_bounds(rules, ego, markings, intervals)
    top_speed = worst_case.top_speed(rules, ego, cars)
    way_back = way_back_jerk(rule_sets[SLACK], ego, cars, math.inf)
    return cars, binding, lateral_bounds, top_speed, way_back, find_way_on(cars, markings)


@compiled_allocating
def pose_along(
    rule_sets: Records[Rules],
    courses: Records[Course],
    cars: Records[Body],
    modes: Modes,
    across: Array,
    times: Array,
    way_back: float,
    covered: Array,
) -> tuple[Array, Array, float, float, float]:
    """Pose the longitudinal problem that goes with the lateral plan ``across`` (steps, 3).

    Sets ``covered`` (vehicles,). Returns an ``AlongProblem``'s bounds, stop limits, highest jerk
    and cautious jerk, and then the lane's cost. The highest jerk is NaN if there is no worst-case
    plan, or if a new lane change would have to race a follower.
    """
    course = courses[0]
    ego = cars[EGO]
    lateral = across[:, 0]
    strict_rules = rule_sets[STRICT]
    rules = strict_rules if course.strict else rule_sets[SLACK]
    stop_limits, highest = _pose_worst_case(rules, course, ego, cars, lateral, times, covered)
    if math.isnan(highest):
        return np.empty((0, 0)), stop_limits, math.nan, math.nan, course.lane_cost

    cautious = contingency_jerk(
        rule_sets[CONTINGENCY], ego, cars, modes, lateral, times, course.contingency_threshold
    )
    cautious = min(cautious, worst_case.within_sight_jerk(strict_rules, ego, cars))
    if course.demand != STOP_OR_PASS:
        cautious = min(cautious, way_back)
    first_jerk = min(highest, cautious)
    bounds = _bounds(strict_rules, course, ego, cars, covered, modes, lateral, times, first_jerk)
    if course.starting and course.lane_end == NOBODY and _races_follower(ego, bounds, times):
        highest = math.nan
    return bounds, stop_limits, highest, cautious, course.lane_cost


@compiled_allocating
def _pose_worst_case(
    rules: Rules,
    course: Course,
    ego: Body,
    cars: Records[Body],
    lateral: Array,
    times: Array,
    covered: Array,
) -> tuple[Array, float]:
    """Set ``covered``, and return the stop's limits and its bound on the first input.

    That bound is NaN if the course's demand cannot be met.
    """
    constraints.mark_leaders(course, ego, cars, lateral, covered)
    recovery_jerk = math.inf
    if course.demand == RECOVER:
        recovery_jerk = worst_case.recovery_jerk(rules, ego, cars, covered)
    for index in range(FIRST_OTHER, len(cars)):
        if covered[index]:
            covered[index] = _needs_stop(rules, course, cars, index, lateral, times)
    stop_limits = worst_case.find_stop_limits(rules, ego, cars, covered, rules.leader_braking)
    highest_jerk, overshoot = worst_case.highest_safe_jerk(rules, ego, stop_limits)
    if overshoot > worst_case.TOLERANCE or math.isnan(recovery_jerk):
        return stop_limits, math.nan
    return stop_limits, min(recovery_jerk, highest_jerk)


@compiled
def _needs_stop(
    rules: Rules, course: Course, cars: Records[Body], index: int, lateral: Array, times: Array
) -> bool:
    leader = cars[index]
    # Beyond the line, the way back is all the stop that a lane's end needs.
    has_merged = index == course.lane_end and not course.entering and not is_in_lane(course, leader)
    if course.demand == STOP_OR_PASS or (course.demand == STOP and has_merged):
        return not constraints.gets_past(rules, cars[EGO], leader, lateral, times)
    return course.demand == STOP


@compiled_allocating
def _bounds(
    rules: Rules,
    course: Course,
    ego: Body,
    cars: Records[Body],
    covered: Array,
    modes: Modes,
    lateral: Array,
    times: Array,
    highest_jerk: float,
) -> Array:
    """Return an ``AlongProblem``'s bounds (5, steps), from the paths of the binding modes."""
    steps = len(times)
    bounds = np.empty((ALONG_ROWS, steps))
    stop = np.empty(steps)
    shared = np.empty(steps, np.bool_)
    constraints.start_bounds(rules, ego, times, highest_jerk, bounds, stop)
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        is_new_leader = course.lane_end != NOBODY and course.entering and is_in_lane(course, car)
        if covered[index] and (index == course.lane_end or is_new_leader):
            continue  # a merge has its own plan for these, and the worst-case plan behind that
        for mode in range(modes.binding.shape[1]):
            if not modes.binding[index, mode]:
                continue
            path = modes.paths[index, mode]
            mark_shared_steps(course, ego, car, covered[index], path, lateral, times, shared)
            for step in range(steps):
                if not shared[step]:
                    continue
                lon = path[step, LON]
                time = times[step]
                if car.lon > 0:
                    # The worst-case plan proves that a covered leader can be followed. The nominal
                    # plan's coarser grid, or a prediction that is worse still, must not undo that.
                    least_front = stop[step] if covered[index] else -math.inf
                    keep_behind(rules, course, ego, car, lon, time, least_front, bounds[:, step])
                else:
                    keep_ahead(rules, course, ego, car, lon, time, bounds[:, step])
    return bounds


@compiled
def _races_follower(ego: Body, bounds: Array, times: Array) -> bool:
    """Return whether staying ahead of the new follower would take more than a little throttle."""
    for step in range(len(times)):
        time = times[step]
        if bounds[Along.REAR, step] > (ego.v_lon + _MERGING_ACCELERATION * time / 2) * time:
            return True
    return False
