"""Putting the rules together into one manoeuvre's longitudinal problem.

Python passes records in arrays, which is far quicker. ``rule_sets`` has the strict ``RULES``,
those with slack and those of the contingency plan, and ``courses`` has one ``COURSE``.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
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
from controllers.scmpc.problems import Along
from highd_env.models.geometry import gap_ahead
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

# What the worst-case plan must achieve on each rung that has a nominal plan.
NO_WORST_CASE, STOP, STOP_OR_PASS, RECOVER = range(4)
DEMANDS = {"strict": STOP, "slack": STOP, "way_out": STOP_OR_PASS, "recovering": RECOVER}
_MERGING_ACCELERATION, _MERGING_GAIN = 0.5, 1.5  # m/s², and the m/s that it gains on average
_SPEED_RESPONSE = 2.8  # s: a reference this many seconds of braking below the speed brings it on
_EARLY_BRAKING, _EARLY_TIME = 1.0, 1.5  # m/s², s: how a slower vehicle far ahead is approached


@compiled_allocating
def pose_worst_case(
    rule_sets: Array, courses: Array, cars: Array, lateral: Array, times: Array, covered: Array
) -> tuple[Array, float]:
    """The limits of the worst-case stop, and its bound on the first input or NaN if there is none.

    Sets ``covered`` (vehicles,) for the leaders that it stops behind.
    """
    course, rules = courses[0], rule_sets[0 if courses[0].strict else 1]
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
def longitudinal_bounds(
    rule_sets: Array,
    courses: Array,
    cars: Array,
    covered: Array,
    paths: Array,
    plausible: Array,
    lateral: Array,
    times: Array,
    highest_jerk: float,
) -> Array:
    """(5, steps), from the ``paths`` (vehicles, modes, steps, 2) of the ``plausible`` modes."""
    rules, course, ego, steps = rule_sets[0], courses[0], cars[0], len(times)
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
def sight_bounds(rule_sets: Array, cars: Array) -> tuple[float, float]:
    """The highest first input, and reference speed, that do not outdrive the sensors."""
    rules, gentle = rule_sets[0], cars[0].v_lon - _SPEED_RESPONSE * _EARLY_BRAKING
    return within_sight_jerk(rules, cars), max(top_speed(rules, cars), gentle)


@compiled
def races_follower(bounds: Array, speed: float, times: Array) -> bool:
    """Whether staying ahead of the new follower would take more than a little throttle."""
    for step in range(len(times)):
        time = times[step]
        if bounds[Along.REAR, step] > (speed + _MERGING_ACCELERATION * time / 2) * time:
            return True
    return False


@compiled
def is_caught_up(courses: Array, cars: Array, foresight: float) -> bool:
    """Whether a faster vehicle in a lane would be on the ego's tail within ``foresight`` s."""
    course, ego, is_caught = courses[0], cars[0], False
    for index in range(1, len(cars) if foresight > 0 else 0):
        car, closing = cars[index], cars[index].v_lon - ego.v_lon - _MERGING_GAIN
        if car.lon < 0 and closing > 0 and course.right <= car.lat < course.left:
            is_caught |= gap_ahead(car, ego) < course.rear_headway * car.v_lon + closing * foresight
    return is_caught


@compiled
def lane_speeds(
    courses: Array, cars: Array, desired: float, foresight: float
) -> tuple[float, float]:
    """The speed to drive at now in a lane, and the mean that it allows over ``foresight`` s."""
    course, ego, now, mean = courses[0], cars[0], desired, desired
    for index in range(1, len(cars) if foresight > 0 else 0):
        car, speed = cars[index], max(cars[index].v_lon, 0.0)
        if car.lon > 0 and course.right <= car.lat < course.left:
            room = gap_ahead(ego, car) - course.comfort_headway * speed
            ahead = max(room - _EARLY_TIME * (ego.v_lon - speed), 0.0)
            early = speed + max(math.sqrt(2 * _EARLY_BRAKING * ahead), 4.0)
            # Where that is already too late, steady braking will do.
            steady = max(ego.v_lon - speed, 0.0) ** 2 / (2 * max(room, 1.0))
            now = min(now, max(early, ego.v_lon - _SPEED_RESPONSE * steady))
            mean = min(mean, speed + max(room, 0.0) / foresight)
    return now, mean


@compiled
def slowest_ahead(courses: Array, cars: Array) -> float:
    """The least speed that a vehicle ahead in a lane will soon have."""
    course, slowest = courses[0], math.inf
    for index in range(1, len(cars)):
        car = cars[index]
        if car.lon > 0 and course.right <= car.lat < course.left:
            slowest = min(slowest, max(car.v_lon + assumed.QUEUE_TIME * min(car.a_lon, 0.0), 0.0))
    return slowest
