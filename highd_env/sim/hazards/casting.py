"""Choosing the vehicle that plays an event, and writing its script.

An event without an onset is set up at the start, from the scene and the seed alone; whether a scene
can host it does not depend on the seed. One with an onset is aimed at the ego where it then is. A
recorded vehicle plays it if one is in place, and otherwise a stand-in that is added out of reach.
"""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import gap_ahead, leader_at
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards.catalogue import (
    CUT_IN,
    KINDS,
    LEAD_BRAKE,
    REACTION_TIME,
    SIDE_SWIPE,
    STOPPED_VEHICLE,
)
from highd_env.sim.road import lane_at, lane_centre, nearest_lane, recorded_row, track_of
from highd_env.sim.state import OUT_OF_REACH, STAND_IN
from highd_env.sim.traffic.vehicles import add_vehicle
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled_apart

_BRAKE_ONSET, _MERGE_ONSET = (1.0, 2.0), (0.4, 1.0)  # s, of events that are set up at the start
CAR_LENGTH, CAR_WIDTH = 4.6, 1.85  # m, of their stand-in
_CLOSING = 8.0  # m/s at which the ego gains on a stand-in that cuts in
_LEADER_HEADWAY, _STAND_IN_HEADWAY = 3.0, 1.5  # s: a leader further off is no danger
_AIM_TIME = 1.5  # s for which the ego's sideways motion is allowed for
_AIM_BRAKING, _AIM_CLOSING = 5.0, 11.0  # m/s², m/s: the most that a merging driver uses
_SPARE_CUT_IN = 1.1, 2.6  # played for a side swipe that has no actor
_BRAKING_RANGE = KINDS["lead_brake"].severity.mild, KINDS["lead_brake"].severity.severe


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Prepare an event without an onset. Returns whether the scene can host it."""
    env.played = event.kind
    if event.kind == LEAD_BRAKE:
        return _set_up_lead_brake(env, cars, road, event)
    if event.kind == STOPPED_VEHICLE:
        offset = event.detail
        if math.isnan(offset):
            offset = uniform(env, WITHIN_EPISODE, -0.3, 0.3)
        env.onset, lane = env.frame, nearest_lane(road, cars[0].lat)
        return _stand(env, cars, road, event.severity, lane_centre(road, lane) + offset)
    return _set_up_merge(env, cars, road, event)


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> None:
    """Cast an event at its onset. Where it has no room, the nearest kind that has is played."""
    ego, kind, severity, detail = cars[0], event.kind, event.severity, event.detail
    heading = min(max(ego.lat + _AIM_TIME * ego.v_lat, 0.0), road.markings[road.lanes])
    model = track_of(road, (ego.track + 1) % road.tracks_size)
    env.stand_in_length, env.stand_in_width = model.length, model.width
    env.played = kind
    if kind == STOPPED_VEHICLE:
        recorded = recorded_row(road, ego.track, env.frame).v_lon
        distance = max(severity * (ego.v_lon + 1) / (max(recorded, 0.0) + 1), OUT_OF_REACH)
        if _stand(env, cars, road, distance, _in_the_way(road, heading, detail)):
            return
    if kind == SIDE_SWIPE:
        if _aim_merge(env, cars, road, heading, severity, detail):
            return
        env.played, (severity, detail) = CUT_IN, _SPARE_CUT_IN
    if env.played == CUT_IN and (
        _aim_merge(env, cars, road, heading, severity, detail)
        or _aim_stand_in(env, cars, road, heading, severity, detail)
    ):
        return
    env.played = LEAD_BRAKE
    index, gap = leader_at(cars, env.count, heading)
    if gap > max(_LEADER_HEADWAY * ego.v_lon, 2.5 * OUT_OF_REACH):
        gap = max(_STAND_IN_HEADWAY * ego.v_lon, OUT_OF_REACH)
        index = _add_stand_in(env, cars, gap, ego.v_lon, _in_the_way(road, heading, 0.0))
    if index and kind != LEAD_BRAKE:
        severity, detail = _just_survivable(ego, cars[index], event), 1.0
    if index:
        _write_braking(env, cars[index], severity, (1 - detail) * cars[index].v_lon)


@compiled_apart
def _just_survivable(ego: Record, leader: Record, limits: Record) -> float:
    """Braking that a prompt full stop survives, so that dodging an event's kind gains nothing."""
    delay = REACTION_TIME + (limits.braking + max(ego.a_lon, 0.0)) / (2 * limits.jerk_lon)
    stop = ego.v_lon * delay + ego.v_lon**2 / (2 * limits.braking)
    braking = leader.v_lon**2 / (2 * max(stop + 1 - gap_ahead(ego, leader), 0.1))
    return min(max(braking, _BRAKING_RANGE[0]), _BRAKING_RANGE[1])


