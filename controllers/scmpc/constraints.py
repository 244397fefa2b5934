"""From predicted scenarios to bounds on the ego's plan, with one function for each rule.

One plan serves all scenarios, so they reduce to the tightest bound at each step. A ``lateral`` plan
is (steps,) positions at the grid's ``times``.
"""

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules
from controllers.safety.worst_case import hardest_jerk, worst_room
from controllers.scmpc.course import Course, is_in_lane
from controllers.scmpc.problems import ACROSS_ROWS, UNBOUNDED, Across, Along
from highd_env.models.bodies import NOBODY, Body
from highd_env.models.geometry import gap_ahead, side_gap
from highd_env.models.kinematics import coast
from highd_env.models.steering import GENTLE_HEADING, straighten
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records
from predictors.records import LAT, LON

_COMFORT_GAP = 1.5  # m beyond the comfortable headway
_MAKING_ROOM = 1.5  # m/s² with which the ego speeds up for a follower, at most
_SLOWING_TIME = 2.0  # s for which the ego's present braking lowers its sideways speed limit
_LEEWAY = (
    0.01  # m or m/s around a plan that is known to be feasible, so that it is not the only one
)


@compiled_allocating
def lateral_bounds(rules: Rules, ego: Body, markings: Array, intervals: Array) -> Array:
    """Return an ``AcrossProblem``'s bounds (4, steps): the road's edges and a gentle heading.

    They are widened to admit straightening up from here, so an ego that starts over the edge line
    has time to come back.
    """
    bounds = np.empty((ACROSS_ROWS, len(intervals)))
    right_edge = markings[0]
    left_edge = markings[-1]
    grip = rules.spare_grip  # which leaves the stop all of its braking
    lat = ego.lat
    speed = ego.v_lat
    acceleration = ego.a_lat
    time = 0.0
    for step in range(len(intervals)):
        interval = intervals[step]
        time += interval
        # It straightens up at half of the jerk limit, unless that will not do.
        jerk = straighten(speed, acceleration, interval, rules.jerk_lat / 2, grip)
        is_near_edge = min(lat - right_edge, left_edge - lat) < ego.width
        if is_near_edge or abs(acceleration + jerk * interval) > grip:
            jerk = straighten(speed, acceleration, interval, rules.jerk_lat, grip)
        lat, speed, acceleration = coast(lat, speed, acceleration, jerk, interval)

        forward_speed = ego.v_lon + min(ego.a_lon, 0.0) * min(time, _SLOWING_TIME)
        fastest = GENTLE_HEADING * max(forward_speed, 0.0)
        bounds[Across.LOW, step] = min(right_edge + ego.width / 2, lat - _LEEWAY)
        bounds[Across.HIGH, step] = max(left_edge - ego.width / 2, lat + _LEEWAY)
        bounds[Across.SPEED_LOW, step] = min(-fastest, speed - _LEEWAY)
        bounds[Across.SPEED_HIGH, step] = max(fastest, speed + _LEEWAY)
    return bounds


@compiled
def mark_leaders(
    course: Course, ego: Body, cars: Records[Body], lateral: Array, leaders: Array
) -> None:
    """Set ``leaders`` (vehicles,) for those ahead in the strip that the lateral plan sweeps."""
    right = min(ego.lat, course.target)
    left = max(ego.lat, course.target)
    for lat in lateral:
        right = min(right, lat)
        left = max(left, lat)
    for index in range(len(cars)):
        car = cars[index]
        apart = (car.width + ego.width) / 2
        if course.strict and gap_ahead(ego, car) > 0:
            apart += assumed.PREDICTED_SIDE_MARGIN
        leaders[index] = car.lon > 0 and right - apart < car.lat < left + apart


@compiled
def gets_past(rules: Rules, ego: Body, leader: Body, lateral: Array, times: Array) -> bool:
    """Return whether the lateral plan is out of a leader's way in time, if it does its worst."""
    apart = (leader.width + ego.width) / 2 + 2 * assumed.PREDICTED_SIDE_MARGIN
    last = len(times) - 1
    for step in range(last, -1, -1):
        if abs(lateral[step] - leader.lat) < apart:
            if step == last:
                return False
            clear_time = times[step + 1]
            room = worst_room(rules, ego, leader, rules.leader_braking, clear_time)
            return ego.v_lon * clear_time < room
    return True


