"""What is played where an event has no room, so that moving away from it gains nothing.

The ego's way is blocked, the nearer the harsher the event was: by its leader, which brakes to a
stop there, or by a standing vehicle.
"""

from highd_env.models.geometry import leader_at
from highd_env.models.kinematics import braking_distance
from highd_env.sim.hazards import adding, casting, lead_brake, stopped_vehicle
from highd_env.sim.hazards.habits import ramp_time
from highd_env.sim.hazards.kind import REACTION_TIME
from highd_env.sim.hazards.merging import next_centre
from highd_env.sim.state import OUT_OF_REACH
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_MILD, _SEVERE = 0.9, 0.5  # of the distance in which a prompt ego stops
_ROOM = 6.0  # m behind and ahead of the ego that a free lane has


@compiled_apart
def replace(env: Record, cars: Array, road: Record, limits: Record, harshness: float) -> None:
    """``harshness`` is from 0 to 1. Without a free lane, a prompt full stop is enough."""
    ego, heading, size = cars[0], casting.heading_of(cars[0], road), adding.CAR_SIZE
    stop = _stopping_distance(ego, limits)
    distance = (_MILD + harshness * (_SEVERE - _MILD)) * stop
    if not _has_free_lane(env, cars, road, heading):
        distance = max(distance, stop + 1)
    index, gap = leader_at(cars, env.count, heading)
    leader, env.replaced, env.played = cars[index], True, stopped_vehicle.CODE
    spot = max(min(distance, gap - size[0] - 3), OUT_OF_REACH)
    coasting = gap + leader.v_lon * ramp_time(env, lead_brake.SEVERE) / 2
    soonest = coasting + braking_distance(leader.v_lon, 0.0, lead_brake.SEVERE)
    # Whichever of the two comes nearer to the distance.
    while not index or (spot + size[0] + 2 < gap and abs(distance - spot) < soonest - distance):
        if stopped_vehicle.stand(env, cars, road, spot, casting.in_the_way(road, heading), size):
            return
        spot += size[0]
    braking = leader.v_lon**2 / (2 * max(distance - coasting, 0.1))
    env.played, braking = lead_brake.CODE, min(max(braking, lead_brake.MILD), lead_brake.SEVERE)
    casting.write_braking(env, leader, road, braking, 0.0)


@compiled
def _stopping_distance(ego: Record, limits: Record) -> float:
    delay = REACTION_TIME + (limits.braking + max(ego.a_lon, 0.0)) / (2 * limits.jerk_lon)
    return ego.v_lon * delay + braking_distance(ego.v_lon, 0.0, limits.braking)


@compiled
def _has_free_lane(env: Record, cars: Array, road: Record, lat: float) -> bool:
    ends = -cars[0].length - _ROOM, _ROOM
    for side in (-1, 1):
        centre = next_centre(road, lat, side)
        if centre > 0 and not adding.is_taken(env, cars, ends, centre, cars[0].width):
            return True
    return False