@compiled_apart
def _in_the_way(road: Record, heading: float, offset: float) -> float:
    """A place in the lane that the ego is heading for, which it cannot miss by hugging a line."""
    centre = lane_centre(road, nearest_lane(road, heading))
    return min(max(centre, heading - 0.4), heading + 0.4) + offset


@compiled_apart
def _draw_onset(env: Record, span: tuple[float, float]) -> float:
    frames = round(uniform(env, WITHIN_EPISODE, span[0], span[1]) * FRAME_RATE)
    env.onset = env.frame + frames
    return frames * FRAME_TIME


@compiled_apart
def _write_braking(env: Record, actor: Record, braking: float, final_speed: float) -> None:
    env.actor, env.actor_braking, env.actor_speed = actor.track, braking, max(final_speed, 0.0)


@compiled_apart
def _write_merge(env: Record, start: float, goal: float, duration: float) -> None:
    env.merge_from, env.merge_to, env.merge_duration = start, goal, duration


@compiled_apart
def _is_taken(env: Record, cars: Array, rear: float, front: float, lat: float) -> bool:
    """Whether anyone is near a stand-in's box, whose ends count from the ego's front bumper."""
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(cars[0], cars[index])
        beside = abs(car.lat - lat) < (car.width + env.stand_in_width) / 2 + 0.2
        if beside and rear - 2 - car.length < gap < front + 2:
            return True
    return False


@compiled_apart
def _add_stand_in(env: Record, cars: Array, gap: float, speed: float, lat: float) -> int:
    """Its index, or 0 if the place is taken."""
    if _is_taken(env, cars, gap, gap + env.stand_in_length, lat):
        return 0
    index = add_vehicle(env, cars)
    car = cars[index]
    car.length, car.width, car.track = env.stand_in_length, env.stand_in_width, STAND_IN
    car.lon, car.v_lon = cars[0].lon + (cars[0].length + car.length) / 2 + gap, speed
    car.lat = car.lat_before = lat
    car.a_lon = car.v_lat = car.a_lat = car.command = 0.0
    car.staged = True
    _write_braking(env, car, 0.0, speed)
    return index


@compiled_apart
def _stand(env: Record, cars: Array, road: Record, distance: float, lat: float) -> bool:
    """Needs the lane to be clear up to the spot."""
    ego, lane = cars[0], nearest_lane(road, lat)
    for index in range(1, env.count):
        car = cars[index]
        in_lane = lane_at(road, car.lat) == lane and car.lon > ego.lon
        if in_lane and gap_ahead(ego, car) < distance + env.stand_in_length + 2:
            return False
    for shift in (-0.3, 0.3):  # wherever in the lane the seed may put it
        if _is_taken(env, cars, distance, distance + CAR_LENGTH, lane_centre(road, lane) + shift):
            return False
    return _add_stand_in(env, cars, distance, 0.0, lat) > 0


