"""Moving the vehicles that have a role, frame by frame."""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.geometry import end_gap, gap_ahead, side_gap
from highd_env.models.kinematics import advance_forwards
from highd_env.sim.hazards.habits import follow_donor, ramp_time
from highd_env.sim.hazards.merging import MOST_ACCELERATION, share_across
from highd_env.sim.road import recorded_row
from highd_env.sim.state import NEVER, NO_TRACK
from highd_env.sim.traffic.vehicles import (
    BRAKING_JERK,
    MAX_BRAKING,
    index_of,
    move_forwards,
    note_drift,
    role_of,
    take_over,
)
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_GENTLE, _ADJUSTING, _BRISK = 0.3, 0.6, 1.0  # m/s²: to hold a speed, to keep to a plan, in all
_SMOOTH, _RELEASE = 2.5, 4.0  # m/s³: before it acts, and off the brakes
_HURRY = 0.15  # of its speed: how much faster a vehicle with leeway may go
_SOONEST = 1.5  # s in which it makes up a distance
_LEAST_GAP = 0.1  # m between the actor and a vehicle that brakes ahead of it
_STEP = 1e-4  # of a lane change, to differentiate it


@compiled_apart
def play(env: Record, cars: Array, road: Record) -> None:
    """Until the onset a recorded vehicle drives as everyone does."""
    for number in range(env.cast):
        role = env.roles[number]
        index = index_of(env, cars, role.track)
        if index and not cars[index].staged and env.frame > env.onset:
            index = take_over(env, cars, index)
            cars[index].staged, cars[index].command = True, math.inf
            cars[index].guessed = cars[index].pushed = False
            role.wander_speed = cars[index].v_lat
        if index and cars[index].staged:
            _move(env, cars, index, road, role)


@compiled
def _move(env: Record, cars: Array, index: int, road: Record, role: Record) -> None:
    car, wander, was = cars[index], role.wander, cars[index].v_lat
    (along, across), acts = follow_donor(env, role, car, road), env.frame > role.begins
    if acts:
        along = _scripted(env, car, role, along)
        if role.track != env.actor and _is_about_to_be_hit(env, cars, car):
            along = _BRISK
    else:
        change = along + _planned(env, cars[0], car, road, role) - car.a_lon
        along = car.a_lon + min(max(change, -_SMOOTH * FRAME_TIME), _SMOOTH * FRAME_TIME)
    move_forwards(car, min(along, car.command))
    car.lat_before, car.v_lat, car.a_lat = car.lat, role.wander_speed, across
    car.lat += role.wander - wander
    merges = acts and role.track == env.actor and env.merge_time < env.merge_duration
    if merges and not _is_blocked(env, cars, index):
        _merge(env, car)
    elif env.frame > role.due and (acts or role.begins == NEVER):
        role.overlooks = NO_TRACK
    note_drift(env, car, was)


@compiled
def _planned(env: Record, ego: Record, car: Record, road: Record, role: Record) -> float:
    """The acceleration of a vehicle that does not act, or not yet."""
    if math.isnan(role.closing):
        return 0.0
    driver, left = recorded_row(road, ego.track, env.frame), (role.due - env.frame) * FRAME_TIME
    if role.leeway and left <= 0:  # it goes on as it has come to drive
        role.closing, role.leeway = driver.v_lon - car.v_lon + role.surge, 0.0
    speed = driver.v_lon - role.closing
    if role.leeway:
        ego_then = ego.lon + (ego.v_lon - driver.v_lon) * left
        short = ego_then + role.mark + role.closing * left - car.lon - car.v_lon * FRAME_TIME
        speed += min(max(short / max(left, _SOONEST), -role.leeway * speed), _HURRY * speed)
    adjusting = min(max(0.7 * (speed + role.surge - car.v_lon), -_ADJUSTING), _ADJUSTING)
    return min(adjusting + driver.a_lon * (env.frame <= ego.final_frame), _BRISK)


@compiled
def _scripted(env: Record, car: Record, role: Record, surging: float) -> float:
    """Its braking ramps up, and eases off near the final speed unless that is a standstill."""
    most, excess = max(abs(role.braking), _GENTLE), car.v_lon - role.surge - role.speed
    easing = min(3 * excess, math.sqrt(2 * _RELEASE * max(excess, 0.0)))
    wanted = -most if role.speed == 0 else min(-easing, most, MOST_ACCELERATION)
    ramped = car.a_lon - most / ramp_time(env, most) * FRAME_TIME
    return max(max(wanted, -most) + surging, -most, ramped)


@compiled_apart
def _is_about_to_be_hit(env: Record, cars: Array, car: Record) -> bool:
    """Whether the actor could not stay clear of ``car``, even if that let go of its brakes now."""
    actor = cars[index_of(env, cars, env.actor)]
    if not actor.staged or actor.lon > car.lon or side_gap(actor, car) >= 0:
        return False
    hardest = max(env.roles[role_of(env, actor)].braking, MAX_BRAKING)
    front, v_actor, a_actor = 0.0, actor.v_lon, actor.a_lon
    rear, v_car, a_car = gap_ahead(actor, car), car.v_lon, min(car.a_lon, 0.0)
    frame = env.frame
    while rear - front >= _LEAST_GAP:
        if v_actor <= v_car and a_actor <= a_car:
            return False
        jerk = -BRAKING_JERK if frame > env.threat else 0.0
        front, v_actor, a_actor = advance_forwards(
            front, v_actor, a_actor, jerk, FRAME_TIME, hardest
        )
        rear, v_car, a_car = advance_forwards(rear, v_car, a_car, _SMOOTH, FRAME_TIME, 0.0)
        frame += 1
    return True


@compiled
def _merge(env: Record, car: Record) -> None:
    shift, seconds = env.merge_shift, env.merge_duration
    before = share_across(env, env.merge_time / seconds)
    env.merge_time = min(env.merge_time + FRAME_TIME, seconds)
    done = env.merge_time / seconds
    now = share_across(env, done)
    earlier, later = share_across(env, done - _STEP), share_across(env, done + _STEP)
    car.lat += shift * (now - before)
    car.v_lat += shift * (later - earlier) / (2 * _STEP * seconds)
    car.a_lat += shift * (later - 2 * now + earlier) / (_STEP * seconds) ** 2


@compiled
def _is_blocked(env: Record, cars: Array, actor: int) -> bool:
    """A merging actor overlooks the ego and nobody else beside it."""
    car = cars[actor]
    for index in range(1, env.count):
        other = cars[index]
        in_its_way = (other.lat - car.lat) * env.merge_shift > 0
        if in_its_way and end_gap(car, other) < 1 and side_gap(car, other) < 0.5:
            return True
    return False
