"""One step of a scene: the world moves frame by frame, and each ego is sensed and judged in it."""

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.models.kinematics import clip, drive
from highd_env.sim import watching
from highd_env.sim.companies import Companies
from highd_env.sim.contact import recording_touches_ego
from highd_env.sim.egos import Egos, World, copy_world, number_at
from highd_env.sim.hazards import script
from highd_env.sim.hazards.acting import play
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.results import clear_result, detect_crash, detect_end, report, trace_frame
from highd_env.sim.reward import fill_reward
from highd_env.sim.road import Road, place, recorded_row
from highd_env.sim.sensors import onboard
from highd_env.sim.sensors.observing import observe
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import Settings
from highd_env.sim.state import (
    Car,
    Effort,
    Env,
    EventState,
    Result,
    SceneState,
    TraceFrame,
    is_decision_frame,
)
from highd_env.sim.traffic import drivers, scripted, vehicles
from highd_env.sim.traffic.open_road import admit_newcomers
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records

Switch = bool | None


@compiled
def step(
    world: World,
    egos: Egos,
    companies: Companies,
    with_reactions: Switch,
    with_hazards: Switch,
    with_sensors: Switch,
    with_scripts: Switch,
) -> None:
    """Move everything on, frame by frame, until the step is over or every ego has crashed."""
    scene = world.scene
    cars = world.cars
    road = world.road
    settings = world.settings
    stage = Stage(scene, world.event, settings.hazard, cars[EGO], cars, road)
    envs = egos.envs
    results = egos.results
    count = 1 if companies is None else len(envs)  # a constant spares the loops
    for number in range(count):
        if not _has_ended(envs[number], companies):
            _begin_step(envs[number], egos.cars[number, EGO], results[number])

    for frame in range(1, settings.frames_per_step + 1):
        if with_hazards is not None and script.is_time_to_aim(scene, world.event, settings.hazard):
            script.aim(stage, settings.limits)
        if with_reactions is not None and settings.reactive and is_decision_frame(scene):
            admit_newcomers(scene, cars, road)
            drivers.react(scene, world.event, envs, cars, road)
        if with_scripts is not None and road.scripted_count > 0:
            scripted.decide(scene, envs, cars, world.plans, road)
        if companies is not None:
            _decide_for_ended(world, egos)

        scene.frame += 1
        for number in range(count):
            env = envs[number]
            ego = cars[EGO if companies is None else env.scene.place]
            if _is_driving(env, results[number], companies):
                _take_action(env, egos.actions[number], settings.delay, results[number])
                _move_ego(scene, ego, road, egos.settings[number], env.effort, companies)
            elif companies is not None:
                vehicles.move(scene, ego)
        if with_hazards is not None and world.event.cast > 0:
            play(stage)
        if with_reactions is not None and settings.reactive:
            drivers.move_simulated(scene, cars, road)
        if with_scripts is not None:
            scripted.move(scene, cars, world.plans, road)

        is_last = frame == settings.frames_per_step
        _replay_if_seen(scene, world.event, cars, road, settings, is_last or companies is not None)
        is_any_driving = False
        for number in range(count):
            env = envs[number]
            own_cars = egos.cars[number, :]
            if _is_driving(env, results[number], companies):
                if companies is not None:
                    copy_world(world, env.scene, own_cars)
                _watch(env, own_cars, egos.sensors[number], road, settings, with_sensors)
                _judge(env, own_cars, road, settings, results[number], egos.traces[number, :])
                is_any_driving |= not results[number].terminated
        if not is_any_driving:
            break

    have_all_ended = True
    for number in range(count):
        env = envs[number]
        own_cars = egos.cars[number, :]
        if not _has_ended(env, companies):
            _end_step(env, own_cars, road, egos.settings[number], results[number])
            sensors = egos.sensors[number]
            observation = egos.observations[number]
            write_observation(env, own_cars, sensors, road, settings, observation, with_sensors)
        have_all_ended &= env.scene.done
    scene.done = have_all_ended


@compiled
def _has_ended(env: Env, companies: Companies) -> bool:
    """Return whether one of several egos ended before this step. A single one takes any step."""
    return companies is not None and env.scene.done


@compiled
def _is_driving(env: Env, result: Result, companies: Companies) -> bool:
    return not (_has_ended(env, companies) or result.terminated)


@compiled
def _begin_step(env: Env, ego: Car, result: Result) -> None:
    clear_result(result)
    env.effort.mean_square = 0.0
    env.effort.a_lon_before = ego.a_lon
    env.effort.a_lat_before = ego.a_lat


@compiled
def _decide_for_ended(world: World, egos: Egos) -> None:
    """Set the pedal and the steering of each ego whose episode has ended while others go on."""
    cars = world.cars
    for index in range(world.scene.egos):  # by their places, so that their names do not matter
        number = number_at(egos, index)
        is_done = egos.envs[number].scene.done
        if egos.results[number].terminated:
            drivers.stop(world.scene, cars, index, world.settings.limits.braking)
        elif is_done and egos.settings[number].recorded_driver:
            vehicles.park(cars[index])  # the recorded drivers behind it would not heed a guess
        elif is_done:
            last_speed = egos.cars[number, EGO].v_lon
            drivers.drive_on(world.scene, world.event, cars, index, world.road, last_speed)


