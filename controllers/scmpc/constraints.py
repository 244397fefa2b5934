"""From predicted scenarios to bounds on the ego's plan.

One plan serves all scenarios, so they reduce to the tightest bound at each step. Vehicle 0 is the
ego, ``paths`` is (vehicles, modes, steps, 2), and ``plausible`` (vehicles, modes) marks the modes
that occur in a scenario.
"""

import math

import numpy as np

from controllers.scmpc.problems import (
    COMFORT,
    FOLLOWER,
    FRONT,
    LAT_HIGH,
    LAT_LOW,
    LAT_SPEED_HIGH,
    LAT_SPEED_LOW,
    REAR,
    SPEED_FLOOR,
    UNBOUNDED,
)
from controllers.worst_case import StopRule, hardest_jerk
from highd_env.arrays import Array
from highd_env.jit import compiled, compiled_allocating
from highd_env.kinematics import coast
from highd_env.steering import straighten

_SIDE_MARGIN = 0.15  # m: closer than this sideways, a vehicle counts as in the way
_BERTH = 0.5  # m that the ego would like to leave to a vehicle alongside
_STEEPEST_HEADING = 0.15  # sideways speed over forward speed
_ROOM = 0.01  # left around a plan that is known to be feasible, so that it is not the only one


@compiled
def dodge(states: Array, sizes: Array, centre: float, lane_low: float, lane_high: float) -> float:
    """The lane's centre, or a place in the lane further from vehicles that crowd it alongside."""
    ego, low, high = states[0], -math.inf, math.inf
    for index in range(1, len(states)):
        other = states[index]
        reach = (sizes[index, 0] + sizes[0, 0]) / 2 + 1
        later = other[0] + 2 * (other[1] - ego[1])
        apart = (sizes[index, 1] + sizes[0, 1]) / 2
        alongside = min(other[0], later) < reach and max(other[0], later) > -reach
        if alongside and abs(other[3] - ego[3]) > apart - _BERTH:
            if other[3] > ego[3]:
                high = min(high, other[3] + min(1.5 * other[4], 0.0) - apart - _BERTH)
            else:
                low = max(low, other[3] + max(1.5 * other[4], 0.0) + apart + _BERTH)
    target = min(max(centre, low), high) if low <= high else (low + high) / 2
    free = max((lane_high - lane_low - sizes[0, 1]) / 2 - 0.05, 0.0)
    return min(max(target, centre - free), centre + free)


@compiled_allocating
def lateral_bounds(
    ego: Array, width: float, road_width: float, intervals: Array, jerk: float, accel: float
) -> Array:
    """The road's edges and a car's heading, widened to admit straightening up from here."""
    bounds = np.empty((4, len(intervals)))
    lat, speed, acceleration, time = ego[3], ego[4], ego[5], 0.0
    for step in range(len(intervals)):
        interval = intervals[step]
        time += interval
        push = straighten(speed, acceleration, interval, jerk / 2, accel)
        if abs(acceleration + push * interval) > accel or min(lat, road_width - lat) < width:
            push = straighten(speed, acceleration, interval, jerk, accel)
        lat, speed, acceleration = coast(lat, speed, acceleration, push, interval)
        fastest = _STEEPEST_HEADING * max(ego[1] + min(ego[2], 0.0) * min(time, 2.0), 0.0)
        # An ego that starts over the edge line has time to come back.
        bounds[LAT_LOW, step] = min(width / 2, lat - _ROOM)
        bounds[LAT_HIGH, step] = max(road_width - width / 2, lat + _ROOM)
        bounds[LAT_SPEED_LOW, step] = min(-fastest, speed - _ROOM)
        bounds[LAT_SPEED_HIGH, step] = max(fastest, speed + _ROOM)
    return bounds


@compiled_allocating
def vehicles_in_corridor(
    states: Array, sizes: Array, lateral: Array, target: float, strict: bool
) -> Array:
    """(vehicles,) those ahead in the strip that the ``lateral`` plan (steps, 3) sweeps."""
    low, high = min(states[0, 3], target), max(states[0, 3], target)
    for step in range(len(lateral)):
        low, high = min(low, lateral[step, 0]), max(high, lateral[step, 0])
    inside = np.empty(len(states), np.bool_)
    for index in range(len(states)):
        ahead = states[index, 0] > (sizes[index, 0] + sizes[0, 0]) / 2
        apart = (sizes[index, 1] + sizes[0, 1]) / 2 + (_SIDE_MARGIN if ahead and strict else 0.0)
        inside[index] = states[index, 0] > 0 and low - apart < states[index, 3] < high + apart
    return inside


