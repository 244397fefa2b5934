"""Events staged in a recorded scene.

A script depends on the scene and the seed, never on what the ego does, so all agents meet the same
event. Whether a scene can host one does not depend on the seed.
"""

import math

from highd_env.arrays import Array, Record
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.jit import compiled
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.geometry import gap_ahead, leader_in_path
from highd_env.sim.road import final_frame, lane_at, lane_centre, nearest_lane, recorded_row
from highd_env.sim.state import INSERTED, LEAD_BRAKE, NO_TRACK, STAGED_CUT_IN, STOPPED_VEHICLE
from highd_env.sim.traffic import index_of, move_forwards, take_over

MAX_FRAMES = 60 * FRAME_RATE
_BRAKE_ONSET = (1.0, 2.0)  # s
_CUT_IN_ONSET = (0.4, 1.0)  # s
_CUT_IN_TIME = 3.0  # s from one lane's centre to the next
_LENGTH, _WIDTH = 4.6, 1.85  # m, of an inserted car


@compiled
def stage(env: Record, cars: Array, road: Record, settings: Record) -> bool:
    """Prepare the hazard at an episode's start. Returns whether the scene can host it."""
    env.hazard_track, env.hazard_settled = NO_TRACK, 0
    if settings.hazard == LEAD_BRAKE:
        return _stage_lead_brake(env, cars, road)
    if settings.hazard == STAGED_CUT_IN:
        return _stage_cut_in(env, cars, road, settings.hazard_value)
    if settings.hazard == STOPPED_VEHICLE:
        return _stage_stopped_vehicle(env, cars, road, settings.hazard_value)
    return True


@compiled
def _draw_onset(env: Record, span: tuple[float, float]) -> float:
    frames = round(uniform(env, WITHIN_EPISODE, span[0], span[1]) * FRAME_RATE)
    env.hazard_onset = env.frame + frames
    return frames * FRAME_TIME


@compiled
def _insert(env: Record, cars: Array, gap: float, speed: float, lat: float) -> None:
    env.count += 1
    car = cars[take_over(env, cars, env.count - 1)]
    car.length, car.width, car.track = _LENGTH, _WIDTH, INSERTED
    car.lon, car.v_lon = cars[0].lon + (cars[0].length + _LENGTH) / 2 + gap, speed
    car.lat = car.lat_before = lat
    car.a_lon = car.v_lat = car.a_lat = car.command = 0.0
    env.hazard_track = INSERTED


@compiled
def _stage_lead_brake(env: Record, cars: Array, road: Record) -> bool:
    """Needs a moving leader within 4 s or 30 m, still in the ego's lane at the latest onset."""
    ego = cars[0]
    index, gap = leader_in_path(cars, env.count)
    if gap > max(30.0, 4 * ego.v_lon):
        return False
    track, latest = cars[index].track, env.frame + round(_BRAKE_ONSET[1] * FRAME_RATE)
    later = recorded_row(road, track, latest)
    stays = lane_at(road, later.lat) == lane_at(road, cars[index].lat) == lane_at(road, ego.lat)
    if final_frame(road, track) <= latest or later.v_lon < 2 or not stays:
        return False
    env.hazard_track = track
    _draw_onset(env, _BRAKE_ONSET)
    return True


@compiled
def _stage_cut_in(env: Record, cars: Array, road: Record, time_to_collision: float) -> bool:
    """Needs an ego at 5 m/s or more, and room for the neighbour in both lanes."""
    ego = cars[0]
    if ego.v_lon < 5:
        return False
    lane, closing = nearest_lane(road, ego.lat), min(8.0, 0.4 * ego.v_lon)
    onset = _draw_onset(env, _CUT_IN_ONSET)
    for beside in (lane - 1, lane + 1):
        if not 0 <= beside < road.lanes:
            continue
        start, goal = lane_centre(road, beside), lane_centre(road, lane)
        share = (abs(start - ego.lat) - (ego.width + _WIDTH) / 2) / abs(goal - start)
        if not 0 < share < 1:
            continue
        # Its flank enters the ego's path after this long, and is then the set time ahead.
        lead_time = _CUT_IN_TIME * math.acos(1 - 2 * share) / math.pi + time_to_collision
        nearest = closing * (_CUT_IN_ONSET[0] + lead_time)
        furthest = closing * (_CUT_IN_ONSET[1] + lead_time) + _LENGTH
        if _has_room_to_cut_in(env, cars, road, beside, nearest, furthest, ego.v_lon - closing):
            _insert(env, cars, closing * (onset + lead_time), ego.v_lon - closing, start)
            env.hazard_from, env.hazard_to = start, goal
            return True
    return False


