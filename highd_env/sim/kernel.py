"""Resetting and stepping a batch of environments. A single environment is a batch of one.

Each optional part has a switch, which is True or None. numba compiles a function once for each
combination of its arguments' types, and leaves out all code under ``if switch is not None`` when
the switch is None. So a user waits only for the parts that their settings need.
"""

from highd_env.data.dataset import Episode
from highd_env.models.bodies import EGO
from highd_env.models.kinematics import hold_within
from highd_env.sim import watching
from highd_env.sim.chance import random_bits, random_index
from highd_env.sim.companies import FIRST_TRACK, START, Companies
from highd_env.sim.egos import Egos, World, copy_world, join
from highd_env.sim.hazards import script
from highd_env.sim.hazards.catalogue import SURPRISE
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.results import clear_result, report, trace_frame
from highd_env.sim.road import Road, place, prefetch_step, recorded_row, track_of
from highd_env.sim.sensors import onboard
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import NO_AUTORESET, RANDOM_EPISODE, SAME_STEP, Settings
from highd_env.sim.state import Car, Env, Result, SceneState, TraceFrame
from highd_env.sim.stepping import Switch, step, write_observation
from highd_env.sim.traffic import scripted
from highd_env.sim.traffic.open_road import open_up
from highd_env.sim.traffic.scripted import Plan
from highd_env.sim.traffic.vehicles import replay
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Bits, Records

# The orders for one environment, besides RANDOM_EPISODE and the index of an episode to start.
STEP = -3
LEAVE_ALONE = -2

