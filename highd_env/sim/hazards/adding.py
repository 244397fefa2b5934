"""Vehicles that an event adds. One that will move is on the road from the reset.

It keeps pace with the recorded driver, so the recording tells whether it has room.
"""

import math
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Track
from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import gap_ahead
from highd_env.models.kinematics import braking_distance, clip
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards.casting import centre_beside, give_role
from highd_env.sim.hazards.habits import MOST_WANDER_SPEED, follow_donor, ordinary_track
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import first_row, nearest_lane, recorded_lon, recorded_row, track_of
from highd_env.sim.state import ADDED, Car, others
from highd_env.sim.traffic.vehicles import add_vehicle, is_parked
from highd_env.support.jit import compiled, compiled_apart


class Size(NamedTuple):
    length: float  # m
    width: float  # m


class Spot(NamedTuple):
    """Where an added vehicle is to be at the onset."""

    gap: float  # m ahead of the recorded driver, from bumper to bumper
    closing: float  # m/s that it is slower than that driver
    lat: float  # m, or NaN if its lane does not exist
    size: Size


CAR_SIZE = Size(4.6, 1.85)
_TRUCK_SIZE = Size(16.0, 2.5)
_LONGEST_CAR = 7.0  # m
_OFFSETS = (-0.25, 0.25)  # m from the lane's centre

# The room that a vehicle needs when it is put on the road.
END_MARGIN = 2.0  # m before and behind it
_SIDE_MARGIN = 0.2  # m

# The room that it needs while it drives.
_ROOM = 3.0  # m, and
_HEADWAY = 0.4  # s more, to every other vehicle in its line
_LINE_MARGIN = 0.5  # m beside its flanks that still count as its line
_CHECKS_APART = FRAME_RATE // 2  # frames
_SLOWEST = 0.5  # m/s
_FOLLOWERS_BRAKING = 1.0  # m/s² that the traffic behind it may need


@compiled_apart
def recorded_size(stage: Stage, truck: bool) -> Size:
    """Draw the size of a recorded car or truck. If none is found, return a usual one."""
    model = track_of(stage.road, ordinary_track(stage, truck))
    if (model.length > _LONGEST_CAR) != truck:
        return _TRUCK_SIZE if truck else CAR_SIZE
    return size_of(model)


@compiled
def size_of(track: Track) -> Size:
    # numba's float() would leave them 32 bits wide, and compile all their users a second time.
    return Size(np.float64(track.length), np.float64(track.width))


@compiled_apart
def draw_line(stage: Stage, side: int) -> float:
    """Draw a lat in the ego's lane, or in the one on a ``side``. It is NaN without that lane."""
    return centre_beside(stage.road, stage.ego.lat, side) + uniform_in(stage.event.style, _OFFSETS)


@compiled
def _forecast(stage: Stage, car: Car, frame: int) -> tuple[float, float]:
    """Return the lon and lat that a recorded vehicle has at a frame, if nothing disturbs it."""
    lon = recorded_lon(stage.road, car.track, frame)
    if frame < track_of(stage.road, car.track).first_frame:
        lon = car.lon + car.v_lon * (frame - stage.scene.frame) * FRAME_TIME
    return lon, float(recorded_row(stage.road, car.track, frame).lat)


@compiled
def _planned_lon(stage: Stage, spot: Spot, frame: int) -> float:
    """Return where a vehicle is at a frame, on its way to ``spot``."""
    ahead = (stage.ego.length + spot.size.length) / 2 + spot.gap
    closed = spot.closing * (frame - stage.event.onset) * FRAME_TIME
    return recorded_lon(stage.road, stage.ego.track, frame) + ahead - closed


@compiled_apart
def leader_at_onset(stage: Stage) -> tuple[int, float]:
    """Return the recorded driver's leader at the onset and the gap to it, or ``(NOBODY, inf)``."""
    ego = stage.ego
    ego_lon, ego_lat = _forecast(stage, ego, stage.event.onset)
    leader = NOBODY
    least_gap = math.inf
    for index in others(stage.scene):
        car = stage.cars[index]
        if car.track <= ADDED:
            continue
        lon, lat = _forecast(stage, car, stage.event.onset)
        gap = lon - ego_lon - (ego.length + car.length) / 2
        if abs(lat - ego_lat) < (ego.width + car.width) / 2 and 0 < gap < least_gap:
            leader = index
            least_gap = gap
    return leader, least_gap


@compiled_apart
def has_neighbour(stage: Stage, least_gap: float, most_gap: float) -> bool:
    """Return whether at the onset a recorded vehicle is in the next lane, between these gaps."""
    ego_lon, ego_lat = _forecast(stage, stage.ego, stage.event.onset)
    for index in others(stage.scene):
        car = stage.cars[index]
        lon, lat = _forecast(stage, car, stage.event.onset)
        gap = lon - ego_lon - (stage.ego.length + car.length) / 2
        lanes_apart = abs(nearest_lane(stage.road, lat) - nearest_lane(stage.road, ego_lat))
        if lanes_apart == 1 and least_gap < gap < most_gap:
            return True
    return False


