"""The nearest action after which the ego can still straighten up in free space, and stop."""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety import worst_case
from highd_env.models.geometry import drift_range, gap_ahead, needed_braking, side_gap
from highd_env.models.kinematics import advance, braking_distance
from highd_env.models.lanes import is_in, lanes_of
from highd_env.models.steering import straighten
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

Action = tuple[float, float]

_LOST, _HARMLESS = 0.5, 0.8  # m past the stop; m/s² that the leaders call for as they are
_GRID = 20  # steps from no steering to full


@compiled_allocating
def has_stop(rules: Record, cars: Array) -> bool:
    """Whether the ego can stop behind the vehicles that are in line with it."""
    return _overshoot(rules, cars, _leaders_in(cars, cars[0].lat, cars[0].lat)) <= _LOST


@compiled
def _backup(rules: Record, speed: float, acceleration: float) -> float:
    return straighten(speed, acceleration, rules.dt, rules.jerk_lat, rules.spare_grip)


@compiled
def _sweep(rules: Record, ego: Record, jerk: float) -> tuple[float, float]:
    """The lateral range that the ego covers if it straightens up after a first ``jerk``."""
    lat, speed, accel = ego.lat, ego.v_lat, ego.a_lat
    low = high = lat
    for _ in range(math.ceil(10 / rules.dt)):
        for _half in range(2):
            lat, speed, accel = advance(lat, speed, accel, jerk, rules.dt / 2, rules.accel_lat)
            low, high = min(low, lat), max(high, lat)
        if abs(speed) + abs(accel) < 1e-4:
            break
        jerk = _backup(rules, speed, accel)
    return low, high


@compiled_allocating
def _is_too_near(rules: Record, cars: Array, index: int) -> bool:
    """Whether it would be unsafe to be in line with a vehicle."""
    ego, car = cars[0], cars[index]
    if car.lon <= 0:
        # It must be able to stop behind an ego that brakes fully as soon as it has merged.
        speed = car.v_lon + max(car.a_lon, 0.0) * assumed.SAFE_FOLLOWER_RESPONSE
        braking = max(assumed.SAFE_FOLLOWER_BRAKING, rules.leader_braking)
        stopping = braking_distance(speed, 0.0, braking)
        stopping -= braking_distance(ego.v_lon, 0.0, rules.braking)
        needed = max(speed * assumed.SAFE_FOLLOWER_RESPONSE + stopping, 0.3 * speed)
        return gap_ahead(car, ego) < assumed.SAFE_FOLLOWER_GAP + needed
    return gap_ahead(ego, car) < 0 or _overshoot(rules, cars, 1 << index) > 0


@compiled_allocating
def free_strip(
    rules: Record, cars: Array, markings: Array, road_width: float
) -> tuple[float, float]:
    """Where the ego's centre may be: on the road, and out of lanes whose vehicles are too near."""
    ego, half, lanes = cars[0], cars[0].width / 2, lanes_of(markings)
    low, high = max(lanes.right.right, 0.0) + half, min(lanes.left.left, road_width) - half
    for index in range(1, len(cars)):
        car = cars[index]
        right, left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
        apart, least, most = half + car.width / 2 + assumed.UNPREDICTED_SIDE_MARGIN, low, high
        if car.lat > ego.lat:
            most = min(high, right - apart)
            most = min(most, lanes.own.left - half) if is_in(lanes.left, car.lat) else most
        else:
            least = max(low, left + apart)
            least = max(least, lanes.own.right + half) if is_in(lanes.right, car.lat) else least
        narrows = (side_gap(ego, car) >= 0) & ((least > low) | (most < high))
        if narrows and _is_too_near(rules, cars, index):
            low, high = least, most
    return low, high


@compiled
def _leaders_in(cars: Array, low: float, high: float) -> int:
    """A bit for each vehicle ahead that is in the way of an ego in a lateral range."""
    ego, leaders = cars[0], 0
    for index in range(1, len(cars)):
        car = cars[index]
        right, left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
        apart = (ego.width + car.width + assumed.UNPREDICTED_SIDE_MARGIN) / 2
        is_leader = (gap_ahead(ego, car) > 0) & (right - apart < high) & (left + apart > low)
        leaders |= int(is_leader) << index
    return leaders


@compiled_allocating
def _as_mask(leaders: int, count: int) -> Array:
    mask = np.empty(count, np.bool_)
    for index in range(count):
        mask[index] = leaders >> index & 1
    return mask


