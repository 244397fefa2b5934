"""A collision's type, and whose fault it is."""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.bodies import VehicleLimits
from highd_env.models.geometry import gap_ahead, towards
from highd_env.models.kinematics import advance_forwards
from highd_env.sim.road import Road, lane_at, recorded_row, track_of
from highd_env.sim.settings import Settings
from highd_env.sim.state import (
    APPEARED,
    CUT_IN,
    DECISION_FRAMES,
    FRONT,
    LONG_AGO,
    PAST_STATES,
    REAR,
    SIDE,
    Car,
    EgoLog,
    SceneState,
)
from highd_env.sim.traffic.vehicles import NOTICEABLE_DRIFT
from highd_env.sim.watching import CENTRE, LEFT_SIDE, RIGHT_SIDE, past_state
from highd_env.support.jit import compiled, compiled_apart

# All of these are in frames.
_JUST_APPEARED = 1 * FRAME_RATE  # for which a replayed vehicle is new in view
_JUST_ENTERED = 3 * FRAME_RATE  # for which the ego is new in a lane
_JUST_SPED_UP = 3 * FRAME_RATE  # before a danger shows, in which speeding up counts against the ego
_JUST_SLOWED = 8 * FRAME_RATE  # for which needless slowing counts against the ego
_LONGEST_DRIFT = (PAST_STATES - 2) * DECISION_FRAMES  # as far back as the ego's log reaches


@compiled_apart
def classify(
    scene: SceneState, log: EgoLog, ego: Car, car: Car, road: Road, settings: Settings
) -> tuple[int, bool]:
    """Return the type of the collision with ``car``, and whether the ego is at fault."""
    if not settings.reactive and _has_just_appeared(scene, car, road):
        return APPEARED, False
    met_sideways = abs(car.lat_before - ego.lat_before) >= (car.width + ego.width) / 2
    if car.lon < ego.lon and not met_sideways:
        slowed_needlessly = scene.frame - log.needless_frame <= _JUST_SLOWED
        return REAR, slowed_needlessly or _has_just_entered(scene, log, lane_at(road, car.lat))
    seen, came_from = _start_of_drift(scene, car, road)
    avoidable = _could_have_braked(scene, log, ego, car, settings.limits, seen)
    if met_sideways:
        return SIDE, avoidable or not _was_swiped(log, ego, car)
    if _was_cut_in_on(scene, log, ego, car, seen, came_from) and not avoidable:
        return CUT_IN, False
    return FRONT, True


@compiled
def _has_just_appeared(scene: SceneState, car: Car, road: Road) -> bool:
    if car.track < 0:
        return False  # a script's vehicles are there from the start
    appeared = track_of(road, car.track).first_frame
    return appeared > scene.first_frame and scene.frame - appeared < _JUST_APPEARED


@compiled_apart
def _has_just_entered(scene: SceneState, log: EgoLog, lane: int) -> bool:
    for part in range(len(log.lanes)):
        if log.lanes[part] == lane and scene.frame - log.lane_entered[part] <= _JUST_ENTERED:
            return True
    return False


@compiled_apart
def _start_of_drift(scene: SceneState, car: Car, road: Road) -> tuple[int, float]:
    """Return the frame from which a vehicle could be seen to move sideways, and its lat then."""
    oldest = max(scene.first_frame, scene.frame - _LONGEST_DRIFT)
    if not car.as_recorded and (car.drift_began != LONG_AGO or car.track < 0):
        if car.drift_began >= oldest:
            return car.drift_began, car.drift_from
        return oldest, car.lat

    # Go back through its recording, to before its last sideways motion.
    frame = scene.frame
    has_found_motion = False
    while frame > oldest:
        if abs(recorded_row(road, car.track, frame - 1).v_lat) > NOTICEABLE_DRIFT:
            has_found_motion = True
        elif has_found_motion:
            break
        frame -= 1
    return frame, float(recorded_row(road, car.track, frame).lat)


@compiled_apart
def _could_have_braked(
    scene: SceneState, log: EgoLog, ego: Car, car: Car, limits: VehicleLimits, seen: int
) -> bool:
    """Return whether full braking from the frame ``seen`` would have stayed behind ``car``."""
    seen -= (seen - scene.first_frame) % DECISION_FRAMES
    lon, v, a = _state_without_speeding_up(scene, log, seen)
    since = (scene.frame - seen) * FRAME_TIME

    # Before and after the contact, the other vehicle is taken to hold its speed.
    its_speed = max(car.v_lon, 0.0)
    contact = ego.lon + gap_ahead(ego, car) - its_speed * since  # where the ego would touch it
    if lon > contact:
        return False  # it was not ahead
    lon, v, a = advance_forwards(lon, v, a, -limits.jerk_lon, since, limits.braking)
    contact += its_speed * since
    while lon <= contact and v > its_speed:
        lon, v, a = advance_forwards(lon, v, a, -limits.jerk_lon, FRAME_TIME, limits.braking)
        contact += its_speed * FRAME_TIME
    return lon <= contact


@compiled
def _state_without_speeding_up(
    scene: SceneState, log: EgoLog, frame: int
) -> tuple[float, float, float]:
    """Return the ego's lon, v and a at a past frame, had it not sped up shortly before."""
    oldest = max(scene.first_frame, scene.frame - _LONGEST_DRIFT - DECISION_FRAMES)
    slowest = math.inf
    gained = 0.0
    for earlier in range(frame - _JUST_SPED_UP, frame + 1, DECISION_FRAMES):
        if earlier >= oldest:
            speed = past_state(scene, log, earlier).v_lon
            slowest = min(slowest, speed)
            gained += (speed - slowest) * DECISION_FRAMES * FRAME_TIME
    then = past_state(scene, log, frame)
    return then.lon - gained, slowest, min(float(then.a_lon), 0.0)


@compiled
def _was_swiped(log: EgoLog, ego: Car, car: Car) -> bool:
    """Return whether the ego was wholly inside one lane, and the other vehicle moved in faster."""
    its_move = towards(ego, car, car.lat_before - car.lat)
    own_move = towards(ego, car, ego.lat - ego.lat_before)
    return log.lanes[RIGHT_SIDE] == log.lanes[LEFT_SIDE] and its_move > max(own_move, 0.0)


@compiled
def _was_cut_in_on(
    scene: SceneState, log: EgoLog, ego: Car, car: Car, seen: int, came_from: float
) -> bool:
    """Return whether a vehicle moved in, since ``seen``, on an ego that kept its lane."""
    ego_was = past_state(scene, log, seen).lat
    was_outside = abs(came_from - ego_was) >= (car.width + ego.width) / 2
    side = math.copysign(1.0, came_from - ego_was)
    its_move = (came_from - car.lat) * side
    own_move = (ego.lat - ego_was) * side
    kept_lane = log.lane_entered[CENTRE] < seen - _JUST_ENTERED
    return was_outside and its_move > max(own_move, 0.0) and kept_lane
