"""Several egos in one scene."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from staging import RIGHT, car, ego, recording, scenario_of, stopping, track

from controllers import make_policy
from highd_env import HighDEnv, InputError, decode_observation, parallel_env
from highd_env.data.dataset import Dataset, load_dataset
from highd_env.scenarios import ChangeSpeed, GapBelow
from highd_env.sim.layout import RANGE

pytestmark = pytest.mark.slow  # several egos need kernels of their own

STILL = np.zeros(2)
NOISE = {"position": 0.2, "velocity": 0.2, "acceleration": 0.2}


def staged(*egos, vehicles=(), lanes=2, seconds=12, **settings):
    scenario = scenario_of(list(egos), *vehicles, lanes=lanes, seconds=seconds)
    return parallel_env(scenarios=scenario, **settings)


def drive(env, actions=None, **reset):
    """Return each agent's list of (observation, reward, info). An action may be a policy."""
    observations, infos = env.reset(**{"seed": 0, **reset})
    log = {agent: [(observations[agent], 0, infos[agent])] for agent in env.agents}
    while env.agents:
        chosen = {agent: (actions or {}).get(agent, STILL) for agent in env.agents}
        for agent, action in chosen.items():
            chosen[agent] = action(observations[agent]) if callable(action) else action
        observations, rewards, _, _, infos = env.step(chosen)
        for agent in observations:
            log[agent].append((observations[agent], rewards[agent], infos[agent]))
    return log


def ending(steps):
    *_, info = steps[-1]
    return info["outcome"], info["collision_type"], info["at_fault"]


@pytest.mark.filterwarnings("ignore:unknown reset options")
@pytest.mark.parametrize("action", ["jerk", "discrete"])
def test_pettingzoos_own_tests_pass(small_data, action):
    def make():
        return parallel_env(3, data=small_data, traffic="reactive", action=action)

    parallel_api_test(make(), num_cycles=200)
    parallel_seed_test(make, num_cycles=200)


@pytest.mark.parametrize(
    "settings",
    [
        {"traffic": "reactive", "noise": NOISE, "slots": 20, "info": "numeric"},
        {"traffic": "reactive", "action": "discrete", "delay": 0.12, "dt": 0.28},
        {"action": "acceleration", "limits": "car"},
        {"traffic": "reactive", "sensors": "onboard"},
    ],
)
def test_one_ego_equals_the_single_env_step_for_step(small_data, settings):
    single = HighDEnv(small_data, **settings)
    several = parallel_env(1, data=small_data, **settings)
    single.action_space.seed(0)
    outcomes = set()
    for episode in range(30):
        seed = 5 if episode == 0 else None
        np.testing.assert_equal(
            [part["ego_0"] for part in several.reset(seed)], single.reset(seed=seed)
        )
        while several.agents:
            action = single.action_space.sample()
            if "action" not in settings and episode % 2:
                action *= [0.2, 0]
            expected = single.step(action)
            np.testing.assert_equal(
                [part["ego_0"] for part in several.step({"ego_0": action})], expected
            )
        outcomes.add(expected[-1]["outcome"])
    assert len(outcomes) > 1


def weaving(gain):
    def policy(observation):
        seen = decode_observation(observation)
        _, _, a_lon, _, v_lat, a_lat = seen.ego
        return [gain - a_lon, 0.1 * np.tanh(observation[16:].sum()) - v_lat - a_lat]

    return policy


def test_swapping_two_names_in_a_recording_changes_nothing_else(small_data):
    env = parallel_env(3, data=small_data, traffic="reactive", noise=NOISE)
    for seed in range(6):
        ids = [info["episode_id"] for info in env.reset(seed)[1].values()]
        policies = [weaving(-1), weaving(0.5), weaving(0)]
        one = drive(
            env, dict(zip(env.possible_agents, policies, strict=True)), options={"episode_id": ids}
        )
        swapped = dict(zip(env.possible_agents, policies[::-1], strict=True))
        other = drive(env, swapped, options={"episode_id": ids[::-1]})
        np.testing.assert_equal(list(one.values()), list(other.values())[::-1])


def test_swapping_two_egos_of_a_scenario_changes_nothing_else_even_on_board():
    egos = ego(0, 25), ego(2, 25), ego(1, 20, lon=-30)
    options = {"vehicles": [car(1, 60, 20, stopping(3, 2))], "lanes": 3, "sensors": "onboard"}
    policies = [weaving(-0.3), weaving(0.5), weaving(0)]
    logs = []
    for order in (slice(None), slice(None, None, -1)):
        env = staged(*egos[order], **options)
        log = drive(env, dict(zip(env.possible_agents, policies[order], strict=True)))
        logs.append(list(log.values())[order])
    np.testing.assert_equal(*logs)


