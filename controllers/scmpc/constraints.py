"""From predicted scenarios to bounds on the ego's plan, with one function for each rule.

One plan serves all scenarios, so they reduce to the tightest bound at each step. ``cars`` are
``VEHICLE`` records with the ego first, and a ``lateral`` plan is (steps,) positions.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.worst_case import hardest_jerk, worst_room
from controllers.scmpc.problems import UNBOUNDED, Across, Along
from highd_env.models.geometry import drift_range, gap_ahead, side_gap
from highd_env.models.kinematics import coast
from highd_env.models.steering import GENTLE_HEADING, straighten
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled, compiled_allocating

# What a manoeuvre asks for. It makes for `target` in the lane between `right` and `left`, and is
# `entering` that lane unless the ego's centre is there already. A follower there is left
# `rear_headway`, and is not counted on to make room for `rear_response` seconds. It pays
# `lane_cost` for what the lane allows. `demand` is what the worst-case plan must achieve,
# and `free_costs` are those of `free_cost` along and across. The rest is copied from the settings.
COURSE = record(
    ("free_costs", "f8", (2, 3, 3)),
    floats="target right left rear_headway rear_response lane_cost speed_weight headway "
    "merge_headway comfort_headway patience foresight queue_speed scenario_threshold "
    "contingency_threshold",
    ints="demand",
    flags="entering strict starting",
)

_COMFORT_GAP = 1.5  # m
_MAKING_ROOM = 1.5  # m/s²
_ROOM = 0.01  # left around a plan that is known to be feasible, so that it is not the only one


@compiled
def dodge(cars: Array, right: float, left: float) -> float:
    """A lane's centre, or a place in the lane further from vehicles that crowd it alongside."""
    ego, centre, low, high = cars[0], (right + left) / 2, -math.inf, math.inf
    for index in range(1, len(cars)):
        car = cars[index]
        reach, apart = (car.length + ego.length) / 2 + 1, (car.width + ego.width) / 2
        later = car.lon + 2 * (car.v_lon - ego.v_lon)
        alongside = min(car.lon, later) < reach and max(car.lon, later) > -reach
        if alongside and side_gap(ego, car) > -assumed.WANTED_SIDE_MARGIN:
            rightmost, leftmost = drift_range(car, assumed.LIKELY_DRIFT_TIME, math.inf)
            if car.lat > ego.lat:
                high = min(high, rightmost - apart - assumed.WANTED_SIDE_MARGIN)
            else:
                low = max(low, leftmost + apart + assumed.WANTED_SIDE_MARGIN)
    target = min(max(centre, low), high) if low <= high else (low + high) / 2
    free = max((left - right - ego.width) / 2 - 0.05, 0.0)
    return min(max(target, centre - free), centre + free)


@compiled_allocating
def lateral_bounds(rules: Record, cars: Array, road_width: float, intervals: Array) -> Array:
    """The road's edges and a car's heading, widened to admit straightening up from here."""
    bounds, ego = np.empty((4, len(intervals))), cars[0]
    jerk, accel = rules.jerk_lat, rules.spare_grip  # which leaves the stop all of its braking
    lat, speed, acceleration, time = ego.lat, ego.v_lat, ego.a_lat, 0.0
    for step in range(len(intervals)):
        interval = intervals[step]
        time += interval
        push = straighten(speed, acceleration, interval, jerk / 2, accel)
        if abs(acceleration + push * interval) > accel or min(lat, road_width - lat) < ego.width:
            push = straighten(speed, acceleration, interval, jerk, accel)
        lat, speed, acceleration = coast(lat, speed, acceleration, push, interval)
        fastest = GENTLE_HEADING * max(ego.v_lon + min(ego.a_lon, 0.0) * min(time, 2.0), 0.0)
        # An ego that starts over the edge line has time to come back.
        bounds[Across.LOW, step] = min(ego.width / 2, lat - _ROOM)
        bounds[Across.HIGH, step] = max(road_width - ego.width / 2, lat + _ROOM)
        bounds[Across.SPEED_LOW, step] = min(-fastest, speed - _ROOM)
        bounds[Across.SPEED_HIGH, step] = max(fastest, speed + _ROOM)
    return bounds


@compiled
def mark_leaders(course: Record, cars: Array, lateral: Array, leaders: Array) -> None:
    """Set ``leaders`` (vehicles,) for those ahead in the strip that the lateral plan sweeps."""
    ego = cars[0]
    low, high = min(ego.lat, course.target), max(ego.lat, course.target)
    for lat in lateral:
        low, high = min(low, lat), max(high, lat)
    for index in range(len(cars)):
        car = cars[index]
        margin = assumed.PREDICTED_SIDE_MARGIN if course.strict and gap_ahead(ego, car) > 0 else 0.0
        apart = (car.width + ego.width) / 2 + margin
        leaders[index] = car.lon > 0 and low - apart < car.lat < high + apart