@compiled
def _take_action(env: Env, action: Array, delay: int, result: Result) -> None:
    """Count a frame of the step, and note in ``env.effort`` the action that is due in it."""
    ordered = (clip(action[0], -1.0, 1.0), clip(action[1], -1.0, 1.0))
    along, across = _delayed(env.queue, delay, ordered)
    result.frames += 1
    effort = env.effort
    effort.along = along
    effort.across = across
    effort.mean_square += (along * along + across * across - effort.mean_square) / result.frames


@compiled
def _move_ego(
    scene: SceneState,
    ego: Car,
    road: Road,
    settings: Settings,
    effort: Effort,
    companies: Companies,
) -> None:
    """Move an ego by a frame."""
    drift_before = ego.v_lat
    if settings.recorded_driver:
        place(ego, road, recorded_row(road, ego.track, scene.frame))
    else:
        limits = settings.limits
        ego.lat_before = ego.lat
        jerk_lon = effort.along * limits.jerk_lon
        drive(limits, ego, jerk_lon, effort.across * limits.jerk_lat, FRAME_TIME)
    if companies is not None:
        vehicles.note_drift(scene, ego, drift_before)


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
def _replay_if_seen(
    scene: SceneState,
    event: EventState,
    cars: Records[Car],
    road: Road,
    settings: Settings,
    is_observed: bool,
) -> None:
    """Fill in the replayed vehicles if anything can see them at this frame."""
    is_measured = settings.onboard and onboard.is_measuring(scene.frame - scene.first_frame)
    is_staging = scene.frame >= event.onset
    is_seen = is_observed or is_measured or settings.tracing or is_decision_frame(scene)
    scene.count = scene.simulated
    if is_seen or is_staging or recording_touches_ego(scene, cars[EGO], road):
        vehicles.replay(scene, cars, road)


@compiled
def _watch(
    env: Env,
    cars: Records[Car],
    sensors: Sensors,
    road: Road,
    settings: Settings,
    with_sensors: Switch,
) -> None:
    """Keep an ego's log and run its sensors, once everything has moved."""
    scene = env.scene
    ego = cars[EGO]
    watching.watch_lanes(scene, env.log, ego, road)
    if is_decision_frame(scene):
        watching.remember(scene, env.log, ego)
        watching.watch_speed(scene, env.log, ego, cars, road)
    if with_sensors is not None and settings.onboard:
        onboard.sense(sensors, scene, ego, cars, scene.frame - scene.first_frame)


@compiled
def _judge(
    env: Env,
    cars: Records[Car],
    road: Road,
    settings: Settings,
    result: Result,
    trace: Records[TraceFrame],
) -> None:
    """Look for an ego's crash at this frame, and add the frame to its trace."""
    detect_crash(env.scene, env.log, cars[EGO], cars, road, settings, result)
    if settings.tracing:
        action = (env.effort.along, env.effort.across)
        trace_frame(env.scene, env.log, cars[EGO], cars, road, action, trace)


@compiled
def _end_step(env: Env, cars: Records[Car], road: Road, settings: Settings, result: Result) -> None:
    """Write down whether an ego's episode goes on, its reward, and its state."""
    ego = cars[EGO]
    if result.terminated:  # the step may have ended at a frame that nothing else sees
        vehicles.replay(env.scene, cars, road)
    detect_end(env.scene, ego, road, settings, result)
    effort = env.effort.mean_square
    if settings.recorded_driver:
        dt = result.frames * FRAME_TIME
        along = _share_of(ego.a_lon - env.effort.a_lon_before, dt, settings.limits.jerk_lon)
        across = _share_of(ego.a_lat - env.effort.a_lat_before, dt, settings.limits.jerk_lat)
        effort = along * along + across * across
    fill_reward(env.scene, env.log, ego, cars, road, settings, effort, result)
    report(env.scene, env.event, ego, settings.hazard, result)


@compiled
def _share_of(change: float, dt: float, jerk_limit: float) -> float:
    """Return the size of the action that changes an acceleration by so much within ``dt``."""
    return min(abs(change) / dt / jerk_limit, 1.0)


@compiled
def write_observation(
    env: Env,
    cars: Records[Car],
    sensors: Sensors,
    road: Road,
    settings: Settings,
    observation: Array,
    with_sensors: Switch,
) -> None:
    """Write an ego's ``observation`` of the true vehicles, or of those that its sensors list."""
    scene = env.scene
    neighbours = cars[FIRST_OTHER : scene.count]
    if with_sensors is not None and settings.onboard:
        onboard.list_objects(sensors, scene.frame - scene.first_frame)
        neighbours = sensors.believed[: sensors.listed]
    observe(scene, env.log, env.slots, cars[EGO], neighbours, road, settings, observation)
