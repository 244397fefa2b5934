"""What is played where an event has no room, so that moving away from it gains nothing.

The ego's way is blocked, the nearer the harsher the event was: by its leader, which brakes to a
stop there, or by a standing vehicle.
"""

import math

from highd_env.models.bodies import NOBODY, VehicleLimits
from highd_env.models.kinematics import braking_distance, clip
from highd_env.sim.hazards import adding, casting, lead_brake, stopped_vehicle
from highd_env.sim.hazards.adding import CAR_SIZE
from highd_env.sim.hazards.habits import ramp_time
from highd_env.sim.hazards.kind import REACTION_TIME
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.state import OUT_OF_REACH, Car
from highd_env.support.jit import compiled, compiled_apart

# Where the way is blocked, as shares of the distance in which a prompt ego stops.
_MILD_SHARE = 0.9
_SEVERE_SHARE = 0.5
_SPARE = 1.0  # m beyond that distance, if no lane is free

_FREE_LANE = 6.0  # m behind and ahead of the ego that are empty in a free lane
_GAP_TO_LEADER = 3.0  # m from a standing vehicle to the ego's leader, if there is so much room
_LEAST_ROOM = 0.1  # m, so that the leader's braking stays finite


@compiled_apart
def replace(stage: Stage, limits: VehicleLimits, harshness: float) -> None:
    """Block the ego's way. ``harshness`` is from 0 to 1."""
    event = stage.event
    event.replaced = True
    ego_lat = casting.ego_goal(stage)
    distance = _blocking_distance(stage, limits, ego_lat, harshness)

    # How far ahead of the ego's bumper its leader could stop, at the soonest.
    index, gap = casting.leader_along(stage, ego_lat)
    speed = 0.0 if index == NOBODY else stage.cars[index].v_lon
    before_braking = gap + speed * ramp_time(event, lead_brake.SEVERE) / 2
    soonest = before_braking + braking_distance(speed, 0.0, lead_brake.SEVERE)

    # Try places for a standing vehicle, for as long as they come nearer to the distance than that.
    place = max(min(distance, gap - CAR_SIZE.length - _GAP_TO_LEADER), OUT_OF_REACH)
    lat = casting.in_the_way(stage.road, ego_lat)
    while (
        place + CAR_SIZE.length + adding.END_MARGIN < gap
        and abs(distance - place) < soonest - distance
    ):
        if stopped_vehicle.stand(stage, place, lat, CAR_SIZE):
            event.played = stopped_vehicle.CODE
            return
        place += CAR_SIZE.length

    braking = speed**2 / (2 * max(distance - before_braking, _LEAST_ROOM))
    braking = clip(braking, lead_brake.MILD, lead_brake.SEVERE)
    casting.write_braking(stage, stage.cars[index], braking, 0.0)
    event.played = lead_brake.CODE


@compiled
def _blocking_distance(stage: Stage, limits: VehicleLimits, lat: float, harshness: float) -> float:
    """Return how far ahead the way is blocked. Without a free lane, a prompt stop is enough."""
    stop = _stopping_distance(stage.ego, limits)
    if not _has_free_lane(stage, lat):
        return stop + _SPARE
    return (_MILD_SHARE + harshness * (_SEVERE_SHARE - _MILD_SHARE)) * stop


@compiled
def _stopping_distance(ego: Car, limits: VehicleLimits) -> float:
    delay = REACTION_TIME + (limits.braking + max(ego.a_lon, 0.0)) / (2 * limits.jerk_lon)
    return ego.v_lon * delay + braking_distance(ego.v_lon, 0.0, limits.braking)


@compiled
def _has_free_lane(stage: Stage, lat: float) -> bool:
    ego = stage.ego
    for side in (casting.RIGHT, casting.LEFT):
        centre = casting.centre_beside(stage.road, lat, side)
        if math.isnan(centre):
            continue
        if not adding.is_taken(stage, -ego.length - _FREE_LANE, _FREE_LANE, centre, ego.width):
            return True
    return False
