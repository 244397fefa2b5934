"""Resetting and stepping a batch of environments. A single environment is a batch of one.

Each optional part has a switch, which is True or None. numba compiles a function once for each
combination of its arguments' types, and leaves out all code under ``if switch is not None`` when
the switch is None. So a user waits only for the parts that their settings need.
"""

from highd_env.data.dataset import Episode
from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.models.kinematics import clip, drive, hold_within
from highd_env.sim import watching
from highd_env.sim.chance import random_bits, random_index
from highd_env.sim.contact import recording_touches_ego
from highd_env.sim.hazards import script
from highd_env.sim.hazards.acting import play
from highd_env.sim.hazards.catalogue import SURPRISE
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.results import clear_result, detect_crash, detect_end, report, trace_frame
from highd_env.sim.reward import fill_reward
from highd_env.sim.road import Road, place, prefetch_step, recorded_row, track_of
from highd_env.sim.sensors import onboard
from highd_env.sim.sensors.observing import observe
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import NO_AUTORESET, RANDOM_EPISODE, SAME_STEP, Settings
from highd_env.sim.state import Car, Env, Result, SceneState, TraceFrame, is_decision_frame
from highd_env.sim.traffic import scripted
from highd_env.sim.traffic.drivers import move_simulated, react
from highd_env.sim.traffic.open_road import admit_newcomers, open_up
from highd_env.sim.traffic.scripted import Plan
from highd_env.sim.traffic.vehicles import replay
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records

# The orders for one environment, besides RANDOM_EPISODE and the index of an episode to start.
STEP = -3
LEAVE_ALONE = -2

RUNNING_EPISODE, NEXT_EPISODE = range(2)  # the layers of the settings
LATEST, BEFORE_RESET = range(2)  # the layers of the observations and the results

Switch = bool | None


@compiled
def run(
    all_settings: Records[Settings],
    roads: Records[Road],
    episodes: Records[Episode],
    hosts: Array,
    envs: Records[Env],
    all_cars: Records[Car],
    all_plans: Records[Plan],
    all_sensors: Records[Sensors],
    actions: Array,
    observations: Array,
    results: Records[Result],
    traces: Records[TraceFrame],
    with_reactions: Switch,
    with_hazards: Switch,
    with_sensors: Switch,
    with_scripts: Switch,
    orders: Array,
    first: int,
    end: int,
) -> None:
    """Carry out the order of each environment from ``first`` up to ``end``.

    Args:
        all_settings: (2, batch) those of the running episode, and of the next.
        hosts: The indices of ``episodes`` that a random reset draws from.
        all_cars: (batch, capacity).
        all_plans: (batch, vehicles) one for each vehicle of a script.
        actions: (batch, 2) finite shares of the jerk limits.
        observations: (2, batch, size) the latest, and those that a same-step reset has replaced.
        results: (2, batch) likewise.
        traces: (batch, frames) from the reset on, if the settings ask for them.
        with_reactions, with_hazards, with_sensors, with_scripts: The switches of reactive traffic,
            of staged events, of on-board sensors and of scenarios.
        orders: (batch,) ``STEP``, ``LEAVE_ALONE``, ``RANDOM_EPISODE`` or an index of ``episodes``.
    """
    for index in range(first, end):
        settings = all_settings[RUNNING_EPISODE, index]
        env = envs[index]
        scene = env.scene
        cars = all_cars[index, :]
        plans = all_plans[index, :]
        sensors = all_sensors[index]
        result = results[LATEST, index]
        trace = traces[index, :]
        order = orders[index]
        if index + 1 < end:
            following = envs[index + 1].scene
            track = all_cars[index + 1, EGO].track
            prefetch_step(roads[following.road], track, following.frame, settings.frames_per_step)

        if order == STEP and scene.done and settings.autoreset != NO_AUTORESET:
            order = RANDOM_EPISODE
        if order == STEP:
            road = roads[scene.road]
            _step(
                env,
                cars,
                plans,
                sensors,
                road,
                settings,
                actions[index],
                result,
                trace,
                with_reactions,
                with_hazards,
                with_sensors,
                with_scripts,
            )
            if settings.autoreset == SAME_STEP:
                results[BEFORE_RESET, index] = result
                if scene.done:
                    last = observations[BEFORE_RESET, index]
                    _observe(env, cars, sensors, road, settings, last, with_sensors)
                    order = RANDOM_EPISODE

        if order >= RANDOM_EPISODE:
            all_settings[RUNNING_EPISODE, index] = all_settings[NEXT_EPISODE, index]
            _choose_episode(scene, hosts, settings.episode if order == RANDOM_EPISODE else order)
            episode = episodes[scene.episode]
            scene.road = episode.road
            road = roads[scene.road]
            is_surprise = settings.hazard.kind == SURPRISE
            undrawn = scene.within_episode.state
            _take_over(env, cars[EGO], road, episode.track, settings)
            _fill_road(env, cars, plans, road, settings, with_reactions, with_hazards, with_scripts)
            if with_sensors is not None and settings.onboard:
                # A surprise gets the noise that the string of its event gets, which draws nothing.
                seed = undrawn if is_surprise else scene.within_episode.state
                onboard.settle(sensors, scene, cars[EGO], cars, seed)
            clear_result(result)
            report(scene, env.event, cars[EGO], settings.hazard, result)
            if settings.tracing:
                trace_frame(scene, env.log, cars[EGO], cars, road, (0.0, 0.0), trace)

        if order != LEAVE_ALONE:
            latest = observations[LATEST, index]
            _observe(env, cars, sensors, roads[scene.road], settings, latest, with_sensors)