def test_each_ego_has_noise_of_its_own():
    env = staged(ego(0, 20), ego(1, 20), vehicles=[car(0.5, 50, 20)], noise=NOISE)
    seen = [decode_observation(each) for each in env.reset(seed=0)[0].values()]
    one, other = (each.vehicles[each.present][:, 0].max() for each in seen)
    assert one != other
    assert (one, other) == pytest.approx((50, 50), abs=1)


def test_a_collision_ends_both_and_they_brake_to_a_stop_while_a_third_drives_on():
    env = staged(ego(0, 30), ego(0, 20, lon=24.2), ego(1, 25))
    log = drive(env)
    assert ending(log["ego_0"]) == ("collision", "front", True)
    assert ending(log["ego_1"]) == ("collision", "rear", False)
    assert ending(log["ego_2"]) == ("completed", None, False)
    # The gap of 20.2 m closes at 10 m/s, so they touch in the frame that ends at 2.04 s.
    assert log["ego_0"][-1][2]["ego_state"][0] == pytest.approx(30 * 2.04)
    assert len(log["ego_0"]) == len(log["ego_1"]) == 12
    wrecks = env.scene("ego_2").states[1:]
    assert list(wrecks[:, 1]) == [0, 0]
    front = 24.2 + 20 * 2.04 + 20**2 / 8 + 20 * 0.1  # the braking takes 0.2 s to build up
    assert sorted(wrecks[:, 0]) == pytest.approx([front - 4, front], abs=0.5)


def test_a_wreck_does_not_pass_through_what_it_hit():
    truck = car(0, 90, 0, size=(16, 2.5))
    env = staged(ego(0, 30), ego(0, 0, lon=130), vehicles=[truck])
    log = drive(env)
    assert ending(log["ego_0"]) == ("collision", "front", True)
    assert ending(log["ego_1"]) == ("completed", None, False)
    assert env.scene("ego_1").states[1, :2] == pytest.approx([80, 0], abs=1.2)


def test_only_the_first_ego_needs_the_tags(small_data):
    env = parallel_env(3, data=small_data, tags="truck")
    ids = [info["episode_id"] for info in env.reset(seed=0)[1].values()]
    assert not set(ids) <= set(load_dataset(small_data, tags="truck").episode_ids)
    _, infos = env.reset(options={"episode_id": ids})
    assert [info["episode_id"] for info in infos.values()] == ids


def test_the_ego_that_steers_into_another_is_the_one_at_fault():
    log = drive(staged(ego(0, 25), ego(1, 25)), {"ego_0": [0, 0.1]})
    assert ending(log["ego_0"]) == ("collision", "side", True)
    assert ending(log["ego_1"]) == ("collision", "side", False)


def test_an_ego_that_cuts_in_too_close_is_to_blame_and_the_one_behind_is_not():
    env = staged(ego(0, 30), ego(1, 18, lon=26))

    def cuts_in(observation):
        *_, lat, v_lat, a_lat = decode_observation(observation).ego
        return [0, np.clip(0.8 * (RIGHT - lat) - 1.2 * v_lat - 0.8 * a_lat, -1, 1)]

    log = drive(env, {"ego_1": cuts_in})
    assert ending(log["ego_0"]) == ("collision", "cut_in", False)
    assert ending(log["ego_1"]) == ("collision", "rear", True)


def test_a_scripts_trigger_fires_for_whichever_ego_comes_first():
    leader = car(1, 100, 10, ChangeSpeed(0, 5, GapBelow(40)))
    env = staged(ego(0, 10, lon=-200), ego(0, 20), vehicles=[leader])
    drive(env)
    assert env.scene().states[-1, 0] == pytest.approx(100 + 10 * 5.6 + 10, abs=0.5)


@pytest.mark.parametrize("traffic", ["replay", "reactive"])
def test_an_ego_whose_track_ends_drives_on_and_follows(traffic):
    vehicles = [car(0, 0, 20), track(car(0, 40, 20), seconds=5.2), car(0, 200, 5), car(1, 900, 20)]
    env = parallel_env(2, data=Dataset([recording(*vehicles)]), traffic=traffic)
    log = drive(env, {"ego_0": weaving(-1.5)}, options={"episode_id": ["01:1", "01:2"]})
    assert (len(log["ego_0"]), len(log["ego_1"])) == (61, 27)
    assert ending(log["ego_1"]) == ("completed", None, False)
    scene = env.scene("ego_0")
    (ended,), (leader,) = (scene.states[scene.ids == number] for number in (2, 3))
    assert 40 + 20 * 5.2 + 50 < ended[0] < leader[0] - 4
    assert ended[1] < 15


