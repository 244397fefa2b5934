"""Moving the vehicles that have a role, frame by frame."""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import end_gap, gap_ahead, side_gap
from highd_env.models.kinematics import advance_forwards, clip
from highd_env.sim.hazards.habits import follow_donor, ramp_time
from highd_env.sim.hazards.merging import MOST_ACCELERATION, share_across
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import recorded_row
from highd_env.sim.state import NEVER, NO_TRACK, Car, EventState, Role, others
from highd_env.sim.traffic import vehicles
from highd_env.support.jit import compiled, compiled_apart

# Before a vehicle acts.
_SMOOTH_JERK = 2.5  # m/s³
_ADJUSTING_GAIN = 0.7  # 1/s, towards its planned speed
_MOST_ADJUSTING = 0.6  # m/s² for that
_BRISK = 1.0  # m/s²: the most that it speeds up in all
_HURRY = 0.15  # of its speed: how much faster a vehicle with leeway may go
_SOONEST = 1.5  # s in which it makes up a distance

# While it acts.
_HOLDING = 0.3  # m/s² that it uses to hold a speed
_SETTLING_GAIN = 3.0  # 1/s, towards its final speed
_RELEASE_JERK = 4.0  # m/s³ at which it comes off the brakes
_LEAST_GAP = 0.1  # m between the actor and a vehicle that brakes ahead of it
_BLOCKED_ALONG = 1.0  # m between the bumpers, and
_BLOCKED_ACROSS = 0.5  # m between the flanks, within which another vehicle halts its lane change
_NUDGE = 1e-4  # of a lane change's time, to differentiate it


@compiled_apart
def play(stage: Stage) -> None:
    """Move each staged vehicle. Until the onset, a recorded one drives as everyone else does."""
    scene = stage.scene
    cars = stage.cars
    for number in range(stage.event.cast):
        role = stage.event.roles[number]
        index = vehicles.index_of(scene, cars, role.track)
        if index == NOBODY:
            continue
        car = cars[index]
        if not car.staged and scene.frame > stage.event.onset:
            car = cars[vehicles.take_over(scene, cars, index)]
            car.staged = True
            car.guessed = False
            car.pushed = False
            car.command = math.inf
            role.wander_speed = car.v_lat
        if car.staged:
            _move(stage, car, role)


@compiled
def _move(stage: Stage, car: Car, role: Role) -> None:
    """Move a vehicle by a frame, as its role and its habits say."""
    scene = stage.scene
    event = stage.event
    wander_before = role.wander
    drift_before = car.v_lat
    surging, wandering = follow_donor(stage, role, car)
    is_acting = scene.frame > role.begins
    is_actor = role.track == event.actor

    if not is_acting:
        change = surging + _planned_acceleration(stage, car, role) - car.a_lon
        wanted = car.a_lon + clip(change, -_SMOOTH_JERK * FRAME_TIME, _SMOOTH_JERK * FRAME_TIME)
    elif not is_actor and scene.prevents_clashes and _is_about_to_be_hit(stage, car):
        wanted = _BRISK
    else:
        wanted = _scripted_acceleration(event, car, role, surging)
    vehicles.move_forwards(car, min(wanted, car.command))

    car.lat_before = car.lat
    car.lat += role.wander - wander_before
    car.v_lat = role.wander_speed
    car.a_lat = wandering
    is_merging = is_acting and is_actor and event.merge_time < event.merge_duration
    if is_merging and not _is_blocked(stage, car):
        _merge(event, car)
    elif scene.frame > role.due and (is_acting or role.begins == NEVER):
        role.overlooks = NO_TRACK
    vehicles.note_drift(scene, car, drift_before)


