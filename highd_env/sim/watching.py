"""Keeping an ego's log, from which ``fault`` tells whose fault a collision is."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.driver_models import FIRM_BRAKING, HARD_BRAKING
from highd_env.models.geometry import gap_ahead, needed_braking, side_gap, towards
from highd_env.sim.road import Road, lane_at, recorded_row, track_of
from highd_env.sim.state import (
    DECISION_FRAMES,
    LONG_AGO,
    PAST_STATES,
    Car,
    EgoLog,
    PastState,
    SceneState,
    others,
)
from highd_env.support.jit import compiled
from highd_env.support.records import Records

RIGHT_SIDE, CENTRE, LEFT_SIDE = range(3)  # the parts of the ego whose lanes are watched
_FURTHER_IN = 0.5  # m: an ego that is astride a line enters the lane anew with each such move

# A vehicle in or entering the ego's path is a reason to brake if it is near, or being caught up.
REASON_LASTS = round(1.6 * FRAME_RATE)  # frames for which a reason still counts once it has gone
_DRIFT_TIME = 3.0  # s for which sideways motion is taken to go on
_PATH_MARGIN = 0.3  # m beside the ego that still count as its path
_NEAR_HEADWAY = 0.5  # s
_NEAR_AT_REST = 8.0  # m, and a metre less for each m/s
_NOTABLE_BRAKING = 0.8  # m/s² that it takes to keep that headway
_WATCHED_BRAKING = FIRM_BRAKING - 0.1  # m/s² from which the traffic is searched for a reason

# The ego dawdles if it is far slower than the recorded driver, and nobody holds it up.
_DAWDLING_SHARE = 0.75  # of the recorded driver's speed
_DAWDLING_MARGIN = 1.0  # m/s below that share
_FORESEEN = 3.0  # s of the present slowing that count already
_SPEEDING_UP = 0.3  # m/s² from which the ego is no longer dawdling
_HOLDING_UP_DISTANCE = 20.0  # m between the centres, and
_HOLDING_UP_HEADWAY = 3.0  # s more, within which a vehicle ahead holds the ego up
_PULLING_AWAY = 3.0  # m/s faster than the ego, from which it does not


@compiled
def begin_log(scene: SceneState, log: EgoLog, ego: Car, road: Road) -> None:
    """Start the log of an ego that has just taken over its recorded vehicle."""
    top_speed = max(track_of(road, ego.track).top_speed, 0.0)
    log.desired_speed = min(top_speed, max(road.speed_limit, ego.v_lon))
    log.forced_braking = 0.0
    log.needless_frame = LONG_AGO
    log.dawdling = False
    is_braking = ego.a_lon < -FIRM_BRAKING  # for a reason that only the recorded driver saw
    log.braking_called_for = scene.frame if is_braking else LONG_AGO
    watch_lanes(scene, log, ego, road)
    remember(scene, log, ego)


@compiled
def watch_lanes(scene: SceneState, log: EgoLog, ego: Car, road: Road) -> None:
    """Note when the ego's centre, or the leading side of its box, enters a lane."""
    is_start = scene.frame == scene.first_frame
    if not is_start and _is_still_inside_its_lane(log, ego, road):
        return
    centre_lane = lane_at(road, ego.lat)
    for part in range(len(log.lanes)):
        side = part - CENTRE  # -1 on the right, and 1 on the left
        lat = ego.lat + side * ego.width / 2
        lane = lane_at(road, lat)
        overhang = 0.0
        if lane != centre_lane:
            line = centre_lane + 1 if part == LEFT_SIDE else centre_lane
            overhang = abs(lat - road.markings[line])
        is_trailing = side * (lane - log.lanes[part]) < 0  # it only follows the rest of the box
        if is_start or is_trailing:
            log.lane_entered[part] = LONG_AGO
            log.overhangs[part] = overhang
        elif lane != log.lanes[part] or overhang > log.overhangs[part] + _FURTHER_IN:
            log.lane_entered[part] = scene.frame
            log.overhangs[part] = overhang
        log.lanes[part] = lane
        log.overhangs[part] = min(log.overhangs[part], overhang)


