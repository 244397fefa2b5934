"""Resetting and stepping a batch of environments. A single environment is a batch of one."""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.driver_models import FIRM_BRAKING
from highd_env.models.geometry import leader_at
from highd_env.models.kinematics import drive, hold_within
from highd_env.sim import fault, state
from highd_env.sim.causes import is_cause_in_view
from highd_env.sim.chance import BETWEEN_EPISODES, WITHIN_EPISODE, random_bits, uniform
from highd_env.sim.contact import find_contact, is_off_road, recording_touches_ego
from highd_env.sim.hazards import script
from highd_env.sim.hazards.acting import play
from highd_env.sim.hazards.catalogue import NO_HAZARD
from highd_env.sim.reward import fill_reward
from highd_env.sim.road import (
    nearest_lane,
    place,
    prefetch_step,
    recorded_lon,
    recorded_row,
    track_of,
)
from highd_env.sim.sensors import onboard
from highd_env.sim.sensors.observing import observe
from highd_env.sim.traffic.drivers import DECISION_FRAMES, move_simulated, react
from highd_env.sim.traffic.open_road import admit_newcomers, open_up
from highd_env.sim.traffic.vehicles import replay
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

STEP = -3  # an order for one environment; an order of 0 or more starts that episode
LEAVE_ALONE = -2
RANDOM_EPISODE = -1
RUNNING_EPISODE, NEXT_EPISODE = range(2)  # the layers of the settings

Extras = bool | None
Action = tuple[float, float]


@compiled
def run(
    settings: Array,
    roads: Array,
    episodes: Array,
    hosts: Array,
    envs: Array,
    cars: Array,
    sensors: Array,
    orders: Array,
    actions: Array,
    observations: Array,
    results: Array,
    traces: Array,
    extras: Extras,
    first: int,
    end: int,
) -> None:
    """Carry out the order of each environment from ``first`` to ``end``.

    Args:
        settings: (2, batch) ``SETTINGS`` of the running episode, and of the next.
        hosts: The indices of ``episodes`` that a random reset draws from.
        orders: (batch,) ``STEP``, ``LEAVE_ALONE``, ``RANDOM_EPISODE`` or an index of ``episodes``.
        actions: (batch, 2) finite shares of the jerk limits.
        observations: (2, batch, SIZE). Layer 1 keeps what a same-step reset replaced in layer 0.
        results: (2, batch) ``RESULT`` records, layered likewise.
        traces: (batch, frames) ``TRACE`` records from the reset on, if the settings ask for them.
        extras: None if all traffic is replayed and seen exactly. The code of reactive traffic,
            hazards and on-board sensors is then left out, which halves the time to compile.
    """
    for index in range(first, end):
        env, own, result, order = envs[index], cars[index], results[0, index], orders[index]
        rules, trace, senses = settings[RUNNING_EPISODE, index], traces[index], sensors[index]
        if index + 1 < end:
            after, track = envs[index + 1], cars[index + 1, 0].track
            prefetch_step(roads[after.road], track, after.frame, rules.frames_per_step)
        if order == STEP and env.done and rules.autoreset != state.NO_AUTORESET:
            order = RANDOM_EPISODE
        if order == STEP:
            _step(env, own, senses, roads[env.road], rules, actions[index], result, trace, extras)
            if rules.autoreset == state.SAME_STEP:
                results[1, index] = result
                if env.done:
                    last = observations[1, index]
                    _observe(env, own, senses, roads[env.road], rules, last, extras)
                    order = RANDOM_EPISODE
        if order >= RANDOM_EPISODE:
            settings[RUNNING_EPISODE, index] = settings[NEXT_EPISODE, index]
            _choose_episode(env, hosts, order if order >= 0 else rules.episode)
            env.road, track = episodes[env.episode].road, episodes[env.episode].track
            _reset(env, own, roads[env.road], track, rules, extras)
            if extras is not None and rules.onboard:
                onboard.settle(senses, env, own)
            _clear(result)
            _report(env, own[0], result)
            if rules.tracing:
                _trace(env, own, roads[env.road], trace)
        if order != LEAVE_ALONE:
            _observe(env, own, senses, roads[env.road], rules, observations[0, index], extras)


