"""Vehicles that an event adds. One that will move is on the road from the reset.

It keeps pace with the recorded driver, so the recording tells whether it has room.
"""

import math
from typing import NamedTuple

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import gap_ahead
from highd_env.models.kinematics import braking_distance
from highd_env.sim.chance import styled
from highd_env.sim.hazards.casting import give_role
from highd_env.sim.hazards.habits import follow_donor, ordinary_track
from highd_env.sim.road import lane_centre, nearest_lane, recorded_lon, recorded_row, track_of
from highd_env.sim.state import ADDED
from highd_env.sim.traffic.open_road import PARKED
from highd_env.sim.traffic.vehicles import add_vehicle
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

Size = tuple[float, float]  # length and width
CAR_SIZE, _TRUCK_SIZE = (4.6, 1.85), (16.0, 2.5)  # m
_LONGEST_CAR = 7.0  # m
_OFFSET = -0.25, 0.25  # m from the lane's centre
_ROOM, _HEADWAY = 3.0, 0.4  # m + s to every other vehicle in the lane
_CHECKS_APART = FRAME_RATE // 2
_SLOWEST, _EASY_BRAKING = 0.5, 1.0  # m/s, m/s²


class Spot(NamedTuple):
    """At the onset, a vehicle is ``gap`` ahead of the recorded driver and ``closing`` slower."""

    gap: float
    closing: float
    lat: float
    size: Size


@compiled_apart
def recorded_size(env: Record, road: Record, truck: bool) -> Size:
    model = track_of(road, ordinary_track(env, road, truck))
    if (model.length > _LONGEST_CAR) != truck:
        return _TRUCK_SIZE if truck else CAR_SIZE
    return float(model.length), float(model.width)


@compiled_apart
def in_lane(env: Record, ego: Record, road: Record, side: int) -> float:
    """A line in the ego's lane (0) or beside it (-1 right, 1 left). NaN without that lane."""
    lane = nearest_lane(road, ego.lat) + side
    line = styled(env, _OFFSET)
    return lane_centre(road, lane) + line if 0 <= lane < road.lanes else math.nan


@compiled
def _forecast(env: Record, car: Record, road: Record, frame: int) -> tuple[float, float]:
    """The lon and lat of a recorded vehicle that nothing disturbs."""
    lon = recorded_lon(road, car.track, frame)
    if frame < track_of(road, car.track).first_frame:
        lon = car.lon + car.v_lon * (frame - env.frame) * FRAME_TIME
    return lon, float(recorded_row(road, car.track, frame).lat)


@compiled
def _planned_lon(env: Record, ego: Record, road: Record, spot: Spot, frame: int) -> float:
    ahead = (ego.length + spot.size[0]) / 2 + spot.gap
    closed = spot.closing * (frame - env.onset) * FRAME_TIME
    return recorded_lon(road, ego.track, frame) + ahead - closed


@compiled_apart
def leader_at_onset(env: Record, cars: Array, road: Record) -> tuple[int, float]:
    """The recorded driver's leader then and the gap to it, or (0, inf)."""
    ego, leader, least = cars[0], 0, math.inf
    lon, lat = _forecast(env, ego, road, env.onset)
    for index in range(1, env.count):
        car = cars[index]
        if car.track >= 0:
            theirs, line = _forecast(env, car, road, env.onset)
            gap = theirs - lon - (ego.length + car.length) / 2
            if abs(line - lat) < (ego.width + car.width) / 2 and 0 < gap < least:
                leader, least = index, gap
    return leader, least


@compiled_apart
def has_neighbour(env: Record, cars: Array, road: Record, least: float, most: float) -> bool:
    """Whether at the onset a recorded vehicle is in the next lane, at a gap in this range."""
    ego = cars[0]
    lon, lat = _forecast(env, ego, road, env.onset)
    for index in range(1, env.count):
        theirs, line = _forecast(env, cars[index], road, env.onset)
        gap = theirs - lon - (ego.length + cars[index].length) / 2
        if abs(nearest_lane(road, line) - nearest_lane(road, lat)) == 1 and least < gap < most:
            return True
    return False


@compiled_apart
def has_room(env: Record, cars: Array, road: Record, spot: Spot) -> bool:
    return has_room_before(env, cars, road, spot, spot)