@compiled
def _observe(
    env: Env,
    cars: Records[Car],
    sensors: Sensors,
    road: Road,
    settings: Settings,
    observation: Array,
    with_sensors: Switch,
) -> None:
    """Write the ``observation`` of the true vehicles, or of those that the sensors list."""
    scene = env.scene
    neighbours = cars[FIRST_OTHER : scene.count]
    if with_sensors is not None and settings.onboard:
        onboard.list_objects(sensors, scene.frame - scene.first_frame)
        neighbours = sensors.believed[: sensors.listed]
    observe(scene, env.log, env.slots, cars[EGO], neighbours, road, settings, observation)


@compiled
def _choose_episode(scene: SceneState, hosts: Array, ordered: int) -> None:
    """Set the next episode. It draws even if one is ordered, so that later ones stay the same."""
    drawn = hosts[random_index(scene.between_episodes, len(hosts))]
    scene.within_episode.state = random_bits(scene.between_episodes)
    scene.episode = drawn if ordered == RANDOM_EPISODE else ordered


@compiled
def _take_over(env: Env, ego: Car, road: Road, track: int, settings: Settings) -> None:
    """Begin an episode in which the ego takes over a recorded vehicle at its first frame."""
    scene = env.scene
    scene.first_frame = track_of(road, track).first_frame
    scene.frame = scene.first_frame
    place(ego, road, recorded_row(road, track, scene.frame))
    hold_within(settings.limits, ego)
    ego.guessed = False
    scene.last_frame = ego.final_frame
    scene.simulated = FIRST_OTHER
    scene.sway = 0.0
    scene.prevents_clashes = settings.prevents_clashes
    scene.done = False
    watching.begin_log(scene, env.log, ego, road)
    for frame in range(settings.delay):
        env.queue[frame, 0] = 0.0
        env.queue[frame, 1] = 0.0


@compiled
def _fill_road(
    env: Env,
    cars: Records[Car],
    plans: Records[Plan],
    road: Road,
    settings: Settings,
    with_reactions: Switch,
    with_hazards: Switch,
    with_scripts: Switch,
) -> None:
    """Put the other vehicles around an ego that has just taken over."""
    scene = env.scene
    ego = cars[EGO]
    if with_scripts is not None and road.script_frames > 0:
        scripted.begin(scene, env.log, ego, cars, plans, road)
    replay(scene, cars, road)
    script.clear(env.event)
    if with_reactions is not None and settings.reactive:
        open_up(scene, ego, cars, road)
    if with_hazards is not None and settings.reactive:
        env.event.hosted = script.begin(Stage(scene, env.event, settings.hazard, ego, cars, road))