@compiled
def _observe(
    env: Record,
    cars: Array,
    sensors: Record,
    road: Record,
    rules: Record,
    out: Array,
    extras: Extras,
) -> None:
    known = cars[: env.count]
    if extras is not None and rules.onboard:
        onboard.list_objects(sensors, cars[0], env.frame - env.first_frame)
        known = sensors.believed[: sensors.listed]
    observe(env, known, road, rules, out)


@compiled
def _choose_episode(env: Record, hosts: Array, ordered: int) -> None:
    drawn = int(uniform(env, BETWEEN_EPISODES, 0.0, float(len(hosts))))
    env.random[WITHIN_EPISODE] = random_bits(env, BETWEEN_EPISODES)
    env.episode = ordered if ordered >= 0 else hosts[drawn]


@compiled
def _reset(
    env: Record, cars: Array, road: Record, track: int, settings: Record, extras: Extras
) -> None:
    ego = cars[0]
    env.frame = env.first_frame = track_of(road, track).first_frame
    place(ego, road, recorded_row(road, track, env.frame))
    hold_within(settings, ego)
    ego.guessed, env.last_frame = False, ego.final_frame
    env.simulated, env.forced_braking, env.done = 1, 0.0, False
    env.needless_frame, env.dawdling = state.LONG_AGO, False
    env.braking_called_for = env.frame if ego.a_lon < -FIRM_BRAKING else state.LONG_AGO
    top_speed = max(track_of(road, track).top_speed, 0.0)
    env.desired_speed = min(top_speed, max(road.speed_limit, ego.v_lon))

    replay(env, cars, road)
    script.clear(env)
    if extras is not None and settings.reactive:
        open_up(env, cars, road)
        env.hosts_hazard = script.begin(env, cars, road, settings)
    fault.watch_lanes(env, ego, road)
    fault.remember(env, ego)


@compiled
def _step(
    env: Record,
    cars: Array,
    sensors: Record,
    road: Record,
    settings: Record,
    wanted: Array,
    result: Record,
    trace: Array,
    extras: Extras,
) -> None:
    ego, action = cars[0], (min(max(wanted[0], -1.0), 1.0), min(max(wanted[1], -1.0), 1.0))
    a_lon, a_lat = ego.a_lon, ego.a_lat
    _clear(result)
    while result.frames < settings.frames_per_step and result.outcome == state.RUNNING:
        if extras is not None and settings.reactive:
            _decide_for_others(env, cars, road, settings)
        env.frame, result.frames = env.frame + 1, result.frames + 1
        _move_ego(env, ego, road, settings, action)
        if extras is not None and settings.reactive:
            if env.cast:
                play(env, cars, road)
            move_simulated(env, cars, road, _is_decision_frame(env))
        age, is_last = env.frame - env.first_frame, result.frames == settings.frames_per_step
        measured = settings.onboard and onboard.is_measuring(age)
        _look(env, cars, road, is_last or measured or settings.tracing)
        if extras is not None and settings.onboard:
            onboard.sense(sensors, env, cars, age)
        _detect_crash(env, cars, road, settings, result)
        if settings.tracing:
            _trace(env, cars, road, trace)
    _detect_end(env, cars, road, settings, result)

    along, across = action
    if settings.recorded_driver:
        dt = result.frames * FRAME_TIME
        along = min(abs(ego.a_lon - a_lon) / dt / settings.jerk_lon, 1.0)
        across = min(abs(ego.a_lat - a_lat) / dt / settings.jerk_lat, 1.0)
    fill_reward(env, cars, road, settings, along * along + across * across, result)
    _report(env, ego, result)


@compiled
def _is_decision_frame(env: Record) -> bool:
    return (env.frame - env.first_frame) % DECISION_FRAMES == 0


@compiled
def _decide_for_others(env: Record, cars: Array, road: Record, event: Record) -> None:
    if env.frame == env.onset and not math.isnan(event.onset):
        script.aim(env, cars, road, event)
    if _is_decision_frame(env):
        admit_newcomers(env, cars, road)
        react(env, cars, road)


