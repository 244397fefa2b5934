"""Where a manoeuvre goes, how fast, and the least that it can cost."""

import math
from typing import Annotated

from controllers.safety import assumptions as assumed
from highd_env.models.bodies import EGO, FIRST_OTHER, NOBODY, Body
from highd_env.models.geometry import drift_range, follows, gap_ahead, side_gap
from highd_env.models.kinematics import Axis
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Record, Records

# What the worst-case plan must achieve.
NO_WORST_CASE = 0  # nothing
STOP = 1  # a stop behind every leader
STOP_OR_PASS = 2  # a stop behind those that the lateral plan does not get past in time
RECOVER = 3  # gently regaining a stop that is lost

_MOST_HURRY = 5.0  # m/s above the present speed, which keeps speeding up comfortable
_MERGING_GAIN = 1.5  # m/s that the ego gains on average while it merges
_PRESSING_TIME = 3.0  # s within which a follower on the ego's tail reaches the safety distance
_SPEED_RESPONSE = 2.8  # s: a reference this many seconds of braking below the speed brings it on

# How a slower vehicle far ahead is approached.
_EARLY_BRAKING = 1.0  # m/s²
_EARLY_TIME = 1.5  # s by which that braking begins early
_LEAST_CLOSING = 4.0  # m/s that the ego may always be faster
_LEAST_ROOM = 1.0  # m that the ego counts as having, where its room is a divisor

# A vehicle is alongside if it comes this near within this time.
_ALONGSIDE_GAP = 1.0  # m
_ALONGSIDE_TIME = 2.0  # s
_MARKING_GAP = 0.05  # m that the ego keeps inside its lane when it dodges


class Course(Record):
    """What a manoeuvre asks for."""

    # These are copied from the settings.
    headway: float  # s
    merge_headway: float  # s
    comfort_headway: float  # s
    patience: float  # s
    foresight: float  # s
    queue_speed: float  # m/s
    scenario_threshold: float  # a share of the likeliest scenario's probability
    contingency_threshold: float  # a probability

    # These follow from the settings.
    speed_weight: float  # the cost of being 1 m/s too slow over the whole horizon
    free_cost_along: Annotated[Floats, 3, 3]  # that of `free_cost`
    free_cost_across: Annotated[Floats, 3, 3]  # likewise

    # These depend on the rung of the ladder, and on the ego's commitment.
    demand: int  # what the worst-case plan must achieve
    strict: bool  # whether the safety distances are hard
    starting: bool  # whether no lane change is under way

    # `set_course` fills in the rest.
    lane_end: int  # the index of the end that the ego is merging for, or NOBODY
    right: float  # m: the lane's right marking
    left: float  # m: its left marking
    target: float  # m: the `lat` to make for
    entering: bool  # whether the ego's centre is not yet in the lane
    rear_headway: float  # s that a follower in a lane that is being entered is left
    rear_response: float  # s for which a follower is not counted on to make room
    lane_cost: float  # the price of the speed that the lane does not allow


@compiled
def set_course(
    courses: Records[Course],
    cars: Records[Body],
    right: float,
    left: float,
    wanted_speed: float,
    top_speed: float,
    lane_end: int,
) -> tuple[float, float, float]:
    """Fill in an array of one course, for the lane between ``right`` and ``left``.

    Returns its lateral target, its reference speed and a lower bound on its cost. That is infinite
    for a change into a queue, which gains little, or in front of a fast follower. ``lane_end`` is
    as in a ``Course``.
    """
    course = courses[0]
    ego = cars[EGO]
    course.lane_end = lane_end
    course.right = right
    course.left = left
    course.target = _dodge(ego, cars, right, left)
    course.entering = not is_in_lane(course, ego)
    course.rear_headway = course.headway
    course.rear_response = assumed.UNFORCED_FOLLOWER_RESPONSE
    if lane_end != NOBODY:  # the merge's own plan has chosen the moment and the speed
        course.rear_headway = assumed.MERGE_FOLLOWER_HEADWAY
        course.lane_cost = 0.0
        return course.target, wanted_speed, 0.0
    if course.starting and course.entering:
        # It needs more room behind than one under way, so that a small surprise does not undo it.
        course.rear_headway = course.merge_headway
        course.rear_response = math.inf
        is_queue = _slowest_ahead(course, cars) < course.queue_speed
        if course.strict and (is_queue or _would_be_caught_up(course, ego, cars)):
            return course.target, wanted_speed, math.inf

    speed, mean_speed = _lane_speeds(course, ego, cars, wanted_speed)
    speed = min(speed, max(top_speed, ego.v_lon - _SPEED_RESPONSE * _EARLY_BRAKING))
    if course.foresight > 0:
        speed = min(speed, ego.v_lon + _MOST_HURRY)
    course.lane_cost = course.speed_weight * (wanted_speed - mean_speed) ** 2
    along = _quadratic(course.free_cost_along, (0.0, ego.v_lon - speed, ego.a_lon))
    across = _quadratic(course.free_cost_across, (ego.lat - course.target, ego.v_lat, ego.a_lat))
    return course.target, speed, course.lane_cost + along + across


