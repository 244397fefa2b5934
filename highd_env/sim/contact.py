"""Detecting the ego's collisions at every frame, and deciding their type and fault."""

import math

from highd_env.arrays import Array, Record
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, OFF_ROAD_MARGIN
from highd_env.jit import compiled
from highd_env.kinematics import advance_forwards
from highd_env.sim.geometry import gap_ahead, side_gap
from highd_env.sim.road import frame_rows, lane_at, row_of, track_of
from highd_env.sim.state import (
    APPEARED,
    CUT_IN,
    FRONT,
    LONG_AGO,
    REAR,
    REMEMBERED_CUT_INS,
    SIDE,
)

_JUST_APPEARED = 1 * FRAME_RATE
_JUST_ENTERED = 3 * FRAME_RATE
_LANE_KEEPING_SPEED = 0.5  # m/s sideways
_FURTHER_IN = 0.5  # m
_RIGHT, _CENTRE, _LEFT = range(3)


@compiled
def is_off_road(ego: Record, road: Record) -> bool:
    overhang = ego.width / 2 - min(ego.lat, road.markings[road.lanes] - ego.lat)
    return overhang > OFF_ROAD_MARGIN


@compiled
def watch_lanes(env: Record, ego: Record, road: Record) -> None:
    """Note when the ego's centre, or the leading side of its box, enters a lane.

    An ego that is astride a line enters anew with each further half metre.
    """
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
def recording_concerns_ego(env: Record, ego: Record, road: Record) -> bool:
    """Whether ``find_contact`` could find or note any of this frame's recorded vehicles.

    It reads the raw rows, to spare copying them, so it must cover every case of ``find_contact``.
    """
    begin, end = frame_rows(road, env.frame)
    for index in range(begin, end):
        row = row_of(road, index)
        track = track_of(road, row.track)
        path = (track.width + ego.width) / 2
        touches = abs(row.lon - ego.lon) < (track.length + ego.length) / 2
        enters = abs(row.lat_before - ego.lat_before) >= path
        if (abs(row.lat - ego.lat) < path) & (touches | enters) & (row.track != ego.track):
            return True
    return False


@compiled
def find_contact(env: Record, cars: Array) -> int:
    """The index of a vehicle that touches the ego, or 0. Notes those that enter its path."""
    ego = cars[0]
    for index in range(1, env.count):
        car = cars[index]
        touches = abs(car.lon - ego.lon) < (car.length + ego.length) / 2
        enters = (car.lon > ego.lon) & (not _was_in_path(ego, car))
        if (side_gap(ego, car) < 0) & (touches | enters):
            if touches:
                return index
            _note_entry(env, ego, car)
    return 0


@compiled
def _was_in_path(ego: Record, car: Record) -> bool:
    return abs(car.lat_before - ego.lat_before) < (car.width + ego.width) / 2


@compiled
def _moves_in_faster(ego: Record, car: Record) -> bool:
    towards_car = math.copysign(1.0, car.lat - ego.lat)
    ego_step = (ego.lat - ego.lat_before) * towards_car
    return (car.lat_before - car.lat) * towards_car > max(ego_step, 0.0)


@compiled
def _note_entry(env: Record, ego: Record, car: Record) -> None:
    keeps_lane = (
        env.frame - env.lane_entered[_CENTRE] > _JUST_ENTERED
        and abs(ego.v_lat) < _LANE_KEEPING_SPEED
    )
    slot = env.cut_ins % REMEMBERED_CUT_INS
    env.cut_ins += 1
    env.cut_in_track[slot] = car.track
    env.cut_in_frame[slot] = env.frame if keeps_lane and _moves_in_faster(ego, car) else LONG_AGO
    env.cut_in_ego[slot, 0] = ego.lon
    env.cut_in_ego[slot, 1] = ego.v_lon
    env.cut_in_ego[slot, 2] = ego.a_lon


@compiled
def _cut_in_too_close(env: Record, ego: Record, car: Record, settings: Record) -> bool:
    """Whether the ego would hit ``car`` even had it braked fully as the car entered its path."""
    for entry in range(env.cut_ins - 1, max(env.cut_ins - REMEMBERED_CUT_INS, 0) - 1, -1):
        slot = entry % REMEMBERED_CUT_INS
        if env.cut_in_track[slot] != car.track:
            continue
        if env.cut_in_frame[slot] == LONG_AGO:
            return False
        jerk, limit = -settings.jerk_lon, settings.accel_lon
        since = (env.frame - env.cut_in_frame[slot]) * FRAME_TIME
        then = env.cut_in_ego[slot]
        lon, v, a = advance_forwards(then[0], then[1], then[2], jerk, since, limit)
        # From the contact on, the other vehicle is taken to hold its speed.
        speed, obstacle = max(car.v_lon, 0.0), ego.lon + gap_ahead(ego, car)
        while lon <= obstacle and (v > speed or a > 0):
            lon, v, a = advance_forwards(lon, v, a, jerk, FRAME_TIME, limit)
            obstacle += speed * FRAME_TIME
        return lon > obstacle
    return False


@compiled
def _just_entered(env: Record, lane: int) -> bool:
    for part in range(3):
        if env.lanes[part] == lane and env.frame - env.lane_entered[part] <= _JUST_ENTERED:
            return True
    return False


@compiled
def classify(
    env: Record, ego: Record, car: Record, road: Record, settings: Record
) -> tuple[int, bool]:
    """The collision's type, and whether the ego is at fault. The first match decides."""
    if car.track >= 0:
        appeared = track_of(road, car.track).first_frame
        if appeared > env.first_frame and env.frame - appeared < _JUST_APPEARED:
            return APPEARED, False
    if not _was_in_path(ego, car):
        inside_one_lane = env.lanes[_RIGHT] == env.lanes[_LEFT]
        return SIDE, not (inside_one_lane and _moves_in_faster(ego, car))
    if car.lon < ego.lon:
        return REAR, _just_entered(env, lane_at(road, car.lat))
    if _cut_in_too_close(env, ego, car, settings):
        return CUT_IN, False
    return FRONT, True