@compiled
def gets_past(rules: Record, ego: Record, leader: Record, lateral: Array, times: Array) -> bool:
    """Whether the lateral plan is out of a leader's way in time, even if it does its worst."""
    apart = (leader.width + ego.width) / 2 + 2 * assumed.PREDICTED_SIDE_MARGIN
    for step in range(len(times) - 1, -1, -1):
        if abs(lateral[step] - leader.lat) < apart:
            if step == len(times) - 1:
                return False
            clear = times[step + 1]
            return ego.v_lon * clear < worst_room(rules, ego, leader, clear)
    return True


@compiled
def start_bounds(
    rules: Record, ego: Record, times: Array, highest_jerk: float, bounds: Array, stop: Array
) -> None:
    """Open the ``bounds`` of an ``AlongProblem``, and brake to rest on the nominal grid.

    ``stop`` receives that stop's ``lon + headway * v``. The floor for ``v`` is zero unless the jerk
    limit makes the linear model overshoot the standstill.
    """
    lon, speed, acceleration, time = 0.0, ego.v_lon, ego.a_lon, 0.0
    for step in range(len(times)):
        interval, time = times[step] - time, times[step]
        # Ending sideways motion and coming to rest are the same manoeuvre.
        jerk = straighten(speed, acceleration, interval, rules.jerk_lon, rules.braking)
        jerk = min(jerk, (rules.accel_lon - acceleration) / interval)
        if step == 0:
            jerk = max(min(jerk, highest_jerk), hardest_jerk(rules, acceleration, interval))
        lon, speed, acceleration = coast(lon, speed, acceleration, jerk, interval)
        stop[step] = lon + rules.headway * speed + _ROOM
        bounds[Along.SPEED_FLOOR, step] = min(speed, 0.0) - _ROOM
        bounds[Along.FRONT, step] = bounds[Along.COMFORT, step] = UNBOUNDED
        bounds[Along.REAR, step] = bounds[Along.FOLLOWER, step] = -UNBOUNDED


@compiled
def mark_shared_steps(
    course: Record,
    ego: Record,
    car: Record,
    covered: bool,
    path: Array,
    lateral: Array,
    times: Array,
    shared: Array,
) -> None:
    """Set ``shared`` (steps,) where a vehicle's predicted ``path`` (steps, 2) is in the ego's way.

    The vehicles of a lane that is being entered are so from the first step. A ``covered`` one,
    which the worst-case plan stops behind, may yet stay where it is whatever its mode says. One
    that passes or is passed before it merges is left to a later decision.
    """
    apart = (car.width + ego.width) / 2 + assumed.PREDICTED_SIDE_MARGIN
    in_new_lane = _is_in_new_lane(course, car)
    met, dropped = in_new_lane or covered or side_gap(ego, car) < 0, False
    for step in range(len(times)):
        lon, lat = path[step, 0], path[step, 1]
        stays = covered and abs(car.lat - lateral[step]) < apart
        shared[step] = in_new_lane or stays or abs(lat - lateral[step]) < apart
        if shared[step] and not met:
            met, dropped = True, (lon > ego.v_lon * times[step]) != (car.lon > 0)
        shared[step] &= not dropped


@compiled
def _is_in_new_lane(course: Record, car: Record) -> bool:
    return course.entering and course.right <= car.lat < course.left


@compiled
def _grace(course: Record, shortfall: float, time: float) -> float:
    """The part of a present shortfall (m) that is still put up with after ``time``."""
    return max(shortfall, 0.0) * (1 - time / course.patience) if time < course.patience else 0.0


@compiled
def keep_behind(
    rules: Record,
    course: Record,
    ego: Record,
    car: Record,
    lon: float,
    time: float,
    least: float,
    bounds: Array,
) -> None:
    """Tighten one step's ``bounds`` (5,) for a vehicle ahead that is then at ``lon``.

    The hard bound is not set below ``least``.
    """
    limit = lon - (car.length + ego.length) / 2 - rules.clearance
    room = gap_ahead(ego, car) - rules.clearance
    inherited = side_gap(ego, car) < 0 or (room > 0 and not course.entering)
    cramped = course.comfort_headway * ego.v_lon + _COMFORT_GAP - room
    eased = limit - _COMFORT_GAP + inherited * _grace(course, cramped, time / 2)
    bounds[Along.COMFORT] = min(bounds[Along.COMFORT], eased)
    if inherited and not course.strict:
        limit += _grace(course, rules.headway * ego.v_lon - max(room, 0.0), time / 2)
    bounds[Along.FRONT] = min(bounds[Along.FRONT], max(limit, least))


@compiled
def keep_ahead(
    rules: Record, course: Record, ego: Record, car: Record, lon: float, time: float, bounds: Array
) -> None:
    """The same for a vehicle behind: hard if the ego merges in front of it, and otherwise soft."""
    lon = max(lon, car.lon + car.v_lon * min(time, course.rear_response))
    merging = _is_in_new_lane(course, car) or (course.entering and side_gap(ego, car) >= 0)
    headway = course.rear_headway if merging else rules.headway
    least = lon + (car.length + ego.length) / 2 + rules.clearance + headway * car.v_lon
    row = Along.REAR if merging else Along.FOLLOWER
    if not merging:  # it makes room for a follower, but does not flee from one
        least = min(least, (ego.v_lon + _MAKING_ROOM * time / 2) * time)
    bounds[row] = max(bounds[row], least)