@compiled_apart
def has_room_before(env: Record, cars: Array, road: Record, spot: Spot, rearmost: Spot) -> bool:
    """Whether it drives undisturbed until after the threat, and the driver keeps its lane.

    Traffic that is well behind the ``rearmost`` of the added vehicles can slow down for them.
    """
    ego, tail = cars[0], _planned_lon(env, cars[0], road, rearmost, env.frame)
    for frame in range(env.frame, env.threat + FRAME_RATE, _CHECKS_APART):
        driver = recorded_row(road, ego.track, frame)
        speed, lon = driver.v_lon - spot.closing, _planned_lon(env, ego, road, spot, frame)
        stays = nearest_lane(road, driver.lat) == nearest_lane(road, ego.lat)
        if math.isnan(lon + spot.lat) or not stays or (spot.closing > 0 and speed < _SLOWEST):
            return False
        for index in range(1, env.count):
            car = cars[index]
            if car.track < 0 or _can_follow(car, spot, tail, ego.v_lon - spot.closing):
                continue
            theirs, lat = _forecast(env, car, road, frame)
            gap = abs(theirs - lon) - (car.length + spot.size[0]) / 2
            if _is_in_line(car, lat, spot) and gap < _ROOM + _HEADWAY * max(speed, car.v_lon):
                return False
    return True


@compiled
def _is_in_line(car: Record, lat: float, spot: Spot) -> bool:
    return abs(lat - spot.lat) < (car.width + spot.size[1]) / 2 + 0.5


@compiled
def _can_follow(car: Record, spot: Spot, tail: float, speed: float) -> bool:
    slowing = braking_distance(max(car.v_lon - speed, 0.0), 0.0, _EASY_BRAKING)
    gap = tail - car.lon - (car.length + CAR_SIZE[0]) / 2
    is_parked, needed = car.lon < PARKED / 2, 2 * _HEADWAY * car.v_lon + _ROOM + slowing
    return is_parked or (_is_in_line(car, car.lat, spot) and gap > needed)


@compiled_apart
def add_moving(env: Record, cars: Array, road: Record, spot: Spot, leeway: float) -> int:
    """Its index. To meet an ego that is elsewhere, it slows by at most the share ``leeway``."""
    ego, lon = cars[0], _planned_lon(env, cars[0], road, spot, env.frame)
    index = add(env, cars, road, (lon, max(ego.v_lon - spot.closing, 0.0), spot.lat), spot.size)
    role = env.roles[env.cast - 1]
    role.closing, role.leeway, role.due = spot.closing, leeway, env.onset
    role.mark = spot.gap + (ego.length + spot.size[0]) / 2
    return index


@compiled_apart
def add_ahead(
    env: Record, cars: Array, road: Record, place: tuple[float, float, float], size: Size
) -> int:
    """A vehicle that holds its speed: ``place`` is the gap, that speed and its lat. 0 if taken."""
    ego, (gap, speed, lat) = cars[0], place
    if is_taken(env, cars, (gap, gap + size[0]), lat, size[1]):
        return 0
    return add(env, cars, road, (ego.lon + (ego.length + size[0]) / 2 + gap, speed, lat), size)


@compiled_apart
def is_taken(env: Record, cars: Array, ends: tuple[float, float], lat: float, width: float) -> bool:
    """Whether anyone is near a box, whose ``ends`` count from the ego's front bumper."""
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(cars[0], cars[index])
        beside = abs(car.lat - lat) < (car.width + width) / 2 + 0.2
        if beside and ends[0] - 2 - car.length < gap < ends[1] + 2:
            return True
    return False


@compiled_apart
def add(
    env: Record, cars: Array, road: Record, state: tuple[float, float, float], size: Size
) -> int:
    """``state`` is its lon, speed and lat. It is in mid-wander, as any driver is."""
    index = add_vehicle(env, cars)
    car = cars[index]
    (car.lon, car.v_lon, car.lat), (car.length, car.width) = state, size
    car.track, car.truck, car.staged = ADDED - env.cast, size[0] > _LONGEST_CAR, True
    car.a_lon = car.v_lat = car.a_lat = 0.0
    role = env.roles[give_role(env, car, road)]
    if car.v_lon > 0:
        role.wander_speed = min(max(recorded_row(road, role.donor, 0).v_lat, -0.3), 0.3)
        car.a_lon, car.a_lat = follow_donor(env, role, car, road)
    car.v_lat, car.lat_before, car.command = role.wander_speed, car.lat, math.inf
    return index