@compiled_allocating
def _overshoot(rules: Record, cars: Array, leaders: int) -> float:
    """By how far full braking misses the stop behind the ``leaders``."""
    limits = worst_case.stop_limits(rules, cars, _as_mask(leaders, len(cars)))
    hardest = worst_case.hardest_jerk(rules, cars[0].a_lon, rules.dt)
    return worst_case.overshoot(rules, cars[0], limits, hardest)


@compiled_allocating
def _highest_jerk(rules: Record, cars: Array, leaders: int, wanted: float) -> tuple[float, float]:
    """``highest_safe_jerk``, but no bound at all if the ``wanted`` jerk is safe.

    A stop that is lost, with no harm in sight, is regained gently.
    """
    ego, mask, urgency = cars[0], _as_mask(leaders, len(cars)), 0.0
    limits = worst_case.stop_limits(rules, cars, mask)
    wanted = max(wanted, worst_case.hardest_jerk(rules, ego.a_lon, rules.dt))
    if worst_case.overshoot(rules, ego, limits, wanted) <= 0:
        return math.inf, 0.0
    highest, excess = worst_case.highest_safe_jerk(rules, ego, limits)
    for index in range(len(cars) if excess > _LOST else 0):
        if mask[index]:
            urgency = max(urgency, needed_braking(ego, cars[index], gap_ahead(ego, cars[index])))
    if excess > _LOST and urgency < _HARMLESS:
        gentle = worst_case.recovery_jerk(rules, cars, mask)
        highest = highest if math.isnan(gentle) else gentle
    return highest, excess


@compiled
def _fits(rules: Record, ego: Record, steer: float, strip: tuple[float, float]) -> bool:
    right, left = _sweep(rules, ego, steer * rules.jerk_lat)
    return right >= strip[0] - 1e-9 and left <= strip[1] + 1e-9


@compiled
def _first_fit(
    rules: Record, ego: Record, across: float, backup: float, strip: tuple[float, float]
) -> float:
    """``across`` if that keeps the ego in the strip, or else the nearest point of the grid that
    does, on the way to the ``backup``, or else that."""
    if _fits(rules, ego, across, strip):
        return across
    side, steer = math.copysign(1.0, backup - across), backup
    near, far = math.floor(side * across * _GRID), math.ceil(side * backup * _GRID)
    while far - near > 1:
        middle = (near + far) // 2
        if _fits(rules, ego, side * middle / _GRID, strip):
            far, steer = middle, side * middle / _GRID
        else:
            near = middle
    return steer


@compiled_allocating
def nearest_stop(
    rules: Record, cars: Array, markings: Array, road_width: float, wanted: Action
) -> Action:
    """Search the lateral action on a grid; the longitudinal one is then exact."""
    ego, (along, across) = cars[0], wanted
    backup = _backup(rules, ego.v_lat, ego.a_lat) / rules.jerk_lat
    low, high = free_strip(rules, cars, markings, road_width)
    # Where even the backup breaks a rule, an action need only be no worse than the backup.
    backup_low, backup_high = _sweep(rules, ego, backup * rules.jerk_lat)
    strip = min(low, backup_low), max(high, backup_high)
    leaders = _leaders_in(cars, backup_low, backup_high)
    highest, excess = _highest_jerk(rules, cars, leaders, along * rules.jerk_lon)
    allowed_excess, in_line = max(excess, 0.0), _leaders_in(cars, ego.lat, ego.lat)
    within_sight = worst_case.within_sight_jerk(rules, cars)

    best, least, nearest = wanted, math.inf, _first_fit(rules, ego, across, backup, strip)
    for turn in range(2 + 2 * _GRID + 1):  # the two likeliest, and then the grid
        steer = (nearest, backup)[turn] if turn < 2 else (turn - 2 - _GRID) / _GRID
        if not (nearest - across) ** 2 <= (steer - across) ** 2 < least:
            continue
        right, left = _sweep(rules, ego, steer * rules.jerk_lat)
        if right < strip[0] - 1e-9 or left > strip[1] + 1e-9:
            continue
        before, leaders = leaders, _leaders_in(cars, right, left)
        if leaders != before:
            highest, excess = _highest_jerk(rules, cars, leaders, along * rules.jerk_lon)
        push = min(along, min(highest, within_sight) / rules.jerk_lon)
        distance = (steer - across) ** 2 + (push - along) ** 2
        if excess <= allowed_excess + 1e-9 and distance < least:
            best, least = (push, steer), distance
            if steer == nearest and leaders == in_line:
                break  # no other steering has fewer leaders
    return best