@compiled
def _step(
    env: Env,
    cars: Records[Car],
    plans: Records[Plan],
    sensors: Sensors,
    road: Road,
    settings: Settings,
    action: Array,
    result: Result,
    trace: Records[TraceFrame],
    with_reactions: Switch,
    with_hazards: Switch,
    with_sensors: Switch,
    with_scripts: Switch,
) -> None:
    """Move everything on, frame by frame, until the step is over or the ego has crashed."""
    scene = env.scene
    log = env.log
    ego = cars[EGO]
    stage = Stage(scene, env.event, settings.hazard, ego, cars, road)
    ordered = (clip(action[0], -1.0, 1.0), clip(action[1], -1.0, 1.0))
    effort = 0.0  # the mean square of the actions that have taken effect
    a_lon_before = ego.a_lon
    a_lat_before = ego.a_lat
    clear_result(result)

    while result.frames < settings.frames_per_step and not result.terminated:
        if with_hazards is not None and script.is_time_to_aim(scene, env.event, settings.hazard):
            script.aim(stage, settings.limits)
        if with_reactions is not None and settings.reactive and is_decision_frame(scene):
            admit_newcomers(scene, ego, cars, road)
            react(scene, env.event, log, ego, cars, road)
        if with_scripts is not None and road.scripted_count > 0:
            scripted.decide(scene, log, ego, cars, plans, road)

        scene.frame += 1
        result.frames += 1
        along, across = _delayed(env.queue, settings.delay, ordered)
        effort += (along * along + across * across - effort) / result.frames
        _move_ego(scene, ego, road, settings, along, across)
        if with_hazards is not None and env.event.cast > 0:
            play(stage)
        if with_reactions is not None and settings.reactive:
            move_simulated(scene, ego, cars, road)
        if with_scripts is not None:
            scripted.move(scene, cars, plans, road)

        age = scene.frame - scene.first_frame
        is_last = result.frames == settings.frames_per_step
        is_measured = settings.onboard and onboard.is_measuring(age)
        _look(env, cars, road, is_last or is_measured or settings.tracing)
        if with_sensors is not None and settings.onboard:
            onboard.sense(sensors, scene, ego, cars, age)
        detect_crash(scene, log, ego, cars, road, settings, result)
        if settings.tracing:
            trace_frame(scene, log, ego, cars, road, (along, across), trace)

    if result.terminated:
        replay(scene, cars, road)  # the step may have ended at a frame that nothing else sees
    detect_end(scene, ego, road, settings, result)
    if settings.recorded_driver:
        dt = result.frames * FRAME_TIME
        along = _share_of(ego.a_lon - a_lon_before, dt, settings.limits.jerk_lon)
        across = _share_of(ego.a_lat - a_lat_before, dt, settings.limits.jerk_lat)
        effort = along * along + across * across
    fill_reward(scene, log, ego, cars, road, settings, effort, result)
    report(scene, env.event, ego, settings.hazard, result)


@compiled
def _delayed(queue: Array, delay: int, action: tuple[float, float]) -> tuple[float, float]:
    """Put a frame's action at the end of the ``queue``, and return the one that is due."""
    if delay == 0:
        return action
    due = (queue[0, 0], queue[0, 1])
    for frame in range(1, delay):
        queue[frame - 1, 0] = queue[frame, 0]
        queue[frame - 1, 1] = queue[frame, 1]
    queue[delay - 1, 0], queue[delay - 1, 1] = action
    return due


@compiled
def _share_of(change: float, dt: float, jerk_limit: float) -> float:
    """Return the size of the action that changes an acceleration by so much within ``dt``."""
    return min(abs(change) / dt / jerk_limit, 1.0)


@compiled
def _move_ego(
    scene: SceneState, ego: Car, road: Road, settings: Settings, along: float, across: float
) -> None:
    """Move the ego by a frame. ``along`` and ``across`` are shares of its jerk limits."""
    if settings.recorded_driver:
        place(ego, road, recorded_row(road, ego.track, scene.frame))
    else:
        limits = settings.limits
        ego.lat_before = ego.lat
        drive(limits, ego, along * limits.jerk_lon, across * limits.jerk_lat, FRAME_TIME)


@compiled
def _look(env: Env, cars: Records[Car], road: Road, is_observed: bool) -> None:
    """Fill in the replayed vehicles if anything can see them at this frame, and keep the log."""
    scene = env.scene
    ego = cars[EGO]
    is_deciding = is_decision_frame(scene)
    is_staging = scene.frame >= env.event.onset
    scene.count = scene.simulated
    if is_observed or is_deciding or is_staging or recording_touches_ego(scene, ego, road):
        replay(scene, cars, road)
    watching.watch_lanes(scene, env.log, ego, road)
    if is_deciding:
        watching.remember(scene, env.log, ego)
        watching.watch_speed(scene, env.log, ego, cars, road)
