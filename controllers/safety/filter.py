"""The worst-case plan as a safety filter for any agent: stop, or get out of the way.

An action is safe if, after it, the ego can still straighten up on the road without entering
occupied space, and stop behind everything in the strip that it sweeps while doing so. Where no
straight course avoids contact any more, it is safe if an escape is left.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety import escapes, worst_case
from controllers.safety.threats import CRASH, STEP, STEPS, follows, forecast, risk_from, total_risk
from highd_env.models.geometry import drift_range, gap_ahead, needed_braking, side_gap
from highd_env.models.kinematics import advance, braking_distance, drive
from highd_env.models.lanes import is_in, lanes_of
from highd_env.models.steering import straighten
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_allocating

Action = tuple[float, float]

_LOST, _HARMLESS = 0.5, 0.8  # m past the stop; m/s² that the leaders call for as they are
_CANDIDATES = 41
_TOLERATED_RISK = 10.0  # by which an agent's escape may be worse than the best one


@compiled_allocating
def nearest_safe(
    rules: Record, cars: Array, markings: Array, road_width: float, wanted: Action
) -> Action:
    safe, path = _nearest_stop(rules, cars, markings, road_width, wanted), escapes.new_path(cars[0])
    forecasts = forecast(rules, cars, markings, np.zeros(len(cars), np.bool_), 0)
    if safe != wanted and _swerves_clear(rules, cars, path, wanted, forecasts, road_width):
        return wanted
    if _can_go_straight(rules, cars, path, _take(rules, path, safe), forecasts):
        return safe
    least, escape = escapes.search(rules, path, 0, forecasts, markings, road_width, math.nan)
    for action in (wanted, safe):
        first = _take(rules, path, action)
        risk = escapes.search(rules, path, first, forecasts, markings, road_width, escape.target)[0]
        if risk <= least + _TOLERATED_RISK and risk < CRASH:
            return action
    along, across = escapes.first_jerks(rules, cars[0], escape, 0.0, rules.dt)
    return along / rules.jerk_lon, across / rules.jerk_lat


@compiled_allocating
def _has_lost_stop(rules: Record, cars: Array) -> bool:
    return _highest_jerk(rules, cars, cars[0].lat, cars[0].lat)[1] > _LOST


@compiled_allocating
def _swerves_clear(
    rules: Record, cars: Array, path: Array, action: Action, forecasts: Array, road_width: float
) -> bool:
    """Whether no stop is left, and straightening up after an action passes the leaders safely."""
    ego = cars[0]
    if not _has_lost_stop(rules, cars):
        return False
    escapes.roll_out(rules, path, escapes.STRAIGHT_ON, _take(rules, path, action))
    for index in range(1, len(cars)):
        car = cars[index]
        is_leader = car.lon > 0 and side_gap(ego, car) < assumed.UNPREDICTED_SIDE_MARGIN
        if is_leader and side_gap(path[STEPS], car) < 0:
            return False
    return total_risk(rules, path, forecasts, road_width) <= _TOLERATED_RISK


@compiled
def _take(rules: Record, path: Array, action: Action) -> int:
    """Begin ``path`` with an action. Returns how many of its steps that lasts."""
    steps = max(round(rules.dt / STEP), 1)
    for step in range(1, steps + 1):
        path[step] = path[step - 1]
        drive(rules, path[step], action[0] * rules.jerk_lon, action[1] * rules.jerk_lat, STEP)
    return steps


@compiled_allocating
def _can_go_straight(rules: Record, cars: Array, path: Array, first: int, forecasts: Array) -> bool:
    """Whether, after entry ``first`` of ``path``, holding the speed or braking touches nobody.

    Followers are not the ego's to avoid, and leaders are no threat while the stop is left.
    """
    ego, can_stop = cars[0], not _has_lost_stop(rules, cars)
    for straight in (escapes.STRAIGHT_ON, escapes.STRAIGHT_STOP):
        escapes.roll_out(rules, path, straight, first)
        clear = True
        for index in range(len(forecasts)):
            other, car = forecasts[index], cars[forecasts[index].index]
            harmless = follows(car, ego) or (can_stop and follows(ego, car))
            if clear and other.weight == 1 and not harmless:
                clear = risk_from(rules, path, other, STEPS) < CRASH
        if clear:
            return True
    return False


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
    only = np.zeros(len(cars), np.bool_)
    only[index] = True
    limits = worst_case.stop_limits(rules, cars, only)
    hardest = worst_case.hardest_jerk(rules, ego.a_lon, rules.dt)
    return worst_case.overshoot(rules, ego, limits, hardest) > 0 or gap_ahead(ego, car) < 0


@compiled_allocating
def free_strip(
    rules: Record, cars: Array, markings: Array, road_width: float
) -> tuple[float, float]:
    """Where the ego's centre may be: on the road, and out of lanes whose vehicles are too near."""
    ego, half, lanes = cars[0], cars[0].width / 2, lanes_of(markings)
    low, high = max(lanes.right.right, 0.0) + half, min(lanes.left.left, road_width) - half
    for index in range(1, len(cars)):
        car = cars[index]
        if side_gap(ego, car) < 0 or not _is_too_near(rules, cars, index):
            continue
        right, left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
        apart = half + car.width / 2 + assumed.UNPREDICTED_SIDE_MARGIN
        if car.lat > ego.lat:
            high = min(high, right - apart)
            high = min(high, lanes.own.left - half) if is_in(lanes.left, car.lat) else high
        else:
            low = max(low, left + apart)
            low = max(low, lanes.own.right + half) if is_in(lanes.right, car.lat) else low
    return low, high


