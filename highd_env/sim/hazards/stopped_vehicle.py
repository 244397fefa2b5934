"""A vehicle stands in the lane."""

import math

from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.road import lane_at, lane_centre, nearest_lane, recorded_row, track_of
from highd_env.sim.state import OUT_OF_REACH
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

CODE = 3
_WOBBLE = 0.3  # m from the lane's centre, within which an offset is drawn


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    offset, centre = event.detail, lane_centre(road, nearest_lane(road, cars[0].lat))
    if math.isnan(offset):
        offset = uniform(env, WITHIN_EPISODE, -_WOBBLE, _WOBBLE)
    casting.set_onset(env, 0.0)
    if not _is_clear(env, cars, road, event.severity, centre + offset, adding.CAR_SIZE):
        return False
    return event.twin or stand(env, cars, road, event.severity, centre + offset, adding.CAR_SIZE)


@compiled
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """It comes into view at the onset, as over a crest."""
    return adding.leader_at_onset(env, cars, road)[1] > event.severity + adding.CAR_SIZE[0]


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """The distance grows and shrinks with the ego's speed against the recorded driver's."""
    ego, model = cars[0], track_of(road, (cars[0].track + 1) % road.tracks_size)
    recorded = recorded_row(road, ego.track, env.frame).v_lon
    size = float(model.length), float(model.width)
    distance = max(event.severity * (ego.v_lon + 1) / (max(recorded, 0.0) + 1), OUT_OF_REACH)
    lat = casting.in_the_way(road, casting.heading_of(ego, road)) + event.detail
    is_clear = _is_clear(env, cars, road, distance, lat, size)
    return is_clear and stand(env, cars, road, distance, lat, size)


@compiled_apart
def stand(
    env: Record, cars: Array, road: Record, distance: float, lat: float, size: adding.Size
) -> bool:
    """Put the actor there, unless the place is taken."""
    index = adding.add_ahead(env, cars, road, (distance, 0.0, lat), size)
    if index:
        casting.write_braking(env, cars[index], road, 0.0, 0.0)
    return index > 0


@compiled_apart
def _is_clear(
    env: Record, cars: Array, road: Record, distance: float, lat: float, size: adding.Size
) -> bool:
    """The lane up to the spot, and the spot wherever in the lane the seed may put it."""
    ego, lane, front = cars[0], nearest_lane(road, lat), distance + size[0]
    for index in range(1, env.count):
        car = cars[index]
        if lane_at(road, car.lat) == lane and car.lon > ego.lon and gap_ahead(ego, car) < front + 2:
            return False
    centre, width = lane_centre(road, lane), size[1] + 2 * _WOBBLE
    return not adding.is_taken(env, cars, (distance, front), centre, width)


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    speed = casting.speed_at_onset(env, cars[0], road)
    return max(event.severity / speed + speed / 8, 4.0)


KIND = Kind(
    CODE,
    "stopped_vehicle:D",
    "standing vehicles",
    Parameter("distance", "distance in m", (0, 1000), 180.0, 60.0),
    Parameter("offset", "metres to the left of the lane's centre", (-2, 2), -0.6, 0.6, default=0.0),
    *(set_up, prepare, aim, duration),
    ladder=(200, 150, 100, 50),
    reference_speed=30.0,
    draws_detail=True,
)