RUNNING_EPISODE, NEXT_EPISODE = range(2)  # the layers of the settings
LATEST, BEFORE_RESET = range(2)  # the layers of the observations and the results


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
    companies: Companies,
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
        companies: None for single egos, which makes it a switch too. Otherwise the rows are laid
            out as ``egos`` describes, and only the orders of the worlds' rows count.
        with_reactions, with_hazards, with_sensors, with_scripts: The switches of reactive traffic,
            of staged events, of on-board sensors and of scenarios.
        orders: (batch,) ``STEP``, ``LEAVE_ALONE``, ``RANDOM_EPISODE`` or an index of ``episodes``.
    """
    count = 1  # of the egos in a scene
    stride = 1  # of a scene's rows
    if companies is not None:
        count = companies.shape[1] - FIRST_TRACK
        stride = count + 1
    for index in range(first + stride - 1, end, stride):
        settings = all_settings[RUNNING_EPISODE, index]
        env = envs[index]
        scene = env.scene
        cars = all_cars[index, :]
        plans = all_plans[index, :]
        first_row = index + 1 - stride
        rows = slice(first_row, first_row + count)
        egos = Egos(
            envs[rows],
            all_cars[rows],
            all_sensors[rows],
            all_settings[RUNNING_EPISODE, rows],
            actions[rows],
            observations[LATEST, rows],
            results[LATEST, rows],
            traces[rows],
        )
        order = orders[index]
        if index + 1 < end:
            following = envs[index + 1].scene
            track = all_cars[index + 1, EGO].track
            prefetch_step(roads[following.road], track, following.frame, settings.frames_per_step)

        if order == STEP and scene.done and settings.autoreset != NO_AUTORESET:
            order = RANDOM_EPISODE
        if order == STEP:
            world = World(scene, env.event, cars, plans, roads[scene.road], settings)
            step(world, egos, companies, with_reactions, with_hazards, with_sensors, with_scripts)
            if settings.autoreset == SAME_STEP:
                results[BEFORE_RESET, index] = results[LATEST, index]
                if scene.done:
                    for at in range(observations.shape[2]):
                        observations[BEFORE_RESET, index, at] = observations[LATEST, index, at]
                    order = RANDOM_EPISODE

        if order >= RANDOM_EPISODE:
            for row in range(first_row, index + 1):
                all_settings[RUNNING_EPISODE, row] = all_settings[NEXT_EPISODE, row]
            _choose_episode(scene, hosts, settings.episode if order == RANDOM_EPISODE else order)
            episode = episodes[scene.episode]
            scene.road = episode.road
            world = World(scene, env.event, cars, plans, roads[scene.road], settings)
            is_surprise = settings.hazard.kind == SURPRISE  # until its event has been drawn
            undrawn = scene.within_episode.state
            if companies is None:
                _begin(world, track_of(world.road, episode.track).first_frame, count)
                _take_over(world, env, episode.track)
            else:
                _begin(world, companies[scene.episode, START], count)
                tracks = companies[scene.episode, FIRST_TRACK:]
                for number in range(count):
                    egos.envs[number] = envs[index]
                    join(world, tracks, number, egos.envs[number].scene)
                    _take_over(world, egos.envs[number], tracks[number])
            _fill_road(world, with_reactions, with_hazards, with_scripts)
            for number in range(count):
                # A surprise gets the noise that the string of its event gets, which draws nothing.
                seed = undrawn if is_surprise else egos.envs[number].scene.within_episode.state
                _first_look(world, egos, number, seed, companies, with_sensors)


@compiled
def _choose_episode(scene: SceneState, hosts: Array, ordered: int) -> None:
    """Set the next episode. It draws even if one is ordered, so that later ones stay the same."""
    drawn = hosts[random_index(scene.between_episodes, len(hosts))]
    scene.within_episode.state = random_bits(scene.between_episodes)
    scene.episode = drawn if ordered == RANDOM_EPISODE else ordered


@compiled
def _begin(world: World, frame: int, egos: int) -> None:
    """Begin a scene with so many egos, and as yet no other vehicle, at a frame of its recording."""
    scene = world.scene
    scene.first_frame = frame
    scene.frame = frame
    scene.egos = egos
    scene.simulated = egos
    scene.sway = 0.0
    scene.prevents_clashes = world.settings.prevents_clashes
    scene.done = False
    script.clear(world.event)


@compiled
def _take_over(world: World, env: Env, track: int) -> None:
    """Let the ego of ``env`` take over a recorded vehicle."""
    scene = env.scene
    road = world.road
    ego = world.cars[scene.place]
    place(ego, road, recorded_row(road, track, scene.frame))
    hold_within(world.settings.limits, ego)
    ego.guessed = False
    scene.last_frame = ego.final_frame
    watching.begin_log(scene, env.log, ego, road)
    if road.script_frames > 0:
        scene.last_frame = scene.first_frame + road.script_frames
        env.log.desired_speed = track_of(road, track).top_speed  # whatever the speed limit is
    for frame in range(world.settings.delay):
        env.queue[frame, 0] = 0.0
        env.queue[frame, 1] = 0.0


@compiled
def _fill_road(
    world: World, with_reactions: Switch, with_hazards: Switch, with_scripts: Switch
) -> None:
    """Put the other vehicles around the egos that have just taken over."""
    scene = world.scene
    if with_scripts is not None and world.road.script_frames > 0:
        scripted.begin(scene, world.cars, world.plans, world.road)
    replay(scene, world.cars, world.road)
    if with_reactions is not None and world.settings.reactive:
        open_up(scene, world.cars, world.road)
    if with_hazards is not None and world.settings.reactive:
        hazard = world.settings.hazard
        stage = Stage(scene, world.event, hazard, world.cars[EGO], world.cars, world.road)
        world.event.hosted = script.begin(stage)


@compiled
def _first_look(
    world: World, egos: Egos, number: int, seed: Bits, companies: Companies, with_sensors: Switch
) -> None:
    """Write what an ego sees at the reset. ``seed`` is that of its on-board sensors."""
    settings = world.settings
    env = egos.envs[number]
    scene = env.scene
    cars = egos.cars[number, :]
    ego = cars[EGO]
    sensors = egos.sensors[number]
    if companies is not None:
        copy_world(world, scene, cars)
    if with_sensors is not None and settings.onboard:
        onboard.settle(sensors, scene, ego, cars, seed)
    clear_result(egos.results[number])
    report(scene, env.event, ego, settings.hazard, egos.results[number])
    if settings.tracing:
        trace_frame(scene, env.log, ego, cars, world.road, (0.0, 0.0), egos.traces[number, :])
    observation = egos.observations[number]
    write_observation(env, cars, sensors, world.road, settings, observation, with_sensors)
