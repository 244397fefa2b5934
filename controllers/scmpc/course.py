"""Where a manoeuvre goes, how fast, and the least that it can cost.

Python passes records in arrays, which is far quicker: ``courses`` has one ``COURSE``.
"""

import math

from controllers.safety import assumptions as assumed
from controllers.scmpc.constraints import dodge
from highd_env.models.geometry import gap_ahead
from highd_env.models.kinematics import Axis
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

_MOST_HURRY = 5.0  # m/s above the present speed, which keeps speeding up comfortable
_MERGING_GAIN = 1.5  # m/s that the ego gains on average while it merges
_SPEED_RESPONSE = 2.8  # s: a reference this many seconds of braking below the speed brings it on
_EARLY_BRAKING, _EARLY_TIME = 1.0, 1.5  # m/s², s: how a slower vehicle far ahead is approached


@compiled
def set_course(
    courses: Array, cars: Array, right: float, left: float, wanted: float, top_speed: float
) -> tuple[float, float, float]:
    """Fill in the course for a lane. Returns its target, its speed and a lower bound on its cost.

    That is infinite for a change into a queue, which gains little, or before a fast follower.
    """
    course, ego = courses[0], cars[0]
    course.right, course.left, course.target = right, left, dodge(cars, right, left)
    course.entering = not right <= ego.lat < left
    course.rear_headway, course.rear_response = course.headway, assumed.UNFORCED_FOLLOWER_RESPONSE
    if course.starting and course.entering:
        # It needs more room behind than one under way, so that a small surprise does not undo it.
        course.rear_headway, course.rear_response = course.merge_headway, math.inf
        is_queue = _slowest_ahead(course, cars) < course.queue_speed
        if course.strict and (is_queue or _is_caught_up(course, cars)):
            return course.target, wanted, math.inf
    speed, mean = _lane_speeds(course, cars, wanted)
    speed = min(speed, max(top_speed, ego.v_lon - _SPEED_RESPONSE * _EARLY_BRAKING))
    speed = min(speed, ego.v_lon + _MOST_HURRY) if course.foresight else speed
    course.lane_cost = course.speed_weight * (wanted - mean) ** 2
    along = _quadratic(course.free_costs[0], (0.0, ego.v_lon - speed, ego.a_lon))
    across = _quadratic(course.free_costs[1], (ego.lat - course.target, ego.v_lat, ego.a_lat))
    return course.target, speed, course.lane_cost + along + across


@compiled
def _quadratic(matrix: Array, error: Axis) -> float:
    total = 0.0
    for row in range(3):
        for column in range(3):
            total += error[row] * matrix[row, column] * error[column]
    return total


@compiled
def _is_caught_up(course: Record, cars: Array) -> bool:
    """Whether a faster vehicle in a lane would be on the ego's tail within ``foresight`` s."""
    ego, is_caught = cars[0], False
    for index in range(1, len(cars) if course.foresight > 0 else 0):
        car, closing = cars[index], cars[index].v_lon - ego.v_lon - _MERGING_GAIN
        if car.lon < 0 and closing > 0 and course.right <= car.lat < course.left:
            is_caught |= (
                gap_ahead(car, ego) < course.rear_headway * car.v_lon + closing * course.foresight
            )
    return is_caught


@compiled
def _lane_speeds(course: Record, cars: Array, desired: float) -> tuple[float, float]:
    """The speed to drive at now in a lane, and the mean that it allows over ``foresight`` s."""
    ego, now, mean = cars[0], desired, desired
    for index in range(1, len(cars) if course.foresight > 0 else 0):
        car, speed = cars[index], max(cars[index].v_lon, 0.0)
        if car.lon > 0 and course.right <= car.lat < course.left:
            room = gap_ahead(ego, car) - course.comfort_headway * speed
            ahead = max(room - _EARLY_TIME * (ego.v_lon - speed), 0.0)
            early = speed + max(math.sqrt(2 * _EARLY_BRAKING * ahead), 4.0)
            # Where that is already too late, steady braking will do.
            steady = max(ego.v_lon - speed, 0.0) ** 2 / (2 * max(room, 1.0))
            now = min(now, max(early, ego.v_lon - _SPEED_RESPONSE * steady))
            mean = min(mean, speed + max(room, 0.0) / course.foresight)
    return now, mean


@compiled
def _slowest_ahead(course: Record, cars: Array) -> float:
    """The least speed that a vehicle ahead in a lane will soon have."""
    slowest = math.inf
    for index in range(1, len(cars)):
        car = cars[index]
        if car.lon > 0 and course.right <= car.lat < course.left:
            slowest = min(slowest, max(car.v_lon + assumed.QUEUE_TIME * min(car.a_lon, 0.0), 0.0))
    return slowest
