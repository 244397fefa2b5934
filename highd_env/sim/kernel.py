"""Resetting and stepping a batch of environments. A single environment is a batch of one."""

import math

from highd_env.arrays import Array, Record
from highd_env.data.recording import FRAME_TIME
from highd_env.jit import compiled
from highd_env.kinematics import advance, advance_forwards
from highd_env.sim.chance import BETWEEN_EPISODES, WITHIN_EPISODE, random_bits, uniform
from highd_env.sim.contact import (
    classify,
    find_contact,
    is_off_road,
    recording_concerns_ego,
    watch_lanes,
)
from highd_env.sim.geometry import leader_in_path
from highd_env.sim.hazards import MAX_FRAMES, has_played_out, move_hazard, stage
from highd_env.sim.reward import score
from highd_env.sim.road import (
    final_frame,
    nearest_lane,
    place,
    recorded_lon,
    recorded_row,
    track_of,
)
from highd_env.sim.sensors import observe
from highd_env.sim.state import (
    COLLISION,
    COMPLETED,
    NO_AUTORESET,
    NO_COLLISION,
    NO_HAZARD,
    OFF_ROAD,
    RUNNING,
    SAME_STEP,
)
from highd_env.sim.traffic import (
    REACTION_FRAMES,
    has_newcomer,
    move_simulated,
    queue_newcomers,
    react,
    replay,
)

STEP = -3  # an order for one environment; an order of 0 or more starts that episode
LEAVE_ALONE = -2
RANDOM_EPISODE = -1


@compiled
def run(
    settings_array: Array,
    roads: Array,
    episodes: Array,
    envs: Array,
    cars: Array,
    orders: Array,
    actions: Array,
    observations: Array,
    results: Array,
    traces: Array,
    begin: int,
    end: int,
) -> None:
    """Carry out the order of each environment from ``begin`` to ``end``.

    Args:
        orders: (batch,) ``STEP``, ``LEAVE_ALONE``, ``RANDOM_EPISODE`` or an index of ``episodes``.
        actions: (batch, 2), finite.
        observations: (2, batch, SIZE). Layer 1 keeps what a same-step reset replaced in layer 0.
        results: (2, batch) ``RESULT`` records, layered likewise.
        traces: (batch, frames per step) ``TRACE`` records, written if the settings ask for it.
    """
    settings = settings_array[0]
    for index in range(begin, end):
        env, own, result, order = envs[index], cars[index], results[0, index], orders[index]
        if order == STEP and env.done and settings.autoreset != NO_AUTORESET:
            order = RANDOM_EPISODE
        if order == STEP:
            _step(env, own, roads[env.road], settings, actions[index], result, traces[index])
            if settings.autoreset == SAME_STEP:
                results[1, index] = result
                if env.done:
                    observe(env, own, roads[env.road], settings, observations[1, index])
                    order = RANDOM_EPISODE
        if order >= RANDOM_EPISODE:
            _reset(env, own, roads, episodes, order, settings, result, traces[index])
        if order != LEAVE_ALONE:
            observe(env, own, roads[env.road], settings, observations[0, index])


@compiled
def _reset(
    env: Record,
    cars: Array,
    roads: Array,
    episodes: Array,
    episode: int,
    settings: Record,
    result: Record,
    trace: Array,
) -> None:
    drawn = int(uniform(env, BETWEEN_EPISODES, 0.0, float(len(episodes))))
    env.random[WITHIN_EPISODE] = random_bits(env, BETWEEN_EPISODES)
    env.episode = drawn if episode == RANDOM_EPISODE else episode
    env.road, track = episodes[env.episode].road, episodes[env.episode].track
    road, ego = roads[env.road], cars[0]

    env.frame = env.first_frame = track_of(road, track).first_frame
    env.last_frame = final_frame(road, track)
    if settings.hazard != NO_HAZARD:
        env.last_frame = env.frame + MAX_FRAMES
    env.simulated, env.next_track, env.cut_ins = 1, track, 0
    while has_newcomer(env, road):  # those that are there from the start are none
        env.next_track += 1
    env.forced_braking, env.done = 0.0, False
    place(ego, road, recorded_row(road, track, env.frame))
    ego.v_lon = max(ego.v_lon, 0.0)
    ego.a_lon = min(max(ego.a_lon, -settings.accel_lon), settings.accel_lon)
    ego.a_lat = min(max(ego.a_lat, -settings.accel_lat), settings.accel_lat)
    top_speed = max(track_of(road, track).top_speed, 0.0)
    env.desired_speed = min(top_speed, max(road.speed_limit, ego.v_lon))

    replay(env, cars, road)
    env.hosts_hazard = stage(env, cars, road, settings)
    watch_lanes(env, ego, road)
    _clear(result)
    _report(env, ego, result)
    if settings.tracing:
        _trace(env, cars, road, trace[0])


