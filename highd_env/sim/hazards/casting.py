"""What all kinds of event use to choose their actors and write their roles."""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import find_leader
from highd_env.models.kinematics import clip
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards.habits import choose_donor
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import Road, lane_centre, nearest_lane, recorded_row
from highd_env.sim.state import NEVER, NO_TRACK, Car, Role
from highd_env.sim.traffic.vehicles import role_of
from highd_env.support.jit import compiled, compiled_apart

RIGHT, OWN, LEFT = -1, 0, 1  # lanes, counted from the ego's

# An event lasts at least so long, and until an ego that brakes so gently would have stopped.
SHORTEST_DURATION = 4.0  # s
STOPPING_RATE = 4.0  # m/s²

_AIM_TIME = 1.5  # s for which the ego's sideways motion is allowed for
_MOST_OFF_AIM = 0.4  # m between where the ego is heading and a vehicle that is put in its way
_NEAR_HEADWAY = 3.0  # s, or
_NEAR_GAP = 52.5  # m: a leader that is beyond both is no danger


@compiled_apart
def ego_goal(stage: Stage) -> float:
    """Return the lat at which the ego is about to be."""
    ego = stage.ego
    return clip(ego.lat + _AIM_TIME * ego.v_lat, 0.0, stage.road.markings[stage.road.lanes])


@compiled_apart
def speed_at_onset(stage: Stage) -> float:
    """Return the recorded driver's speed at the onset, which does not depend on the agent."""
    return max(recorded_row(stage.road, stage.ego.track, stage.event.onset).v_lon, 1.0)


@compiled_apart
def centre_beside(road: Road, lat: float, side: int) -> float:
    """Return the centre of the lane on one ``side`` of that at ``lat``, or NaN if there is none."""
    lane = nearest_lane(road, lat) + side
    return lane_centre(road, lane) if 0 <= lane < road.lanes else math.nan


@compiled_apart
def in_the_way(road: Road, goal: float) -> float:
    """Return a lat in the lane at ``goal`` that the ego cannot miss by hugging a line."""
    return clip(centre_beside(road, goal, OWN), goal - _MOST_OFF_AIM, goal + _MOST_OFF_AIM)


@compiled
def is_near(gap: float, speed: float) -> bool:
    """Return whether a leader is near enough to be a danger."""
    return gap <= max(_NEAR_HEADWAY * speed, _NEAR_GAP)


@compiled_apart
def leader_along(stage: Stage, lat: float) -> tuple[int, float]:
    """Return the leader of an ego at ``lat`` and the gap to it, or ``(NOBODY, inf)``."""
    return find_leader(stage.ego, stage.cars, stage.scene.count, lat)


@compiled_apart
def near_leader(stage: Stage) -> int:
    """Return the leader where the ego is heading, or ``NOBODY`` if that is too far off."""
    leader, gap = leader_along(stage, ego_goal(stage))
    return leader if is_near(gap, stage.ego.v_lon) else NOBODY


@compiled
def set_onset(stage: Stage, seconds: float) -> None:
    """Set the onset so many seconds from now. The cause and the threat come at the same frame."""
    event = stage.event
    event.onset = stage.scene.frame + round(seconds * FRAME_RATE)
    event.cause = event.onset
    event.threat = event.onset


@compiled_apart
def draw_onset(stage: Stage, span: tuple[float, float]) -> float:
    """Set an onset that is drawn from ``span``, and return the seconds until it."""
    set_onset(stage, uniform_in(stage.scene.within_episode, span))
    return (stage.event.onset - stage.scene.frame) * FRAME_TIME


@compiled_apart
def give_role(stage: Stage, car: Car) -> Role:
    """Return a vehicle's role. If it has none yet, it gets one in which it holds its speed."""
    event = stage.event
    index = role_of(event, car)
    role = event.roles[index]
    if index == event.cast:
        event.cast += 1
        role.track = car.track
        role.begins = NEVER
        role.braking = 0.0
        role.speed = car.v_lon
        role.closing = math.nan
        role.leeway = 0.0
        role.due = event.threat
        role.overlooks = NO_TRACK
        role.wander = 0.0
        role.wander_speed = car.v_lat
        role.surge = 0.0
        choose_donor(stage, role, car.truck)
    return role


@compiled_apart
def write_braking(stage: Stage, actor: Car, braking: float, final_speed: float) -> None:
    """Make a vehicle the event's actor, which changes its speed once it is the threat."""
    stage.event.actor = actor.track
    role = give_role(stage, actor)
    role.begins = stage.event.threat
    role.braking = braking
    role.speed = max(final_speed, 0.0)