def test_the_egos_are_the_nearest_with_track_left_at_one_moment(small_data):
    dataset = load_dataset(small_data)
    env = parallel_env(4, data=dataset)
    assert 0 < len(env.episode_ids) <= len(dataset.episode_ids)
    for episode_id in env.episode_ids:
        _, infos = env.reset(options={"episode_id": episode_id})
        ids = [info["episode_id"] for info in infos.values()]
        assert ids[0] == episode_id
        assert len(set(ids)) == 4
        assert set(ids) <= set(dataset.episode_ids)
        view = env._simulator.view()
        rows = view.road.frame(view.first_frame)
        tracks = view.road.tracks[rows["track"]]
        is_fit = (tracks["status"] == 0) & (
            tracks["first_frame"] + tracks["frames"] - view.first_frame >= 125
        )
        lons = [info["ego_state"][0] for info in infos.values()]
        distances = abs(np.array(lons) - lons[0])
        assert distances == pytest.approx(np.sort(abs(rows["lon"][is_fit] - lons[0]))[:4], abs=1e-3)
        assert distances.max() <= RANGE


def test_a_snapshot_and_a_pickle_go_on_as_the_scene_does():
    env = staged(ego(0, 30), ego(0, 20, lon=10), ego(1, 25), noise=NOISE)
    env.reset(seed=0)
    while len(env.agents) == 3:
        env.step(dict.fromkeys(env.agents, STILL))
    state = env.snapshot()
    twin = pickle.loads(pickle.dumps(env))
    expected = env.step({"ego_2": STILL})
    env.reset()
    assert list(env.restore(state)) == env.agents == ["ego_2"]
    for each in (env, twin):
        np.testing.assert_equal(each.step({"ego_2": STILL}), expected)


def test_every_ego_is_in_the_picture_however_far_apart():
    env = staged(ego(0, 20), ego(1, 20, lon=400), ego(0, 20, lon=150), render_mode="rgb_array")
    env.reset()
    is_blue = (env.render() == (66, 165, 245)).all(axis=2).any(axis=0)
    assert np.diff(is_blue.astype(int)).clip(min=0).sum() == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hazard": "cut_in:1"}, "a staged event is aimed at one ego"),
        ({"egos": 0}, "egos must be a whole number from 1 to 64"),
        ({"egos": 60}, "nowhere in .* are there 60 vehicles"),
    ],
)
def test_what_cannot_be_played_is_refused(small_data, arguments, message):
    with pytest.raises(InputError, match=message):
        parallel_env(data=small_data, **arguments)


def test_a_scenario_needs_as_many_egos_as_it_has():
    two = scenario_of([ego(0, 20), ego(1, 20)])
    with pytest.raises(InputError, match=r"needs highd_env\.parallel_env"):
        HighDEnv(scenarios=two)
    with pytest.raises(InputError, match="egos is 3, but the scenarios have 2"):
        parallel_env(3, scenarios=two)
    with pytest.raises(InputError, match="the same number of egos"):
        parallel_env(scenarios=[two, replace(two, ego=ego(0, 20))])
    with pytest.raises(InputError, match=r"ego\[.\] overlaps ego\["):
        scenario_of([ego(0, 20), ego(0, 20, lon=2)])


def test_a_wrong_action_names_its_agent_and_moves_nobody():
    env = staged(ego(0, 20), ego(1, 20))
    env.reset()
    for actions, message in (
        ({"ego_0": STILL}, "there is none for ego_1"),
        ({"ego_0": STILL, "ego_1": [np.nan, 0]}, "ego_1: the action must be finite"),
        ({"ego_0": STILL, "ego_1": STILL, "ego_7": STILL}, "not 'ego_7'"),
    ):
        with pytest.raises(InputError, match=message):
            env.step(actions)
    assert env.scene().time == 0


@pytest.mark.parametrize("offset", [0, -0.9, 4])
def test_two_baselines_whose_lanes_end_take_turns_for_the_one_between(offset):
    level = scenario_of([ego(0, 29), ego(2, 29, lon=offset)], lanes=3, seconds=14)
    env = parallel_env(scenarios=replace(level, road=replace(level.road, ends={0: 230, 2: 220})))
    log = drive(env, {agent: make_policy("scmpc", env) for agent in env.possible_agents})
    for steps in log.values():
        assert ending(steps) == ("completed", None, False)
        assert min(info["ego_state"][1] for *_, info in steps) > 15


@pytest.mark.parametrize("offset", [0, 3])
def test_two_baselines_that_want_the_same_gap_do_not_collide(offset):
    egos = ego(0, 28, desired_speed=31), ego(2, 28, lon=offset, desired_speed=31)
    env = staged(*egos, vehicles=[car(0, 70, 20), car(2, 70 + offset, 20)], lanes=3, seconds=20)
    log = drive(env, {agent: make_policy("scmpc", env) for agent in env.possible_agents})
    assert [ending(steps)[0] for steps in log.values()] == ["completed"] * 2
    assert max(steps[-1][2]["ego_state"][1] for steps in log.values()) > 28  # one has overtaken
