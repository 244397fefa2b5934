"""The nearest action after which the ego can still straighten up in free space, and stop.

An action's two parts are shares of the jerk limits: ``push`` along the road, and ``steer`` across
it. The backup is the steering that straightens up. ``leaders`` is a mask (vehicles,) of ``cars``.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety import worst_case
from controllers.safety.records import Rules
from highd_env.models.bodies import FIRST_OTHER, Body
from highd_env.models.geometry import drift_range, gap_ahead, needed_braking, side_gap
from highd_env.models.kinematics import advance, braking_distance
from highd_env.models.lanes import is_in, lanes_of
from highd_env.models.steering import straighten
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records

Action = tuple[float, float]  # push and steer, each from -1 to 1
Strip = tuple[float, float]  # the rightmost and the leftmost `lat` of the ego's centre

_LOST_OVERSHOOT = 0.5  # m past the stop's limits, beyond which the stop is lost
_HARMLESS_BRAKING = 0.8  # m/s²: leaders that call for less, as they drive now, are no danger
_STEER_STEPS = 20  # of the grid from no steering to full
_GRID_POINTS = 2 * _STEER_STEPS + 1
_MOST_STRAIGHTENING_TIME = 10.0  # s
_STRAIGHT = 1e-4  # the sum of the sideways speed and acceleration at which straightening ends
_ROUNDING = 1e-9  # m


@compiled_allocating
def nearest_stop(
    rules: Rules, ego: Body, cars: Records[Body], markings: Array, wanted: Action
) -> Action:
    """Return the nearest action to ``wanted`` that keeps the ego in free space, with a stop left.

    The steering is searched on a grid, and the push is then exact. Where even the backup breaks a
    rule, an action need only be no worse than the backup.
    """
    wanted_push, wanted_steer = wanted
    wanted_jerk = wanted_push * rules.jerk_lon
    backup = _backup_jerk(rules, ego.v_lat, ego.a_lat) / rules.jerk_lat
    backup_strip = _sweep(rules, ego, backup)
    backup_right, backup_left = backup_strip
    free_right, free_left = free_strip(rules, ego, cars, markings)
    allowed = (min(free_right, backup_right), max(free_left, backup_left))

    leaders = _leaders_in(ego, cars, backup_strip)
    highest_jerk, overshoot = _highest_jerk(rules, ego, cars, leaders, wanted_jerk)
    allowed_overshoot = max(overshoot, 0.0) + _ROUNDING
    sight_jerk = worst_case.within_sight_jerk(rules, ego, cars)

    nearest, nearest_strip = _nearest_steer(rules, ego, wanted_steer, backup, backup_strip, allowed)
    best = wanted
    least_distance = math.inf
    # The two likeliest come first, so that most of the grid needs no sweep.
    for turn in range(2 + _GRID_POINTS):
        if turn == 0:
            steer = nearest
        elif turn == 1:
            steer = backup
        else:
            steer = (turn - 2 - _STEER_STEPS) / _STEER_STEPS
        steer_distance = (steer - wanted_steer) ** 2
        cannot_fit = steer_distance < (nearest - wanted_steer) ** 2
        if cannot_fit or steer_distance >= least_distance:
            continue
        swept = nearest_strip if turn == 0 else backup_strip
        if turn > 1:
            swept = _sweep(rules, ego, steer)
        if not _is_within(swept, allowed):
            continue
        if not _has_leaders(ego, cars, swept, leaders):
            leaders = _leaders_in(ego, cars, swept)
            highest_jerk, overshoot = _highest_jerk(rules, ego, cars, leaders, wanted_jerk)
        push = min(wanted_push, min(highest_jerk, sight_jerk) / rules.jerk_lon)
        distance = steer_distance + (push - wanted_push) ** 2
        if overshoot <= allowed_overshoot and distance < least_distance:
            best = (push, steer)
            least_distance = distance
            if steer == nearest and _has_leaders(ego, cars, (ego.lat, ego.lat), leaders):
                break  # no other steering has fewer leaders
    return best


@compiled_allocating
def has_stop(rules: Rules, ego: Body, cars: Records[Body]) -> bool:
    """Return whether the ego can stop behind the vehicles that are in line with it."""
    leaders = _leaders_in(ego, cars, (ego.lat, ego.lat))
    return _braking_overshoot(rules, ego, cars, leaders) <= _LOST_OVERSHOOT


@compiled_allocating
def free_strip(rules: Rules, ego: Body, cars: Records[Body], markings: Array) -> Strip:
    """Return where the ego may be: on the road, and out of lanes whose vehicles are too near."""
    lanes = lanes_of(markings)
    half_width = ego.width / 2
    right = lanes.right.right + half_width
    left = lanes.left.left - half_width
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        if side_gap(ego, car) < 0:
            continue
        car_right, car_left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
        apart = half_width + car.width / 2 + assumed.UNPREDICTED_SIDE_MARGIN
        new_right = right
        new_left = left
        if car.lat > ego.lat:
            new_left = min(new_left, car_right - apart)
            if is_in(lanes.left, car.lat):
                new_left = min(new_left, lanes.own.left - half_width)
        else:
            new_right = max(new_right, car_left + apart)
            if is_in(lanes.right, car.lat):
                new_right = max(new_right, lanes.own.right + half_width)
        narrows = new_right > right or new_left < left
        if narrows and _is_too_near(rules, ego, cars, index):
            right = new_right
            left = new_left
    return right, left


@compiled_allocating
def _is_too_near(rules: Rules, ego: Body, cars: Records[Body], index: int) -> bool:
    """Return whether it would be unsafe to be in line with the vehicle at ``index``."""
    car = cars[index]
    if car.lon <= 0:
        # It must be able to stop behind an ego that brakes fully as soon as it has merged.
        speed = car.v_lon + max(car.a_lon, 0.0) * assumed.SAFE_FOLLOWER_RESPONSE
        braking = max(assumed.SAFE_FOLLOWER_BRAKING, rules.leader_braking)
        its_stop = braking_distance(speed, 0.0, braking)
        egos_stop = braking_distance(ego.v_lon, 0.0, rules.braking)
        needed = speed * assumed.SAFE_FOLLOWER_RESPONSE + (its_stop - egos_stop)
        needed = max(needed, assumed.SAFE_FOLLOWER_HEADWAY * speed)
        return gap_ahead(car, ego) < assumed.SAFE_FOLLOWER_GAP + needed
    if gap_ahead(ego, car) < 0:
        return True
    leaders = np.zeros(len(cars), np.bool_)
    leaders[index] = True
    return _braking_overshoot(rules, ego, cars, leaders) > 0


@compiled
def _backup_jerk(rules: Rules, speed: float, acceleration: float) -> float:
    return straighten(speed, acceleration, rules.dt, rules.jerk_lat, rules.spare_grip)


@compiled
def _sweep(rules: Rules, ego: Body, steer: float) -> Strip:
    """Return the strip that the ego covers if it straightens up after one step of ``steer``."""
    jerk = steer * rules.jerk_lat
    lat = ego.lat
    speed = ego.v_lat
    accel = ego.a_lat
    right = left = lat
    for _step in range(math.ceil(_MOST_STRAIGHTENING_TIME / rules.dt)):
        for _half in range(2):
            lat, speed, accel = advance(lat, speed, accel, jerk, rules.dt / 2, rules.accel_lat)
            right = min(right, lat)
            left = max(left, lat)
        if abs(speed) + abs(accel) < _STRAIGHT:
            break
        jerk = _backup_jerk(rules, speed, accel)
    return right, left


@compiled
def _is_within(swept: Strip, allowed: Strip) -> bool:
    right, left = swept
    allowed_right, allowed_left = allowed
    return right >= allowed_right - _ROUNDING and left <= allowed_left + _ROUNDING


@compiled
def _nearest_steer(
    rules: Rules, ego: Body, wanted: float, backup: float, backup_strip: Strip, allowed: Strip
) -> tuple[float, Strip]:
    """Return the steering nearest to ``wanted`` whose sweep is within ``allowed``, and that sweep.

    Beside ``wanted`` itself, it tries the grid's points on the way to the ``backup``, which fits.
    """
    swept = _sweep(rules, ego, wanted)
    if _is_within(swept, allowed):
        return wanted, swept
    # Bisect between two points of the grid, which are counted towards the backup.
    side = math.copysign(1.0, backup - wanted)
    failing = math.floor(side * wanted * _STEER_STEPS)
    fitting = math.ceil(side * backup * _STEER_STEPS)
    nearest = (backup, backup_strip)
    while fitting - failing > 1:
        middle = (failing + fitting) // 2
        steer = side * middle / _STEER_STEPS
        swept = _sweep(rules, ego, steer)
        if _is_within(swept, allowed):
            fitting = middle
            nearest = (steer, swept)
        else:
            failing = middle
    return nearest


@compiled
def _is_leader(ego: Body, car: Body, strip: Strip) -> bool:
    """Return whether a vehicle is ahead, and in the way of an ego that is anywhere in a strip."""
    right, left = strip
    car_right, car_left = drift_range(car, assumed.SAFE_DRIFT_TIME, assumed.SAFE_DRIFT_REACH)
    apart = (ego.width + car.width + assumed.UNPREDICTED_SIDE_MARGIN) / 2
    # With `and` in place of `&`, a shielded vector environment is 4% slower.
    return (gap_ahead(ego, car) > 0) & (car_right - apart < left) & (car_left + apart > right)


@compiled_allocating
def _leaders_in(ego: Body, cars: Records[Body], strip: Strip) -> Array:
    """Return the mask of the ego's leaders in a strip."""
    leaders = np.empty(len(cars), np.bool_)
    for index in range(len(cars)):
        leaders[index] = _is_leader(ego, cars[index], strip)
    return leaders