@compiled
def _has_room_to_cut_in(
    env: Record, cars: Array, road: Record, beside: int, rear: float, front: float, speed: float
) -> bool:
    """``rear`` and ``front`` bound the neighbour's box, measured from the ego's front bumper."""
    ego, merged = cars[0], _CUT_IN_ONSET[1] + _CUT_IN_TIME
    for index in range(1, env.count):
        car = cars[index]
        lane, gap, faster = lane_at(road, car.lat), gap_ahead(ego, car), car.v_lon - speed
        if lane == nearest_lane(road, ego.lat) and car.lon > ego.lon:
            if gap - front + faster * merged < 10 or gap - front + faster < 2:
                return False
        elif lane == beside:
            stays_ahead = gap - front + min(faster, 0.0) * merged > 3
            can_brake = rear - gap - car.length > 3 + max(faster, 0.0) ** 2 / 6
            if not (stays_ahead or can_brake):
                return False
    return True


@compiled
def _stage_stopped_vehicle(env: Record, cars: Array, road: Record, distance: float) -> bool:
    """Needs the ego's lane to be clear up to the spot."""
    ego = cars[0]
    lane = nearest_lane(road, ego.lat)
    for index in range(1, env.count):
        car = cars[index]
        in_lane = lane_at(road, car.lat) == lane and car.lon > ego.lon
        if in_lane and gap_ahead(ego, car) < distance + _LENGTH + 2:
            return False
    lat = lane_centre(road, lane) + uniform(env, WITHIN_EPISODE, -0.3, 0.3)
    _insert(env, cars, distance, 0.0, lat)
    env.hazard_onset = env.frame
    return True


@compiled
def move_hazard(env: Record, cars: Array, settings: Record) -> None:
    """Move the staged vehicle by a frame, and count for how long the danger has been over."""
    index = index_of(env, cars, env.hazard_track)
    if settings.hazard == LEAD_BRAKE and env.frame <= env.hazard_onset:
        if 0 < index < env.simulated:  # disturbed before its time
            move_forwards(cars[index])
        return
    ego, car = cars[0], cars[take_over(env, cars, index)]
    car.lat_before = car.lat
    if settings.hazard == STAGED_CUT_IN:
        elapsed = min(max(env.frame - env.hazard_onset, 0) * FRAME_TIME, _CUT_IN_TIME)
        half, rate = (env.hazard_to - env.hazard_from) / 2, math.pi / _CUT_IN_TIME
        car.lat = env.hazard_from + half * (1 - math.cos(rate * elapsed))
        car.v_lat = half * rate * math.sin(rate * elapsed)
        car.a_lat = half * rate**2 * math.cos(rate * elapsed) * (0 < elapsed < _CUT_IN_TIME)
        finished = elapsed == _CUT_IN_TIME
    else:
        car.command = min(car.command, -settings.hazard_value)
        car.v_lat = car.a_lat = 0.0
        finished = car.v_lon == 0
    move_forwards(car)
    closing = ego.v_lon - car.v_lon + max(ego.a_lon, 0.0)
    settled = finished and closing < min(0.3, max(gap_ahead(ego, car), 0.0) / 10 + 1e-6)
    env.hazard_settled = env.hazard_settled + 1 if settled or gap_ahead(car, ego) > 5 else 0


@compiled
def has_played_out(env: Record) -> bool:
    """For a second the ego has been past the staged vehicle, or has stopped closing on it."""
    return env.hazard_settled >= FRAME_RATE
