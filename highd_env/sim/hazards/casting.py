"""What all kinds of event use to choose their actors and write their roles."""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import leader_at
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.hazards.habits import borrow
from highd_env.sim.road import lane_centre, nearest_lane, recorded_row
from highd_env.sim.state import NEVER, NO_TRACK
from highd_env.sim.traffic.vehicles import role_of
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_AIM_TIME = 1.5  # s for which the ego's sideways motion is allowed for
_NEAR = 3.0, 52.5  # s or m: a leader further off is no danger


@compiled_apart
def heading_of(ego: Record, road: Record) -> float:
    """Where across the road the ego is about to be."""
    return min(max(ego.lat + _AIM_TIME * ego.v_lat, 0.0), road.markings[road.lanes])


@compiled_apart
def speed_at_onset(env: Record, ego: Record, road: Record) -> float:
    """The recorded driver's, so that it does not depend on the agent."""
    return max(recorded_row(road, ego.track, env.onset).v_lon, 1.0)


@compiled_apart
def in_the_way(road: Record, heading: float) -> float:
    """A place in the lane that the ego is heading for, which it cannot miss by hugging a line."""
    centre = lane_centre(road, nearest_lane(road, heading))
    return min(max(centre, heading - 0.4), heading + 0.4)


@compiled
def is_near(gap: float, speed: float) -> bool:
    return gap <= max(_NEAR[0] * speed, _NEAR[1])


@compiled_apart
def near_leader(env: Record, cars: Array, road: Record) -> int:
    """The leader where the ego is heading, or 0 if that is too far off."""
    index, gap = leader_at(cars, env.count, heading_of(cars[0], road))
    return index if is_near(gap, cars[0].v_lon) else 0


@compiled
def set_onset(env: Record, seconds: float) -> None:
    env.cause = env.onset = env.threat = env.frame + round(seconds * FRAME_RATE)


@compiled_apart
def draw_onset(env: Record, span: tuple[float, float]) -> float:
    set_onset(env, uniform(env, WITHIN_EPISODE, span[0], span[1]))
    return (env.onset - env.frame) * FRAME_TIME


@compiled_apart
def give_role(env: Record, car: Record, road: Record) -> int:
    """The index of a vehicle's role. A new one is to hold its speed."""
    index = role_of(env, car)
    if index == env.cast:
        role, env.cast = env.roles[index], index + 1
        role.track, role.begins, role.due, role.overlooks = car.track, NEVER, env.threat, NO_TRACK
        role.braking, role.speed, role.closing, role.leeway = 0.0, car.v_lon, math.nan, 0.0
        role.wander, role.wander_speed, role.surge = 0.0, car.v_lat, 0.0
        borrow(env, role, road, car.truck)
    return index


@compiled_apart
def write_braking(
    env: Record, actor: Record, road: Record, braking: float, final_speed: float
) -> None:
    """Make a vehicle the event's actor, which changes its speed once it is the threat."""
    role, env.actor = env.roles[give_role(env, actor, road)], actor.track
    role.begins, role.braking, role.speed = env.threat, braking, max(final_speed, 0.0)
