"""A vehicle stands in the lane."""

import math

from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import uniform
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.adding import CAR_SIZE, Size
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import lane_at, lane_centre, nearest_lane, recorded_row, track_of
from highd_env.sim.state import OUT_OF_REACH, others
from highd_env.support.jit import compiled, compiled_apart

CODE = 3
_MOST_OFFSET = 0.3  # m from the lane's centre, within which an open offset is drawn


@compiled_apart
def set_up(stage: Stage) -> bool:
    """Put a car at the ordered distance, if the lane is clear up to there."""
    distance = stage.hazard.severity
    offset = stage.hazard.detail
    if math.isnan(offset):
        offset = uniform(stage.scene.within_episode, -_MOST_OFFSET, _MOST_OFFSET)
    lat = casting.centre_beside(stage.road, stage.ego.lat, casting.OWN) + offset
    casting.set_onset(stage, 0.0)
    if not _is_clear(stage, distance, lat, CAR_SIZE):
        return False
    return stage.hazard.twin or stand(stage, distance, lat, CAR_SIZE)


@compiled
def prepare(stage: Stage) -> bool:
    """Add nothing yet. The vehicle comes into view at the onset, as over a crest."""
    _, gap = adding.leader_at_onset(stage)
    return gap > stage.hazard.severity + CAR_SIZE.length


@compiled_apart
def aim(stage: Stage) -> bool:
    """Put a vehicle in the ego's way, further off if the ego is faster than the recorded driver."""
    ego = stage.ego
    road = stage.road
    size = adding.size_of(track_of(road, (ego.track + 1) % road.track_count))
    recorded_speed = max(recorded_row(road, ego.track, stage.scene.frame).v_lon, 0.0)
    # Adding 1 m/s to both speeds keeps their ratio finite in a jam.
    distance = max(stage.hazard.severity * (ego.v_lon + 1) / (recorded_speed + 1), OUT_OF_REACH)
    lat = casting.in_the_way(road, casting.ego_goal(stage)) + stage.hazard.detail
    return _is_clear(stage, distance, lat, size) and stand(stage, distance, lat, size)


@compiled_apart
def stand(stage: Stage, distance: float, lat: float, size: Size) -> bool:
    """Put the actor so far ahead of the ego if that place is free, and return whether it is."""
    index = adding.add_ahead(stage, distance, 0.0, lat, size)
    if index == NOBODY:
        return False
    casting.write_braking(stage, stage.cars[index], 0.0, 0.0)
    return True


@compiled_apart
def _is_clear(stage: Stage, distance: float, lat: float, size: Size) -> bool:
    """Return whether the lane is clear up to the vehicle, and around it for any drawn offset."""
    ego = stage.ego
    lane = nearest_lane(stage.road, lat)
    front = distance + size.length
    for index in others(stage.scene):
        car = stage.cars[index]
        is_ahead = lane_at(stage.road, car.lat) == lane and car.lon > ego.lon
        if is_ahead and gap_ahead(ego, car) < front + adding.END_MARGIN:
            return False
    width = size.width + 2 * _MOST_OFFSET
    return not adding.is_taken(stage, distance, front, lane_centre(stage.road, lane), width)


@compiled
def duration(stage: Stage) -> float:
    """Return the time that it takes to drive up to the vehicle, and stop there gently."""
    speed = casting.speed_at_onset(stage)
    lost_by_braking = speed / (2 * casting.STOPPING_RATE)
    return max(stage.hazard.severity / speed + lost_by_braking, casting.SHORTEST_DURATION)


KIND = Kind(
    code=CODE,
    usage="stopped_vehicle:D",
    plural="standing vehicles",
    severity=Parameter("distance", "distance in m", (0, 1000), 180.0, 60.0),
    detail=Parameter(
        "offset", "metres to the left of the lane's centre", (-2, 2), -0.6, 0.6, default=0.0
    ),
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
    ladder=(200, 150, 100, 50),
    reference_speed=30.0,
    draws_detail=True,
)