@compiled_allocating
def longitudinal_bounds(
    rule: StopRule,
    times: Array,
    states: Array,
    sizes: Array,
    paths: Array,
    plausible: Array,
    lateral: Array,
    entering: tuple[float, float],
    rear_rule: tuple[float, float],
    covered: Array,
    highest_jerk: float,
) -> Array:
    """The bounds of a ``LongitudinalProblem``.

    Args:
        lateral: (steps, 3) the lateral plan.
        entering: The sides of the lane that the ego is changing into; empty if they are
            equal. Its vehicles count from the first step on, those behind as a hard constraint.
        rear_rule: The time headway that is left to a vehicle behind, and for how many seconds it
            is not counted on to make room.
        covered: (vehicles,) leaders that the worst-case plan is known to stop behind.
    """
    steps = len(times)
    bounds, stop = np.empty((5, steps)), np.empty(steps)
    _smooth_stop(rule, times, states[0], highest_jerk, stop, bounds[SPEED_FLOOR])
    for step in range(steps):
        bounds[FRONT, step] = bounds[COMFORT, step] = UNBOUNDED
        bounds[REAR, step] = bounds[FOLLOWER, step] = -UNBOUNDED
    for index in range(1, len(states)):
        now = states[index]
        spacing = (sizes[index, 0] + sizes[0, 0]) / 2 + rule.clearance
        apart = (sizes[index, 1] + sizes[0, 1]) / 2 + _SIDE_MARGIN
        in_path = abs(now[3] - states[0, 3]) < apart - _SIDE_MARGIN
        in_new_lane = entering[0] <= now[3] < entering[1]
        for mode in range(plausible.shape[1]):
            if not plausible[index, mode]:
                continue
            met, ahead = False, now[0] > 0
            for step in range(steps):
                lon, lat = paths[index, mode, step, 0], paths[index, mode, step, 1]
                # A leader may yet stay where it is, whatever its lane-change mode says.
                stays = covered[index] and abs(now[3] - lateral[step, 0]) < apart
                if not (in_new_lane or stays or abs(lat - lateral[step, 0]) < apart):
                    continue
                merges = not (met or in_path or in_new_lane or covered[index])
                if merges and (lon > states[0, 1] * times[step]) != ahead:
                    break  # it passes or is passed first; a later decision deals with it
                met = True
                if ahead:
                    limit = lon - spacing
                    bounds[COMFORT, step] = min(bounds[COMFORT, step], limit - 1.5)
                    # The worst-case plan proves that this leader can be followed. The nominal
                    # plan's coarser grid, or a prediction worse than the worst case, must not
                    # undo that.
                    limit = max(limit, stop[step]) if covered[index] else limit
                    bounds[FRONT, step] = min(bounds[FRONT, step], limit)
                else:
                    lon = max(lon, now[0] + now[1] * min(times[step], rear_rule[1]))
                    merging = in_new_lane or (entering[0] < entering[1] and not in_path)
                    row = REAR if merging else FOLLOWER
                    least = lon + spacing + (rear_rule[0] if merging else rule.headway) * now[1]
                    bounds[row, step] = max(bounds[row, step], least)
    return bounds


@compiled
def _smooth_stop(
    rule: StopRule, times: Array, ego: Array, highest_jerk: float, reach: Array, floor: Array
) -> None:
    """Brake to rest on the nominal grid; record ``lon + headway * v``, and a floor for ``v``.

    The floor is zero unless the jerk limit makes the linear model overshoot the standstill.
    """
    lon, speed, acceleration, time = 0.0, ego[1], ego[2], 0.0
    for step in range(len(times)):
        interval, time = times[step] - time, times[step]
        # Ending sideways motion and coming to rest are the same manoeuvre.
        jerk = straighten(speed, acceleration, interval, rule.jerk, rule.braking)
        if step == 0:
            jerk = max(min(jerk, highest_jerk), hardest_jerk(rule, acceleration, interval))
        lon, speed, acceleration = coast(lon, speed, acceleration, jerk, interval)
        reach[step] = lon + rule.headway * speed + _ROOM
        floor[step] = min(speed, 0.0) - _ROOM