@compiled_apart
def _set_up_lead_brake(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs a moving leader within 4 s or 30 m, still in the ego's lane at the latest onset."""
    ego = cars[0]
    index, gap = leader_at(cars, env.count, ego.lat)
    if gap > max(30.0, 4 * ego.v_lon):
        return False
    leader, latest = cars[index], env.frame + round(_BRAKE_ONSET[1] * FRAME_RATE)
    later = recorded_row(road, leader.track, latest)
    stays = lane_at(road, later.lat) == lane_at(road, leader.lat) == lane_at(road, ego.lat)
    _draw_onset(env, _BRAKE_ONSET)
    _write_braking(env, leader, event.severity, (1 - event.detail) * later.v_lon)
    return leader.final_frame > latest and later.v_lon >= 2 and stays


@compiled_apart
def _entry_share(ego: Record, width: float, start: float, goal: float, heading: float) -> float:
    """The share of a merge's time after which the flank enters the ego's path, or NaN."""
    share = (abs(start - heading) - (ego.width + width) / 2) / abs(goal - start)
    return math.acos(1 - 2 * share) / math.pi if 0 < share < 1 else math.nan


@compiled_apart
def _swipe_duration(start: float, goal: float, top_speed: float) -> float:
    return math.pi * abs(goal - start) / (2 * top_speed)


@compiled_apart
def _set_up_merge(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs an ego at 5 m/s or more, and room for a stand-in in both lanes."""
    ego, swipes = cars[0], event.kind == SIDE_SWIPE
    if ego.v_lon < 5:
        return False
    lane, onset = nearest_lane(road, ego.lat), _draw_onset(env, _MERGE_ONSET)
    closing = 0.0 if swipes else min(_CLOSING, 0.4 * ego.v_lon)
    for beside in (lane - 1, lane + 1):
        if not 0 <= beside < road.lanes:
            continue
        start, goal, duration = lane_centre(road, beside), lane_centre(road, lane), event.detail
        if swipes:
            goal = start + event.detail * (ego.lat - start)
            duration = _swipe_duration(start, goal, event.severity)
        lead_time = duration * _entry_share(ego, CAR_WIDTH, start, goal, ego.lat) + event.severity
        gap = closing * lead_time - swipes * (ego.length + CAR_LENGTH) / 2
        rear, front = gap + closing * _MERGE_ONSET[0], gap + closing * _MERGE_ONSET[1] + CAR_LENGTH
        speed = ego.v_lon - closing
        if math.isfinite(gap) and _has_room(env, cars, road, start, rear, front, speed):
            _write_merge(env, start, goal, duration)
            return _add_stand_in(env, cars, gap + closing * onset, speed, start) > 0
    return False


@compiled_apart
def _has_room(
    env: Record, cars: Array, road: Record, lat: float, rear: float, front: float, speed: float
) -> bool:
    """Whether a stand-in can drive at ``lat`` and merge. Its ends are as in ``_is_taken``."""
    ego, merged = cars[0], 4.0  # s
    for index in range(1, env.count):
        car = cars[index]
        lane, gap, faster = lane_at(road, car.lat), gap_ahead(ego, car), car.v_lon - speed
        if lane == nearest_lane(road, ego.lat) and car.lon > ego.lon:
            if gap - front + faster * merged < 10 or gap - front + faster < 2:
                return False
        elif lane == lane_at(road, lat):
            stays_ahead = gap - front + min(faster, 0.0) * merged > 3
            can_brake = rear - gap - car.length > 3 + max(faster, 0.0) ** 2 / 6
            if not (stays_ahead or can_brake):
                return False
    return not _is_taken(env, cars, rear, front, lat)


@compiled_apart
def _aim_merge(
    env: Record, cars: Array, road: Record, heading: float, severity: float, detail: float
) -> bool:
    """Cast the neighbour that needs the least change of speed to meet an ego that carries on."""
    ego, swipes, least = cars[0], env.played == SIDE_SWIPE, math.inf
    lane, leader_gap = nearest_lane(road, heading), leader_at(cars, env.count, heading)[1]
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(ego, cars[index])
        if abs(lane_at(road, car.lat) - lane) != 1 or leader_gap < gap + car.length + 2:
            continue
        goal, duration, closing = _in_the_way(road, heading, 0.0), detail, ego.v_lon - car.v_lon
        if swipes:
            goal = car.lat + detail * (heading - car.lat)
            duration = _swipe_duration(car.lat, goal, severity)
        time = duration * _entry_share(ego, car.width, car.lat, goal, heading)
        if swipes:  # alongside when its flank arrives
            miss, slack = car.lon - ego.lon - closing * time, (car.length + ego.length) / 4
            miss -= min(max(miss, -slack), slack)
        else:  # hit ``severity`` seconds after that
            time += severity
            miss = gap - closing * time
        braking = 2 * miss / time**2
        plays = -1.5 <= braking <= _AIM_BRAKING and (swipes or gap > 0)
        final_speed = car.v_lon - braking * time
        if plays and max(ego.v_lon - _AIM_CLOSING, 1.0) < final_speed and abs(braking) < least:
            least = abs(braking)
            _write_braking(env, car, braking, final_speed)
            _write_merge(env, car.lat, goal, duration)
    return least < math.inf


@compiled_apart
def _aim_stand_in(
    env: Record, cars: Array, road: Record, heading: float, to_collision: float, duration: float
) -> bool:
    """Add a slower vehicle ahead in the next lane, which cuts in at once."""
    ego, lane, goal = cars[0], nearest_lane(road, heading), _in_the_way(road, heading, 0.0)
    for beside in (lane - 1, lane + 1):
        if not 0 <= beside < road.lanes:
            continue
        start = lane_centre(road, beside)
        time = duration * _entry_share(ego, env.stand_in_width, start, goal, heading) + to_collision
        gap = max(_CLOSING * time, OUT_OF_REACH)
        speed, front = ego.v_lon - gap / time, gap + env.stand_in_length
        if speed > max(ego.v_lon - _AIM_CLOSING, 1.0) and _has_room(
            env, cars, road, start, gap, front, speed
        ):
            _write_merge(env, start, goal, duration)
            return _add_stand_in(env, cars, gap, speed, start) > 0
    return False
