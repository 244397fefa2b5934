"""A vehicle stands in the lane."""

import math

from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards import casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.road import lane_at, lane_centre, nearest_lane, recorded_row
from highd_env.sim.state import OUT_OF_REACH
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_WOBBLE = 0.3  # m from the lane's centre, within which an offset is drawn


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    offset = event.detail
    if math.isnan(offset):
        offset = uniform(env, WITHIN_EPISODE, -_WOBBLE, _WOBBLE)
    env.onset, lane = env.frame, nearest_lane(road, cars[0].lat)
    return _stand(env, cars, road, event.severity, lane_centre(road, lane) + offset)


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """The distance grows and shrinks with the ego's speed against the recorded driver's."""
    ego = cars[0]
    recorded = recorded_row(road, ego.track, env.frame).v_lon
    distance = max(event.severity * (ego.v_lon + 1) / (max(recorded, 0.0) + 1), OUT_OF_REACH)
    lat = casting.in_the_way(road, casting.heading_of(ego, road)) + event.detail
    return _stand(env, cars, road, distance, lat)


@compiled_apart
def _stand(env: Record, cars: Array, road: Record, distance: float, lat: float) -> bool:
    """Needs the lane to be clear up to the spot."""
    ego, lane = cars[0], nearest_lane(road, lat)
    for index in range(1, env.count):
        car = cars[index]
        in_lane = lane_at(road, car.lat) == lane and car.lon > ego.lon
        if in_lane and gap_ahead(ego, car) < distance + env.stand_in_length + 2:
            return False
    for shift in (-_WOBBLE, _WOBBLE):  # wherever in the lane the seed may put it
        front = distance + casting.CAR_LENGTH
        if casting.is_taken(env, cars, distance, front, lane_centre(road, lane) + shift):
            return False
    return casting.add_stand_in(env, cars, distance, 0.0, lat) > 0


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    speed = casting.speed_at_onset(env, cars[0], road)
    return max(event.severity / speed + speed / 8, 4.0)


KIND = Kind(
    3,
    "stopped_vehicle:D",
    "standing vehicles",
    Parameter("distance", "distance in m", (0, 1000), 180.0, 60.0),
    Parameter("offset", "metres to the left of the lane's centre", (-2, 2), -0.6, 0.6, default=0.0),
    *(set_up, aim, duration),
    ladder=(200, 150, 100, 50),
    reference_speed=30.0,
    draws_detail=True,
    always_added=True,
)
