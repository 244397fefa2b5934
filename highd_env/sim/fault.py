"""A collision's type and whose fault it is, and what has to be remembered to tell."""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.driver_models import FIRM_BRAKING, HARD_BRAKING
from highd_env.models.geometry import gap_ahead, needed_braking, side_gap, towards
from highd_env.models.kinematics import advance_forwards
from highd_env.sim.road import lane_at, recorded_row, track_of
from highd_env.sim.state import APPEARED, CUT_IN, FRONT, LONG_AGO, MEMORY, MEMORY_FRAMES, REAR, SIDE
from highd_env.sim.traffic.vehicles import NOTICEABLE_DRIFT
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_JUST_APPEARED = 1 * FRAME_RATE
_JUST_ENTERED = 3 * FRAME_RATE
RELEASE = round(1.6 * FRAME_RATE)  # for which a reason to brake still counts once it has gone
_CONSEQUENCES = 8 * FRAME_RATE  # for which needless slowing counts against the ego
_OLDEST = (MEMORY - 2) * MEMORY_FRAMES
_DAWDLING, _FORESEEN = 0.75, 3.0  # of the recorded driver's speed; s of slowing that count already
_FURTHER_IN = 0.5  # m
_RIGHT, _CENTRE, _LEFT = range(3)
_LON, _SPEED, _ACCEL, _LAT = range(4)


@compiled
def watch_lanes(env: Record, ego: Record, road: Record) -> None:
    """Note when the ego's centre, or the leading side of its box, enters a lane.

    An ego that is astride a line enters anew with each further half metre.
    """
    inside = env.lanes[_RIGHT]
    if env.frame > env.first_frame and 0 <= inside == env.lanes[_LEFT] < road.lanes:
        right, left = ego.lat - ego.width / 2, ego.lat + ego.width / 2
        if (road.markings[inside] <= right) & (left < road.markings[inside + 1]):
            return  # still wholly in its lane
    centre_lane = lane_at(road, ego.lat)
    for part in range(3):
        side = part - _CENTRE
        lat = ego.lat + side * ego.width / 2
        lane, overhang = lane_at(road, lat), 0.0
        if lane != centre_lane:
            overhang = abs(lat - road.markings[centre_lane + (side > 0)])
        if env.frame == env.first_frame or side * (lane - env.lanes[part]) < 0:
            env.lane_entered[part], env.overhangs[part] = LONG_AGO, overhang
        elif lane != env.lanes[part] or overhang > env.overhangs[part] + _FURTHER_IN:
            env.lane_entered[part], env.overhangs[part] = env.frame, overhang
        env.lanes[part], env.overhangs[part] = lane, min(env.overhangs[part], overhang)


@compiled
def _past(env: Record, frame: int) -> int:
    """Where a frame is in the ring of past states."""
    return (frame - env.first_frame) // MEMORY_FRAMES % MEMORY


@compiled
def remember(env: Record, ego: Record) -> None:
    now = _past(env, env.frame)
    env.past[now, _LON], env.past[now, _SPEED] = ego.lon, ego.v_lon
    env.past[now, _ACCEL], env.past[now, _LAT] = ego.a_lon, ego.lat


@compiled
def _calls_for_braking(ego: Record, car: Record) -> bool:
    """Whether a vehicle ahead, or one that is moving in, is a reason to brake or to stand."""
    nearing = max(towards(ego, car, ego.v_lat - car.v_lat), 0.0)
    if (side_gap(ego, car) - 3 * nearing > 0.3) | (gap_ahead(car, ego) > 0):
        return False
    gap = gap_ahead(ego, car)
    near = gap < max(0.5 * ego.v_lon, 8 - ego.v_lon)
    return near or needed_braking(ego, car, gap - 0.5 * ego.v_lon) > 0.8


@compiled
def is_braking_called_for(env: Record) -> bool:
    return env.frame - env.braking_called_for <= RELEASE


@compiled
def _is_far_slower(env: Record, ego: Record, road: Record) -> bool:
    """Whether the ego is, or at this rate soon will be, far slower than the recorded driver."""
    fastest = track_of(road, ego.track).top_speed
    if ego.v_lon + _FORESEEN * min(ego.a_lon, 0.0) >= _DAWDLING * fastest - 1:
        return False  # which spares a look at the recording
    recorded = recorded_row(road, ego.track, env.frame)
    soon = ego.v_lon + _FORESEEN * min(ego.a_lon - min(recorded.a_lon, 0.0), 0.0)
    return soon < _DAWDLING * recorded.v_lon - 1


@compiled
def watch_speed(env: Record, cars: Array, road: Record) -> None:
    """Note hard braking, standing and dawdling for which the traffic gives no reason."""
    ego = cars[0]
    env.dawdling = ego.a_lon < 0.3 and _is_far_slower(env, ego, road)
    if ego.a_lon > -FIRM_BRAKING + 0.1 and not env.dawdling:
        return
    for index in range(1, env.count):
        car = cars[index]
        ahead = (side_gap(ego, car) < 0) & (car.lon > ego.lon)
        holds_up = (car.lon - ego.lon < 20 + 3 * ego.v_lon) & (car.v_lon < ego.v_lon + 3)
        env.dawdling &= not (ahead & holds_up)
        if _calls_for_braking(ego, car):
            env.braking_called_for = env.frame
    if (ego.a_lon < -HARD_BRAKING or env.dawdling) and not is_braking_called_for(env):
        env.needless_frame = env.frame


