import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from staging import LEFT as LEFT_LANE
from staging import MIDDLE, car, ego, ending, lane_of, staged_env
from staging import RIGHT as RIGHT_LANE

from benchmarks import evaluate
from controllers import ShieldWrapper, make_policy
from highd_env import HighDEnv, InputError
from highd_env.config import ACTIONS

LEFT, KEEP, RIGHT, FASTER, SLOWER = range(5)


def states(env, actions):
    """(steps, 6) of the ego."""
    env.reset(seed=0)
    return np.array([env.step(action)[4]["ego_state"] for action in actions])


def open_road(lat=RIGHT_LANE, **settings):
    return staged_env(ego(lane_of(lat), 30), lanes=3, seconds=30, **settings)


@pytest.mark.parametrize("action", ACTIONS)
def test_gymnasium_accepts_each_kind_with_and_without_the_shield(action, small_data):
    env = gym.make("HighD-v0", data=small_data, action=action)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(env.unwrapped, skip_render_check=True)
        check_env(ShieldWrapper(env), skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("action", ACTIONS)
def test_the_native_vector_equals_single_envs_also_with_a_time_limit(action, mode, small_data):
    settings = {"data": small_data, "action": action, "hazard": "surprise", "max_episode_steps": 23}
    native = gym.make_vec("HighD-v0", 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec("HighD-v0", 3, "sync", {"autoreset_mode": mode}, **settings)
    assert np.array_equal(native.reset(seed=4)[0], singles.reset(seed=4)[0])
    native.action_space.seed(0)
    cuts = 0
    for _ in range(150):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(ours[:4], theirs[:4], strict=True))
        cuts += ours[3].sum()
    assert cuts > 0


@pytest.mark.parametrize(
    ("limits", "action", "first", "final"),
    [
        ("paper", (-0.5, 0.1), (-1, 0.4), (-2, 0.4)),
        ("paper", (7, -0.25), (1, -0.8), (4, -1)),
        ("car", (-0.5, 0.1), (-3, 0.6), (-4, 0.6)),
        ("car", (0.5, 0), (1.5, 0), (1.5, 0)),
    ],
)
def test_accelerations_are_shares_reached_within_the_jerk_limit(limits, action, first, final):
    driven = states(open_road(MIDDLE, action="acceleration", limits=limits), [action] * 5)
    assert np.allclose(driven[[0, -1]][:, [2, 5]], [first, final], atol=1e-5)


@pytest.mark.parametrize("dt", [0.04, 0.2, 1.0])
@pytest.mark.parametrize("limits", ["paper", "car"])
def test_one_left_is_one_comfortable_lane_change(limits, dt):
    env = open_road(action="discrete", limits=limits, dt=dt)
    driven = states(env, [LEFT] + [KEEP] * round(20 / dt))
    assert driven[-1, 3] == pytest.approx(MIDDLE, abs=0.02)
    assert driven[:, 3].max() < MIDDLE + 0.2
    assert np.abs(driven[:, 5]).max() < 2.5
    assert np.allclose(driven[:, 1], 30)


@pytest.mark.parametrize(
    ("actions", "lat"),
    [
        ([LEFT] * 3, MIDDLE),
        ([LEFT, KEEP, KEEP, RIGHT], RIGHT_LANE),
        ([RIGHT] * 20, RIGHT_LANE),
        ([LEFT] * 60, LEFT_LANE),
    ],
)
def test_the_aim_is_a_lane_that_exists_and_is_at_most_the_next(actions, lat):
    driven = states(open_road(action="discrete"), actions + [KEEP] * 50)
    assert driven[-1, 3] == pytest.approx(lat, abs=0.02)


def test_slower_reaches_full_braking_and_keep_releases_it():
    driven = states(open_road(action="discrete"), [SLOWER] * 5 + [KEEP] * 4 + [FASTER] * 3)
    assert np.allclose(driven[:, 2], [-1, -2, -3, -4, -4, -3, -2, -1, 0, 1, 1.5, 1.5], atol=1e-5)


@pytest.mark.parametrize("bad", [5, -1, 1.5, "left", None, [0, 1], [[0], [1, 2]], True])
def test_a_bad_discrete_action_is_refused_and_changes_nothing(bad):
    env = open_road(action="discrete")
    env.reset()
    with pytest.raises(InputError, match=r"0 \(left\)"):
        env.step(bad)
    assert env.step(KEEP)[4]["ego_state"][[0, 3]] == pytest.approx([6, RIGHT_LANE])


@pytest.mark.parametrize(
    ("action", "reckless"), [("jerk", (1, -1)), ("acceleration", (1, -1)), ("discrete", FASTER)]
)
def test_the_shield_saves_a_reckless_driver_in_each_kind(action, reckless):
    env = staged_env(ego(0, 25), car(0, 70, 18), lanes=1, action=action)
    assert ending(env, lambda _: reckless)[0] != "completed"
    assert ending(ShieldWrapper(env), lambda _: reckless)[0] == "completed"


def test_masks_forbid_a_missing_lane_and_an_occupied_one():
    def mask(*others):
        env = ShieldWrapper(staged_env(ego(0, 25), *others, action="discrete"))
        env.reset()
        return env.action_masks().tolist()

    assert mask() == [True, True, False, True, True]
    assert mask(car(1, 1, 25)) == [False, True, False, True, True]
    assert sum(mask(car(0, 12, 0), car(1, 1, 25))) == 1  # too late for anything
    with pytest.raises(InputError, match="discrete"):
        ShieldWrapper(open_road()).action_masks()


def test_random_choice_among_the_allowed_actions_does_not_fail(small_data):
    env = ShieldWrapper(HighDEnv(small_data, traffic="reactive", action="discrete"))
    generator, changes = np.random.default_rng(0), 0
    for seed in range(15):
        start, done = env.reset(seed=seed)[1]["ego_state"], False
        while not done:
            mask = env.action_masks()
            *_, terminated, truncated, info = env.step(generator.choice(np.flatnonzero(mask)))
            assert mask.sum() == 1 or not info["shield_intervened"]
            done = terminated or truncated
        assert info["outcome"] != "off_road"
        assert not info["at_fault"]
        changes += abs(info["ego_state"][3] - start[3]) > 2
    assert changes > 0


def restless(observations):
    """Discrete actions that depend on the observation alone."""
    return (np.abs(observations[..., 0]) * 1e4).astype(int) % 5


@pytest.mark.parametrize("suffix", ["", "+shield"])
def test_the_benchmark_drives_a_discrete_callable_as_the_env_does(suffix, small_data, tmp_path):
    def many(observations):
        assert observations.ndim == 2
        return restless(observations)

    many.batched = True
    agents = {"one": f"{__name__}:restless{suffix}"} | ({} if suffix else {"many": many})
    evaluate(agents, data=small_data, episodes=6, action="discrete", out=tmp_path / "out")
    env = HighDEnv(small_data, action="discrete")
    env = ShieldWrapper(env) if suffix else env
    for _, row in pd.read_csv(tmp_path / "out/episodes.csv").iterrows():
        observation, done, total = env.reset(options={"episode_id": row.episode_id})[0], False, 0
        while not done:
            observation, reward, terminated, truncated, _ = env.step(restless(observation))
            done, total = terminated or truncated, total + reward
        assert total == pytest.approx(row["return"], abs=1e-4)


def test_a_discrete_agent_in_a_process_of_its_own_is_checked(small_data, tmp_path, monkeypatch):
    (tmp_path / "choosers.py").write_text("keep = lambda _: 1\nwrong = lambda _: 7\n")
    monkeypatch.chdir(tmp_path)
    agents = {"apart": "choosers:keep", "here": lambda _: KEEP, "wrong": "choosers:wrong"}
    scores = evaluate(agents, data=small_data, episodes=2, action="discrete")["agents"]
    assert scores["apart"]["mean_return"] == scores["here"]["mean_return"]
    assert [each["agent_errors"] for each in scores.values()] == [0, 0, 2]


def test_a_policy_gives_the_kind_of_action_that_its_env_takes():
    vehicles = ego(lane_of(2.3), 25), car(0, 50, 18)
    ends = []
    for action in "jerk", "acceleration":
        env = staged_env(*vehicles, action=action)
        policy, (observation, _) = make_policy("idm", env), env.reset()
        for _ in range(30):
            observation, *_, info = env.step(policy(observation))
        ends.append(info["ego_state"])
    assert np.allclose(*ends, atol=1e-3)
    with pytest.raises(InputError, match="action='discrete'"):
        make_policy("idm", staged_env(*vehicles, action="discrete"))