@compiled
def _is_still_inside_its_lane(log: EgoLog, ego: Car, road: Road) -> bool:
    """Return whether the ego's box was wholly inside one lane, and still is."""
    lane = log.lanes[RIGHT_SIDE]
    if lane != log.lanes[LEFT_SIDE] or not 0 <= lane < road.lanes:
        return False
    right = ego.lat - ego.width / 2
    left = ego.lat + ego.width / 2
    return (road.markings[lane] <= right) & (left < road.markings[lane + 1])


@compiled
def past_state(scene: SceneState, log: EgoLog, frame: int) -> PastState:
    """Return the ego's state at the last decision up to ``frame``, which must still be kept."""
    decisions = (frame - scene.first_frame) // DECISION_FRAMES
    return log.past[decisions % PAST_STATES]


@compiled
def remember(scene: SceneState, log: EgoLog, ego: Car) -> None:
    """Keep the ego's present state, in place of the oldest."""
    now = past_state(scene, log, scene.frame)
    now.lon = ego.lon
    now.v_lon = ego.v_lon
    now.a_lon = ego.a_lon
    now.lat = ego.lat


@compiled
def watch_speed(scene: SceneState, log: EgoLog, ego: Car, cars: Records[Car], road: Road) -> None:
    """Note hard braking, standing and dawdling for which the traffic gives no reason."""
    log.dawdling = ego.a_lon < _SPEEDING_UP and _is_far_slower(scene, ego, road)
    if ego.a_lon > -_WATCHED_BRAKING and not log.dawdling:
        return
    for index in others(scene):
        if _holds_up(ego, cars[index]):
            log.dawdling = False
        if _calls_for_braking(ego, cars[index]):
            log.braking_called_for = scene.frame
    is_slowing = ego.a_lon < -HARD_BRAKING or log.dawdling
    if is_slowing and not is_braking_called_for(scene, log):
        log.needless_frame = scene.frame


@compiled
def is_braking_called_for(scene: SceneState, log: EgoLog) -> bool:
    """Return whether the traffic gives a reason to brake, or has just given one."""
    return scene.frame - log.braking_called_for <= REASON_LASTS


@compiled
def _is_far_slower(scene: SceneState, ego: Car, road: Road) -> bool:
    """Return whether the ego is far slower than the recorded driver, or at this rate will be."""
    top_speed = track_of(road, ego.track).top_speed
    slowest = ego.v_lon + _FORESEEN * min(ego.a_lon, 0.0)
    if slowest >= _DAWDLING_SHARE * top_speed - _DAWDLING_MARGIN:
        return False  # which spares a look at the recording
    driver = recorded_row(road, ego.track, scene.frame)
    own_slowing = min(ego.a_lon - min(driver.a_lon, 0.0), 0.0)
    return ego.v_lon + _FORESEEN * own_slowing < _DAWDLING_SHARE * driver.v_lon - _DAWDLING_MARGIN


@compiled
def _holds_up(ego: Car, car: Car) -> bool:
    """Return whether a vehicle is near ahead in the ego's path, and is not pulling away."""
    is_ahead = (side_gap(ego, car) < 0) & (car.lon > ego.lon)
    is_near = car.lon - ego.lon < _HOLDING_UP_DISTANCE + _HOLDING_UP_HEADWAY * ego.v_lon
    return is_ahead & is_near & (car.v_lon < ego.v_lon + _PULLING_AWAY)


@compiled
def _calls_for_braking(ego: Car, car: Car) -> bool:
    """Return whether a vehicle ahead, or one that is moving in, is a reason to brake or stand."""
    nearing = max(towards(ego, car, ego.v_lat - car.v_lat), 0.0)
    stays_aside = side_gap(ego, car) - _DRIFT_TIME * nearing > _PATH_MARGIN
    is_behind = gap_ahead(car, ego) > 0
    if stays_aside | is_behind:
        return False
    gap = gap_ahead(ego, car)
    if gap < max(_NEAR_HEADWAY * ego.v_lon, _NEAR_AT_REST - ego.v_lon):
        return True
    return needed_braking(ego, car, gap - _NEAR_HEADWAY * ego.v_lon) > _NOTABLE_BRAKING