@compiled
def _step(
    env: Record,
    cars: Array,
    road: Record,
    settings: Record,
    action: Array,
    result: Record,
    trace: Array,
) -> None:
    ego = cars[0]
    along, across = min(max(action[0], -1.0), 1.0), min(max(action[1], -1.0), 1.0)
    a_lon, a_lat = ego.a_lon, ego.a_lat
    _clear(result)
    while result.frames < settings.frames_per_step and result.outcome == RUNNING:
        last = result.frames == settings.frames_per_step - 1
        _advance_frame(env, cars, road, settings, along, across, last)
        watch_lanes(env, ego, road)
        hit = find_contact(env, cars)
        if hit:
            car = cars[hit]
            result.outcome = COLLISION
            result.collision_type, result.at_fault = classify(env, ego, car, road, settings)
            result.impact_speed = math.hypot(ego.v_lon - car.v_lon, ego.v_lat - car.v_lat)
        elif is_off_road(ego, road):
            result.outcome = OFF_ROAD
        if settings.tracing:
            _trace(env, cars, road, trace[result.frames])
        result.frames += 1

    result.terminated = result.outcome != RUNNING
    if result.terminated:
        replay(env, cars, road)
    over = ego.lon > road.end if settings.hazard == NO_HAZARD else has_played_out(env)
    if not result.terminated and (over or env.frame + settings.frames_per_step > env.last_frame):
        result.outcome, result.truncated = COMPLETED, True
    env.done = result.outcome != RUNNING
    result.cost = 1.0 if result.terminated else 0.0
    if settings.recorded_driver:
        dt = result.frames * FRAME_TIME
        along = min(abs(ego.a_lon - a_lon) / dt / settings.jerk_lon, 1.0)
        across = min(abs(ego.a_lat - a_lat) / dt / settings.jerk_lat, 1.0)
    score(env, cars, road, settings, along * along + across * across, result)
    _report(env, ego, result)


@compiled
def _advance_frame(
    env: Record,
    cars: Array,
    road: Record,
    settings: Record,
    along: float,
    across: float,
    last: bool,
) -> None:
    ego = cars[0]
    if settings.reactive and (env.frame - env.first_frame) % REACTION_FRAMES == 0:
        react(env, cars, road)
    env.frame += 1
    if settings.recorded_driver:
        place(ego, road, recorded_row(road, ego.track, env.frame))
    else:
        jerk_lon, jerk_lat = along * settings.jerk_lon, across * settings.jerk_lat
        ego.lat_before = ego.lat
        ego.lon, ego.v_lon, ego.a_lon = advance_forwards(
            ego.lon, ego.v_lon, ego.a_lon, jerk_lon, FRAME_TIME, settings.accel_lon
        )
        ego.lat, ego.v_lat, ego.a_lat = advance(
            ego.lat, ego.v_lat, ego.a_lat, jerk_lat, FRAME_TIME, settings.accel_lat
        )
    if settings.hazard != NO_HAZARD:
        move_hazard(env, cars, settings)
    if env.simulated > 1:
        move_simulated(env, cars, road)
    # Within a step, most frames are seen by nothing, and their vehicles need not be filled in.
    seen = last or settings.tracing or settings.hazard != NO_HAZARD or env.simulated > 1
    if settings.reactive:
        seen |= (env.frame - env.first_frame) % REACTION_FRAMES == 0 or has_newcomer(env, road)
    env.count = env.simulated
    if seen or recording_concerns_ego(env, ego, road):
        replay(env, cars, road)
    if settings.reactive:
        queue_newcomers(env, cars, road)


@compiled
def _clear(result: Record) -> None:
    result.terms[:] = 0.0
    result.reward = result.cost = result.impact_speed = 0.0
    result.outcome, result.collision_type, result.frames = RUNNING, NO_COLLISION, 0
    result.at_fault = result.terminated = result.truncated = False


@compiled
def _report(env: Record, ego: Record, result: Record) -> None:
    result.episode = env.episode
    result.ego[0], result.ego[1], result.ego[2] = ego.lon, ego.v_lon, ego.a_lon
    result.ego[3], result.ego[4], result.ego[5] = ego.lat, ego.v_lat, ego.a_lat


@compiled
def _trace(env: Record, cars: Array, road: Record, out: Record) -> None:
    ego = cars[0]
    out.lon, out.v_lon, out.a_lon = ego.lon, ego.v_lon, ego.a_lon
    out.lat, out.v_lat, out.a_lat = ego.lat, ego.v_lat, ego.a_lat
    leader, out.gap = leader_in_path(cars, env.count)
    out.leader_speed, out.forced_braking = cars[leader].v_lon, env.forced_braking
    out.driver_lon, out.lane = recorded_lon(road, ego.track, env.frame), nearest_lane(road, ego.lat)