@compiled_allocating
def _highest_jerk(rules: Record, cars: Array, low: float, high: float) -> tuple[float, float]:
    """``highest_safe_jerk`` for the vehicles ahead in a lateral range.

    A stop that is lost, with no harm in sight, is regained gently.
    """
    ego, leaders, urgency = cars[0], np.zeros(len(cars), np.bool_), 0.0
    for index in range(1, len(cars)):
        car = cars[index]
        right, left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
        apart = (ego.width + car.width + assumed.UNPREDICTED_SIDE_MARGIN) / 2
        if gap_ahead(ego, car) > 0 and right - apart < high and left + apart > low:
            leaders[index] = True
            urgency = max(urgency, needed_braking(ego, car, gap_ahead(ego, car)))
    limits = worst_case.stop_limits(rules, cars, leaders)
    highest, excess = worst_case.highest_safe_jerk(rules, ego, limits)
    if excess > _LOST and urgency < _HARMLESS:
        gentle = worst_case.recovery_jerk(rules, cars, leaders)
        highest = highest if math.isnan(gentle) else gentle
    return highest, excess


@compiled_allocating
def _nearest_stop(
    rules: Record, cars: Array, markings: Array, road_width: float, wanted: Action
) -> Action:
    """Search the lateral action on a grid; the longitudinal one is then exact."""
    ego, (along, across) = cars[0], wanted
    backup = _backup(rules, ego.v_lat, ego.a_lat)
    low, high = free_strip(rules, cars, markings, road_width)
    # Where even the backup breaks a rule, an action need only be no worse than the backup.
    backup_low, backup_high = _sweep(rules, ego, backup)
    low, high = min(low, backup_low), max(high, backup_high)
    allowed_overshoot = max(_highest_jerk(rules, cars, backup_low, backup_high)[1], 0.0)

    best, least, within_sight = wanted, math.inf, worst_case.within_sight_jerk(rules, cars)
    for candidate in range(-2, _CANDIDATES):
        steer = 2 * candidate / (_CANDIDATES - 1) - 1
        if candidate < 0:
            steer = across if candidate == -2 else backup / rules.jerk_lat
        if (steer - across) ** 2 >= least:
            continue
        right, left = _sweep(rules, ego, steer * rules.jerk_lat)
        if right < low - 1e-9 or left > high + 1e-9:
            continue
        highest, excess = _highest_jerk(rules, cars, right, left)
        push = min(along, min(highest, within_sight) / rules.jerk_lon)
        distance = (steer - across) ** 2 + (push - along) ** 2
        if excess <= allowed_overshoot + 1e-9 and distance < least:
            best, least = (push, steer), distance
    return best