@compiled
def _move_ego(env: Record, ego: Record, road: Record, settings: Record, action: Action) -> None:
    if settings.recorded_driver:
        place(ego, road, recorded_row(road, ego.track, env.frame))
    else:
        ego.lat_before = ego.lat
        along, across = action[0] * settings.jerk_lon, action[1] * settings.jerk_lat
        drive(settings, ego, along, across, FRAME_TIME)


@compiled
def _look(env: Record, cars: Array, road: Record, observed: bool) -> None:
    """Within a step, most frames are seen by nothing, and their vehicles need not be filled in."""
    ego, deciding = cars[0], _is_decision_frame(env)
    staging = env.frame >= env.onset
    env.count = env.simulated
    if observed or deciding or staging or recording_touches_ego(env, ego, road):
        replay(env, cars, road)
    fault.watch_lanes(env, ego, road)
    if deciding:
        fault.remember(env, ego)
        fault.watch_speed(env, cars, road)


@compiled
def _detect_crash(env: Record, cars: Array, road: Record, settings: Record, result: Record) -> None:
    ego, hit = cars[0], find_contact(env, cars)
    if hit:
        car = cars[hit]
        result.outcome, result.other = state.COLLISION, car.track
        result.collision_type, result.at_fault = fault.classify(env, cars, hit, road, settings)
        result.impact_speed = math.hypot(ego.v_lon - car.v_lon, ego.v_lat - car.v_lat)
    elif is_off_road(ego, road):
        result.outcome = state.OFF_ROAD


@compiled
def _detect_end(env: Record, cars: Array, road: Record, settings: Record, result: Record) -> None:
    result.terminated = result.outcome != state.RUNNING
    past_the_end = settings.kind == NO_HAZARD and cars[0].lon > road.end
    if result.terminated:
        result.cost = 1.0
        replay(env, cars, road)
    elif past_the_end or env.frame + settings.frames_per_step > env.last_frame:
        result.outcome, result.truncated = state.COMPLETED, True
    steps = math.ceil((env.frame - env.first_frame) / settings.frames_per_step)
    result.truncated |= steps >= settings.max_steps
    env.done = result.terminated or result.truncated


@compiled
def _clear(result: Record) -> None:
    for term in range(len(result.terms)):
        result.terms[term] = 0.0
    result.reward = result.cost = result.impact_speed = 0.0
    result.outcome, result.collision_type, result.frames = state.RUNNING, state.NO_COLLISION, 0
    result.other = state.NO_TRACK
    result.at_fault = result.terminated = result.truncated = False


@compiled
def _report(env: Record, ego: Record, result: Record) -> None:
    result.episode = env.episode
    result.ego[0], result.ego[1], result.ego[2] = ego.lon, ego.v_lon, ego.a_lon
    result.ego[3], result.ego[4], result.ego[5] = ego.lat, ego.v_lat, ego.a_lat


@compiled
def _trace(env: Record, cars: Array, road: Record, trace: Array) -> None:
    ego, out = cars[0], trace[min(env.frame - env.first_frame, len(trace) - 1)]
    out.lon, out.v_lon, out.a_lon = ego.lon, ego.v_lon, ego.a_lon
    out.lat, out.v_lat, out.a_lat = ego.lat, ego.v_lat, ego.a_lat
    leader, out.gap = leader_at(cars, env.count, ego.lat)
    out.leader_speed, out.forced_braking = cars[leader].v_lon, env.forced_braking
    out.driver_lon, out.lane = recorded_lon(road, ego.track, env.frame), nearest_lane(road, ego.lat)
    to_line = min(ego.lat - road.markings[out.lane], road.markings[out.lane + 1] - ego.lat)
    out.overhang, out.braking_called_for = ego.width / 2 - to_line, fault.is_braking_called_for(env)
    out.cause_in_view = is_cause_in_view(env, cars, road)
    out.dawdling = env.dawdling and not out.braking_called_for