@compiled
def _has_leaders(ego: Body, cars: Records[Body], strip: Strip, leaders: Array) -> bool:
    """Return whether a strip has exactly these ``leaders``."""
    for index in range(FIRST_OTHER, len(cars)):
        if leaders[index] != _is_leader(ego, cars[index], strip):
            return False
    return True


@compiled_allocating
def _braking_overshoot(rules: Rules, ego: Body, cars: Records[Body], leaders: Array) -> float:
    """Return by how far (m) full braking misses the stop behind the ``leaders``."""
    stop_limits = worst_case.find_stop_limits(rules, ego, cars, leaders, rules.leader_braking)
    hardest = worst_case.hardest_jerk(rules, ego.a_lon, rules.dt)
    return worst_case.overshoot(rules, ego, stop_limits, hardest)


@compiled_allocating
def _highest_jerk(
    rules: Rules, ego: Body, cars: Records[Body], leaders: Array, wanted_jerk: float
) -> tuple[float, float]:
    """Return the bound on the jerk behind the ``leaders``, and the overshoot of full braking.

    If the wanted jerk is safe, they are infinity and 0. A stop that is lost, with no harm in sight,
    is regained gently.
    """
    stop_limits = worst_case.find_stop_limits(rules, ego, cars, leaders, rules.leader_braking)
    jerk = max(wanted_jerk, worst_case.hardest_jerk(rules, ego.a_lon, rules.dt))
    if worst_case.overshoot(rules, ego, stop_limits, jerk) <= 0:
        return math.inf, 0.0
    highest, overshoot = worst_case.highest_safe_jerk(rules, ego, stop_limits)
    if overshoot <= _LOST_OVERSHOOT:
        return highest, overshoot

    needed = 0.0
    for index in range(FIRST_OTHER, len(cars)):
        if leaders[index]:
            leader = cars[index]
            needed = max(needed, needed_braking(ego, leader, gap_ahead(ego, leader)))
    if needed < _HARMLESS_BRAKING:
        gentle = worst_case.recovery_jerk(rules, ego, cars, leaders)
        if not math.isnan(gentle):
            return gentle, overshoot
    return highest, overshoot