@compiled_apart
def _drift(env: Record, car: Record, road: Record) -> tuple[int, float]:
    """The frame from which a vehicle could be seen to move sideways, and where it was then."""
    oldest = max(env.first_frame, env.frame - _OLDEST)
    if not car.as_recorded and (car.drift_began != LONG_AGO or car.track < 0):
        return (car.drift_began, car.drift_from) if car.drift_began >= oldest else (oldest, car.lat)
    frame, seen = env.frame, False
    while frame > oldest:
        moving = abs(recorded_row(road, car.track, frame - 1).v_lat) > NOTICEABLE_DRIFT
        if seen and not moving:
            break
        frame, seen = frame - 1, seen or moving
    return frame, float(recorded_row(road, car.track, frame).lat)


@compiled_apart
def _could_have_braked(env: Record, ego: Record, car: Record, limits: Record, seen: int) -> bool:
    """Whether full braking from frame ``seen`` stays behind ``car``, had the ego not sped up."""
    seen -= (seen - env.first_frame) % MEMORY_FRAMES
    speed, gained = math.inf, 0.0
    for frame in range(seen - _JUST_ENTERED, seen + 1, MEMORY_FRAMES):
        if frame >= max(env.first_frame, env.frame - _OLDEST - MEMORY_FRAMES):
            speed = min(speed, env.past[_past(env, frame), _SPEED])
            gained += (env.past[_past(env, frame), _SPEED] - speed) * MEMORY_FRAMES * FRAME_TIME
    then, since = _past(env, seen), (env.frame - seen) * FRAME_TIME
    lon, v, a = env.past[then, _LON] - gained, speed, min(float(env.past[then, _ACCEL]), 0.0)
    # Before and after the contact, the other vehicle is taken to hold its speed.
    theirs = max(car.v_lon, 0.0)
    obstacle = ego.lon + gap_ahead(ego, car) - theirs * since
    if lon > obstacle:
        return False  # it was not ahead
    jerk, braking = -limits.jerk_lon, limits.braking
    lon, v, a = advance_forwards(lon, v, a, jerk, since, braking)
    obstacle += theirs * since
    while lon <= obstacle and v > theirs:
        lon, v, a = advance_forwards(lon, v, a, jerk, FRAME_TIME, braking)
        obstacle += theirs * FRAME_TIME
    return lon <= obstacle


@compiled_apart
def _just_entered(env: Record, lane: int) -> bool:
    for part in range(3):
        if env.lanes[part] == lane and env.frame - env.lane_entered[part] <= _JUST_ENTERED:
            return True
    return False


@compiled
def _has_just_appeared(env: Record, car: Record, road: Record) -> bool:
    appeared = track_of(road, car.track).first_frame
    return appeared > env.first_frame and env.frame - appeared < _JUST_APPEARED


@compiled
def _was_swiped(env: Record, ego: Record, car: Record) -> bool:
    """Whether the ego was wholly inside one lane, and the other vehicle moved in faster."""
    theirs = towards(ego, car, car.lat_before - car.lat)
    ours = towards(ego, car, ego.lat - ego.lat_before)
    return env.lanes[_RIGHT] == env.lanes[_LEFT] and theirs > max(ours, 0.0)


@compiled
def _was_cut_in_on(env: Record, ego: Record, car: Record, seen: int, came_from: float) -> bool:
    """Whether, since frame ``seen``, a vehicle moved into the path of an ego that kept its lane."""
    was = env.past[_past(env, seen), _LAT]
    side, outside = math.copysign(1.0, came_from - was), (car.width + ego.width) / 2
    moved_in = (came_from - car.lat) * side > max((ego.lat - was) * side, 0.0)
    kept_lane = env.lane_entered[_CENTRE] < seen - _JUST_ENTERED
    return abs(came_from - was) >= outside and moved_in and kept_lane


@compiled_apart
def classify(
    env: Record, cars: Array, index: int, road: Record, settings: Record
) -> tuple[int, bool]:
    """The collision's type, and whether the ego is at fault. The first match decides."""
    ego, car = cars[0], cars[index]
    if not settings.reactive and _has_just_appeared(env, car, road):
        return APPEARED, False
    sideways = abs(car.lat_before - ego.lat_before) >= (car.width + ego.width) / 2
    if car.lon < ego.lon and not sideways:
        slowed_needlessly = env.frame - env.needless_frame <= _CONSEQUENCES
        return REAR, slowed_needlessly or _just_entered(env, lane_at(road, car.lat))
    seen, came_from = _drift(env, car, road)
    avoidable = _could_have_braked(env, ego, car, settings, seen)
    if sideways:
        return SIDE, avoidable or not _was_swiped(env, ego, car)
    if _was_cut_in_on(env, ego, car, seen, came_from) and not avoidable:
        return CUT_IN, False
    return FRONT, True
