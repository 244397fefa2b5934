"""Writing down how a step went: its ``Result``, and the frames of the trace."""

import math

from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import find_leader
from highd_env.sim import fault, state
from highd_env.sim.causes import is_cause_in_view
from highd_env.sim.contact import find_contact, is_off_road
from highd_env.sim.hazards.catalogue import NO_HAZARD
from highd_env.sim.road import Road, nearest_lane, recorded_lon
from highd_env.sim.settings import Hazard, Settings
from highd_env.sim.state import Car, EgoLog, EventState, Result, SceneState, TraceFrame
from highd_env.sim.watching import is_braking_called_for
from highd_env.support.jit import compiled
from highd_env.support.records import Records


@compiled
def clear_result(result: Result) -> None:
    """Make ``result`` that of a step in which nothing has happened yet."""
    for term in range(len(result.terms)):
        result.terms[term] = 0.0
    result.reward = 0.0
    result.cost = 0.0
    result.terminated = False
    result.truncated = False
    result.at_fault = False
    result.impact_speed = 0.0
    result.outcome = state.RUNNING
    result.collision_type = state.NO_COLLISION
    result.frames = 0
    result.other = state.NO_TRACK


@compiled
def report(scene: SceneState, event: EventState, ego: Car, hazard: Hazard, result: Result) -> None:
    """Copy into ``result`` which episode and event this is, and the ego's state."""
    result.episode = scene.episode
    result.played = NO_HAZARD if hazard.kind == NO_HAZARD else event.played
    result.replaced = event.replaced
    motion = (ego.lon, ego.v_lon, ego.a_lon, ego.lat, ego.v_lat, ego.a_lat)
    for index in range(len(motion)):
        result.ego[index] = motion[index]


@compiled
def detect_crash(
    scene: SceneState,
    log: EgoLog,
    ego: Car,
    cars: Records[Car],
    road: Road,
    settings: Settings,
    result: Result,
) -> None:
    """Terminate the episode if at this frame the ego touches a vehicle or is off the road.

    Touching the end of a lane is leaving the road.
    """
    hit = find_contact(scene, ego, cars)
    if hit != NOBODY and cars[hit].track > state.LANE_END:
        car = cars[hit]
        result.outcome = state.COLLISION
        result.other = car.track
        result.collision_type, result.at_fault = fault.classify(
            scene, log, ego, car, road, settings
        )
        result.impact_speed = math.hypot(ego.v_lon - car.v_lon, ego.v_lat - car.v_lat)
    elif hit != NOBODY or is_off_road(ego, road):
        result.outcome = state.OFF_ROAD
    else:
        return
    result.terminated = True
    result.cost = 1.0


@compiled
def detect_end(scene: SceneState, ego: Car, road: Road, settings: Settings, result: Result) -> None:
    """Truncate the episode if it has run out of road, of frames or of steps."""
    is_past_the_end = settings.hazard.kind == NO_HAZARD and ego.lon > road.end
    is_out_of_frames = scene.frame + settings.frames_per_step > scene.last_frame
    if not result.terminated and (is_past_the_end or is_out_of_frames):
        result.outcome = state.COMPLETED
        result.truncated = True
    steps = math.ceil((scene.frame - scene.first_frame) / settings.frames_per_step)
    if steps >= settings.max_steps:
        result.truncated = True
    scene.done = result.terminated or result.truncated


@compiled
def trace_frame(
    scene: SceneState,
    log: EgoLog,
    ego: Car,
    cars: Records[Car],
    road: Road,
    action: tuple[float, float],
    trace: Records[TraceFrame],
) -> None:
    """Write the present frame into the episode's ``trace``, with the ``action`` that led to it."""
    now = trace[min(scene.frame - scene.first_frame, len(trace) - 1)]
    now.lon = ego.lon
    now.v_lon = ego.v_lon
    now.a_lon = ego.a_lon
    now.lat = ego.lat
    now.v_lat = ego.v_lat
    now.a_lat = ego.a_lat
    now.action[0], now.action[1] = action
    leader, now.gap = find_leader(ego, cars, scene.count, ego.lat)
    now.leader_speed = ego.v_lon if leader == NOBODY else cars[leader].v_lon
    now.forced_braking = log.forced_braking
    now.driver_lon = recorded_lon(road, ego.track, scene.frame)
    now.lane = nearest_lane(road, ego.lat)
    to_line = min(ego.lat - road.markings[now.lane], road.markings[now.lane + 1] - ego.lat)
    now.overhang = ego.width / 2 - to_line
    now.braking_called_for = is_braking_called_for(scene, log)
    now.dawdling = log.dawdling and not now.braking_called_for
    now.cause_in_view = is_cause_in_view(scene, ego, cars, road)