@compiled
def is_in_lane(course: Course, car: Body) -> bool:
    """Return whether a vehicle's centre is in the course's lane."""
    return course.right <= car.lat < course.left


@compiled
def _dodge(ego: Body, cars: Records[Body], right: float, left: float) -> float:
    """Return a lane's centre, or a place in the lane further from those who crowd it alongside."""
    low = -math.inf
    high = math.inf
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        reach = (car.length + ego.length) / 2 + _ALONGSIDE_GAP
        lon_later = car.lon + _ALONGSIDE_TIME * (car.v_lon - ego.v_lon)
        is_alongside = min(car.lon, lon_later) < reach and max(car.lon, lon_later) > -reach
        if is_alongside and side_gap(ego, car) > -assumed.WANTED_SIDE_MARGIN:
            rightmost, leftmost = drift_range(car, assumed.LIKELY_DRIFT_TIME, math.inf)
            apart = (car.width + ego.width) / 2
            if car.lat > ego.lat:
                high = min(high, rightmost - apart - assumed.WANTED_SIDE_MARGIN)
            else:
                low = max(low, leftmost + apart + assumed.WANTED_SIDE_MARGIN)

    centre = (right + left) / 2
    is_squeezed = low > high
    target = (low + high) / 2 if is_squeezed else min(max(centre, low), high)
    leeway = max((left - right - ego.width) / 2 - _MARKING_GAP, 0.0)
    return min(max(target, centre - leeway), centre + leeway)


@compiled
def _slowest_ahead(course: Course, cars: Records[Body]) -> float:
    """Return the least speed that a vehicle ahead in the lane will soon have."""
    slowest = math.inf
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        if car.lon > 0 and is_in_lane(course, car):
            speed_soon = car.v_lon + assumed.QUEUE_TIME * min(car.a_lon, 0.0)
            slowest = min(slowest, max(speed_soon, 0.0))
    return slowest


@compiled
def _would_be_caught_up(course: Course, ego: Body, cars: Records[Body]) -> bool:
    """Return whether a faster vehicle in the lane would be on the ego's tail within foresight."""
    if course.foresight == 0:
        return False
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        closing = car.v_lon - ego.v_lon - _MERGING_GAIN
        if car.lon < 0 and closing > 0 and is_in_lane(course, car):
            needed = course.rear_headway * car.v_lon + closing * course.foresight
            if gap_ahead(car, ego) < needed:
                return True
    return False


@compiled
def _lane_speeds(
    course: Course, ego: Body, cars: Records[Body], wanted_speed: float
) -> tuple[float, float]:
    """Return the speed to drive at now in the lane, and the mean that it allows over foresight."""
    if course.foresight == 0:
        return wanted_speed, wanted_speed
    speed_now = max(wanted_speed, _pressed_speed(ego, cars))
    mean_speed = wanted_speed
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        if car.lon > 0 and is_in_lane(course, car):
            its_speed = max(car.v_lon, 0.0)
            closing = ego.v_lon - its_speed
            room = gap_ahead(ego, car) - course.comfort_headway * its_speed
            early_room = max(room - _EARLY_TIME * closing, 0.0)
            early_closing = math.sqrt(2 * _EARLY_BRAKING * early_room)
            early_speed = its_speed + max(early_closing, _LEAST_CLOSING)
            # Where that is already too late, steady braking will do.
            steady_braking = max(closing, 0.0) ** 2 / (2 * max(room, _LEAST_ROOM))
            steady_speed = ego.v_lon - _SPEED_RESPONSE * steady_braking
            speed_now = min(speed_now, max(early_speed, steady_speed))
            mean_speed = min(mean_speed, its_speed + max(room, 0.0) / course.foresight)
    return speed_now, mean_speed


@compiled
def _pressed_speed(ego: Body, cars: Records[Body]) -> float:
    """Return the speed that a follower on its tail keeps the ego from giving up, or else 0."""
    pressed = 0.0
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        reach = _PRESSING_TIME * (car.v_lon - ego.v_lon) + assumed.HEADWAY * car.v_lon
        if follows(car, ego) and gap_ahead(car, ego) < reach:
            pressed = max(pressed, min(car.v_lon, ego.v_lon))
    return pressed


@compiled
def _quadratic(matrix: Array, error: Axis) -> float:
    """Return eᵀPe for an error e (3,) and a matrix P (3, 3)."""
    total = 0.0
    for row in range(3):
        for column in range(3):
            total += error[row] * matrix[row, column] * error[column]
    return total