@compiled_apart
def has_room(stage: Stage, spot: Spot) -> bool:
    """Return whether a vehicle can drive to ``spot`` undisturbed, and on until after the threat."""
    return has_room_in_group(stage, spot, spot)


@compiled_apart
def has_room_in_group(stage: Stage, spot: Spot, rearmost: Spot) -> bool:
    """Like ``has_room``, for one of several vehicles that are added to the same lane.

    Traffic that is well behind the ``rearmost`` of them can slow down for them. There is no room
    if the recorded driver changes lane meanwhile.
    """
    scene = stage.scene
    ego = stage.ego
    tail = _planned_lon(stage, rearmost, scene.frame)
    for frame in range(scene.frame, stage.event.threat + FRAME_RATE, _CHECKS_APART):
        driver = recorded_row(stage.road, ego.track, frame)
        speed = driver.v_lon - spot.closing
        lon = _planned_lon(stage, spot, frame)
        keeps_lane = nearest_lane(stage.road, driver.lat) == nearest_lane(stage.road, ego.lat)
        is_too_slow = spot.closing > 0 and speed < _SLOWEST
        if math.isnan(lon + spot.lat) or is_too_slow or not keeps_lane:
            return False
        for index in others(scene):
            car = stage.cars[index]
            if car.track <= ADDED or is_parked(car.lon):
                continue
            if _can_follow(car, spot, tail, ego.v_lon - spot.closing):
                continue
            its_lon, its_lat = _forecast(stage, car, frame)
            gap = abs(its_lon - lon) - (car.length + spot.size.length) / 2
            if _is_in_line(car, its_lat, spot) and gap < _ROOM + _HEADWAY * max(speed, car.v_lon):
                return False
    return True


@compiled
def _is_in_line(car: Car, lat: float, spot: Spot) -> bool:
    """Return whether a vehicle at ``lat`` is in line with the one that is added at ``spot``."""
    return abs(lat - spot.lat) < (car.width + spot.size.width) / 2 + _LINE_MARGIN


@compiled
def _can_follow(car: Car, spot: Spot, tail: float, speed: float) -> bool:
    """Return whether a vehicle can easily slow down behind a car that is added at lon ``tail``."""
    slowing = braking_distance(max(car.v_lon - speed, 0.0), 0.0, _FOLLOWERS_BRAKING)
    gap = tail - car.lon - (car.length + CAR_SIZE.length) / 2
    return _is_in_line(car, car.lat, spot) and gap > 2 * _HEADWAY * car.v_lon + _ROOM + slowing


@compiled_apart
def add_moving(stage: Stage, spot: Spot, leeway: float) -> int:
    """Add a vehicle that is on its way to ``spot``, and return its index.

    To meet an ego that is not where the recorded driver was, it may give up the share ``leeway`` of
    its speed.
    """
    lon = _planned_lon(stage, spot, stage.scene.frame)
    speed = max(stage.ego.v_lon - spot.closing, 0.0)
    index = _add(stage, lon, speed, spot.lat, spot.size)
    role = give_role(stage, stage.cars[index])
    role.closing = spot.closing
    role.leeway = leeway
    role.mark = spot.gap + (stage.ego.length + spot.size.length) / 2
    role.due = stage.event.onset
    return index


@compiled_apart
def add_ahead(stage: Stage, gap: float, speed: float, lat: float, size: Size) -> int:
    """Add a vehicle that holds its speed. Return its index, or ``NOBODY`` if its place is taken."""
    if is_taken(stage, gap, gap + size.length, lat, size.width):
        return NOBODY
    lon = stage.ego.lon + (stage.ego.length + size.length) / 2 + gap
    return _add(stage, lon, speed, lat, size)


@compiled_apart
def is_taken(stage: Stage, rear: float, front: float, lat: float, width: float) -> bool:
    """Return whether anyone is near a box, whose ends count from the ego's front bumper."""
    for index in others(stage.scene):
        car = stage.cars[index]
        gap = gap_ahead(stage.ego, car)
        is_in_line = abs(car.lat - lat) < (car.width + width) / 2 + _SIDE_MARGIN
        if is_in_line and rear - END_MARGIN - car.length < gap < front + END_MARGIN:
            return True
    return False


@compiled_apart
def _add(stage: Stage, lon: float, speed: float, lat: float, size: Size) -> int:
    """Add a vehicle with a role, and return its index. If it moves, it is already wandering."""
    index = add_vehicle(stage.scene, stage.cars)
    car = stage.cars[index]
    car.lon = lon
    car.v_lon = speed
    car.a_lon = 0.0
    car.lat = lat
    car.v_lat = 0.0
    car.a_lat = 0.0
    car.length = size.length
    car.width = size.width
    car.lat_before = lat
    car.track = ADDED - stage.event.cast
    car.staged = True
    car.truck = size.length > _LONGEST_CAR
    car.command = math.inf
    role = give_role(stage, car)
    if speed > 0:
        drift = first_row(stage.road, role.donor).v_lat
        role.wander_speed = clip(drift, -MOST_WANDER_SPEED, MOST_WANDER_SPEED)
        car.a_lon, car.a_lat = follow_donor(stage, role, car)
        car.v_lat = role.wander_speed
    return index