@compiled
def _planned_acceleration(stage: Stage, car: Car, role: Role) -> float:
    """Return the acceleration of a vehicle that does not act, or not yet."""
    if math.isnan(role.closing):
        return 0.0
    ego = stage.ego
    frame = stage.scene.frame
    driver = recorded_row(stage.road, ego.track, frame)
    time_left = (role.due - frame) * FRAME_TIME
    if role.leeway > 0 and time_left <= 0:  # past its mark, it keeps the pace that it has by then
        role.closing = driver.v_lon - car.v_lon + role.surge
        role.leeway = 0.0

    speed = driver.v_lon - role.closing
    if role.leeway > 0:
        ego_then = ego.lon + (ego.v_lon - driver.v_lon) * time_left
        behind = ego_then + role.mark + role.closing * time_left - car.lon - car.v_lon * FRAME_TIME
        speed += clip(behind / max(time_left, _SOONEST), -role.leeway * speed, _HURRY * speed)
    too_slow = speed + role.surge - car.v_lon
    acceleration = clip(_ADJUSTING_GAIN * too_slow, -_MOST_ADJUSTING, _MOST_ADJUSTING)
    if frame <= ego.final_frame:
        acceleration += driver.a_lon
    return min(acceleration, _BRISK)


@compiled
def _scripted_acceleration(event: EventState, car: Car, role: Role, surging: float) -> float:
    """Return the acceleration of a vehicle that acts.

    Its braking ramps up, and eases off near the final speed unless that is a standstill.
    """
    hardest = max(abs(role.braking), _HOLDING)
    wanted = -hardest
    if role.speed != 0:
        excess = car.v_lon - role.surge - role.speed
        releasable = math.sqrt(2 * _RELEASE_JERK * max(excess, 0.0))
        braking = min(_SETTLING_GAIN * excess, releasable)
        wanted = clip(-braking, -hardest, min(hardest, MOST_ACCELERATION))
    ramped = car.a_lon - hardest / ramp_time(event, hardest) * FRAME_TIME
    return max(wanted + surging, -hardest, ramped)


@compiled_apart
def _is_about_to_be_hit(stage: Stage, car: Car) -> bool:
    """Return whether the actor could not stay behind ``car``, even if that eased off from now."""
    event = stage.event
    index = vehicles.index_of(stage.scene, stage.cars, event.actor)
    if index == NOBODY:
        return False
    actor = stage.cars[index]
    if not actor.staged or actor.lon > car.lon or side_gap(actor, car) >= 0:
        return False
    hardest = max(event.roles[vehicles.role_of(event, actor)].braking, vehicles.MAX_BRAKING)

    # Positions count from the actor's front bumper.
    front = 0.0
    v_actor = actor.v_lon
    a_actor = actor.a_lon
    rear = gap_ahead(actor, car)
    v_car = car.v_lon
    a_car = min(car.a_lon, 0.0)
    frame = stage.scene.frame
    while rear - front >= _LEAST_GAP:
        if v_actor <= v_car and a_actor <= a_car:
            return False
        jerk = -vehicles.BRAKING_JERK if frame > event.threat else 0.0
        front, v_actor, a_actor = advance_forwards(
            front, v_actor, a_actor, jerk, FRAME_TIME, hardest
        )
        rear, v_car, a_car = advance_forwards(rear, v_car, a_car, _SMOOTH_JERK, FRAME_TIME, 0.0)
        frame += 1
    return True


@compiled
def _merge(event: EventState, car: Car) -> None:
    """Add a frame of the event's lane change to the actor's sideways motion."""
    shift = event.merge_shift
    duration = event.merge_duration
    before = share_across(event, event.merge_time / duration)
    event.merge_time = min(event.merge_time + FRAME_TIME, duration)
    time_share = event.merge_time / duration
    now = share_across(event, time_share)
    earlier = share_across(event, time_share - _NUDGE)
    later = share_across(event, time_share + _NUDGE)
    car.lat += shift * (now - before)
    car.v_lat += shift * (later - earlier) / (2 * _NUDGE * duration)
    car.a_lat += shift * (later - 2 * now + earlier) / (_NUDGE * duration) ** 2


@compiled
def _is_blocked(stage: Stage, actor: Car) -> bool:
    """Return whether a vehicle is beside a merging actor. It overlooks the ego, and nobody else."""
    for index in others(stage.scene):
        other = stage.cars[index]
        is_on_that_side = (other.lat - actor.lat) * stage.event.merge_shift > 0
        is_level = end_gap(actor, other) < _BLOCKED_ALONG
        if is_on_that_side and is_level and side_gap(actor, other) < _BLOCKED_ACROSS:
            return True
    return False