@compiled
def start_bounds(
    rules: Rules, ego: Body, times: Array, highest_jerk: float, bounds: Array, stop: Array
) -> None:
    """Open the ``bounds`` of an ``AlongProblem``, and brake to rest on the nominal grid.

    ``stop`` (steps,) receives that stop's ``lon + headway * v``. The floor for ``v`` is zero unless
    the jerk limit makes the linear model overshoot the standstill.
    """
    lon = 0.0
    speed = ego.v_lon
    acceleration = ego.a_lon
    time = 0.0
    for step in range(len(times)):
        interval = times[step] - time
        time = times[step]
        # Ending sideways motion and coming to rest are the same manoeuvre.
        jerk = straighten(speed, acceleration, interval, rules.jerk_lon, rules.braking)
        jerk = min(jerk, (rules.accel_lon - acceleration) / interval)
        if step == 0:
            jerk = max(min(jerk, highest_jerk), hardest_jerk(rules, acceleration, interval))
        lon, speed, acceleration = coast(lon, speed, acceleration, jerk, interval)
        stop[step] = lon + rules.headway * speed + _LEEWAY
        bounds[Along.SPEED_FLOOR, step] = min(speed, 0.0) - _LEEWAY
        bounds[Along.FRONT, step] = bounds[Along.COMFORT, step] = UNBOUNDED
        bounds[Along.REAR, step] = bounds[Along.FOLLOWER, step] = -UNBOUNDED


@compiled
def mark_shared_steps(
    course: Course,
    ego: Body,
    car: Body,
    is_covered: bool,
    path: Array,
    lateral: Array,
    times: Array,
    shared: Array,
) -> None:
    """Set ``shared`` (steps,) where a vehicle's predicted ``path`` (steps, 2) is in the ego's way.

    The vehicles of a lane that is being entered are so from the first step. A covered one, which
    the worst-case plan stops behind, may yet stay where it is whatever its mode says. One that
    passes or is passed before it merges is left to a later decision.
    """
    apart = (car.width + ego.width) / 2 + assumed.PREDICTED_SIDE_MARGIN
    is_in_new_lane = course.entering and is_in_lane(course, car)
    has_merged = is_in_new_lane or is_covered or side_gap(ego, car) < 0
    has_passed = False
    for step in range(len(times)):
        may_stay_in_way = is_covered and abs(car.lat - lateral[step]) < apart
        moves_in_way = abs(path[step, LAT] - lateral[step]) < apart
        is_in_way = is_in_new_lane or may_stay_in_way or moves_in_way
        if is_in_way and not has_merged:
            has_merged = True
            is_ahead_now = car.lon > 0
            is_ahead_then = path[step, LON] > ego.v_lon * times[step]
            has_passed = is_ahead_then != is_ahead_now
        shared[step] = is_in_way and not has_passed


@compiled
def keep_behind(
    rules: Rules,
    course: Course,
    ego: Body,
    car: Body,
    lon: float,
    time: float,
    least_front: float,
    bounds: Array,
) -> None:
    """Tighten one step's ``bounds`` (5,) for a vehicle ahead that is at ``lon`` after ``time``.

    A gap that the ego has inherited, and that is too short, may be opened gradually. ``FRONT`` is
    not set below ``least_front``.
    """
    front = lon - (car.length + ego.length) / 2 - rules.clearance
    comfort = front - _COMFORT_GAP
    room = gap_ahead(ego, car) - rules.clearance
    is_inherited = side_gap(ego, car) < 0 or (room > 0 and not course.entering)
    if is_inherited:
        comfort_shortfall = course.comfort_headway * ego.v_lon + _COMFORT_GAP - room
        comfort += _tolerated(course, comfort_shortfall, time)
        if not course.strict:
            safety_shortfall = rules.headway * ego.v_lon - max(room, 0.0)
            front += _tolerated(course, safety_shortfall, time)
    if course.lane_end == NOBODY:  # a merge leaves the spare room to its follower
        bounds[Along.COMFORT] = min(bounds[Along.COMFORT], comfort)
    bounds[Along.FRONT] = min(bounds[Along.FRONT], max(front, least_front))


@compiled
def _tolerated(course: Course, shortfall: float, time: float) -> float:
    """Return the part of a present shortfall (m) that is still put up with after ``time``."""
    opening_time = 2 * course.patience  # half of it is made up within `patience`
    if time >= opening_time:
        return 0.0
    return max(shortfall, 0.0) * (1 - time / opening_time)


@compiled
def keep_ahead(
    rules: Rules, course: Course, ego: Body, car: Body, lon: float, time: float, bounds: Array
) -> None:
    """Tighten one step's ``bounds`` (5,) for a vehicle behind that is at ``lon`` after ``time``.

    The bound is hard if the ego merges in front of it, and otherwise soft.
    """
    unyielding_lon = car.lon + car.v_lon * min(time, course.rear_response)
    rear = max(lon, unyielding_lon) + (car.length + ego.length) / 2 + rules.clearance
    merges_in_front = course.entering and (is_in_lane(course, car) or side_gap(ego, car) >= 0)
    if merges_in_front:
        least = rear + course.rear_headway * car.v_lon
        bounds[Along.REAR] = max(bounds[Along.REAR], least)
    else:
        # The ego makes room for a follower, but does not flee from one.
        furthest = (ego.v_lon + _MAKING_ROOM * time / 2) * time
        least = min(rear + rules.headway * car.v_lon, furthest)
        bounds[Along.FOLLOWER] = max(bounds[Along.FOLLOWER], least)
