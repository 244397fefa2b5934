"""Snapshots, curricula, the true scene, and specs."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from staging import MIDDLE, RIGHT, car, ego, recorded_env, staged_env, track

from controllers import ShieldWrapper
from highd_env import HighDEnv, InputError, Limits, SensorNoise, decode_observation
from highd_env.vector import HighDVectorEnv

NOISE = SensorNoise(position=0.3, velocity=0.2)


def future(env, action=3, steps=120):
    """What happens from here, through resets."""
    seen = []
    for _ in range(steps):
        observation, reward, terminated, truncated, info = env.step(action)
        seen.append((observation.tobytes(), reward, info["episode_id"], info.get("outcome")))
        if terminated or truncated:
            env.reset()
    return seen


def test_a_snapshot_repeats_the_future_of_a_deep_copy_whatever_came_between(small_data):
    env = HighDEnv(small_data, hazard="surprise", noise=NOISE, action="discrete")
    for seed in range(4):
        env.reset(seed=seed)
        observation = [env.step(action)[0] for action in (0, 2, 2, 1)][-1]
        state, expected = env.snapshot(), future(copy.deepcopy(env))
        for restored in state, state, pickle.loads(pickle.dumps(state)):
            assert np.array_equal(env.restore(restored), observation)
            assert future(env) == expected
            env.reset(seed=99)


def test_a_snapshot_keeps_its_settings_and_its_end(small_data):
    env = HighDEnv(small_data, noise=NOISE, action="discrete")
    env.reset(seed=0)
    state, expected = env.snapshot(), future(env, steps=5)
    env.configure(noise=SensorNoise(), hazard="cut_in:2")
    env.reset()
    env.restore(state)
    assert future(env, steps=5) == expected
    while not any(env.step(3)[2:4]):
        pass
    ended = env.snapshot()
    env.reset()
    env.restore(ended)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)


def test_a_snapshot_fits_only_an_env_like_its_own(small_data):
    env = HighDEnv(small_data)
    with pytest.raises(gym.error.ResetNeeded, match="snapshot"):
        env.snapshot()
    observation, _ = env.reset(seed=0)
    assert np.array_equal(HighDEnv(small_data).restore(env.snapshot()), observation)
    for name, other in ("data", {"split": "test"}), ("dt", {"dt": 0.4}):
        with pytest.raises(InputError, match=f"other {name}"):
            HighDEnv(small_data, **other).restore(env.snapshot())
    with pytest.raises(InputError, match="snapshot"):
        env.restore(None)


def test_the_shield_and_a_vector_follow_a_restore(small_data):
    env = ShieldWrapper(HighDEnv(small_data, action="discrete"))
    env.reset(seed=0)
    state, mask, expected = env.unwrapped.snapshot(), env.action_masks(), future(env, 0)
    env.unwrapped.restore(state)
    assert np.array_equal(env.action_masks(), mask)
    assert future(env, 0) == expected

    envs = HighDVectorEnv(3, data=small_data, hazard="surprise")
    envs.reset(seed=0)
    state, runs = envs.snapshot(), []
    for _ in range(2):
        runs.append([envs.step(np.full((3, 2), 0.1))[0] for _ in range(40)])
        envs.restore(state)
    assert np.array_equal(*runs)


CHANGES = {"hazard": "lead_brake:3", "noise": {"position": 0.5}, "reward": {"progress": 7}}


def test_configure_applies_from_the_next_reset(small_data):
    env, twin = (HighDEnv(small_data, action="discrete") for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    env.configure(**CHANGES)
    assert future(env, steps=10) == future(twin, steps=10)
    fresh = HighDEnv(small_data, action="discrete", **CHANGES)
    assert (env.config, env.episode_ids) == (fresh.config, fresh.episode_ids)
    env.reset(seed=1), fresh.reset(seed=1)
    assert future(env) == future(fresh)
    env.configure(hazard=None)
    assert (env.config.traffic, env.episode_ids) == ("replay", twin.episode_ids)


def test_the_shield_allows_for_noise_that_is_configured_later():
    vehicles, futures = (ego(0, 25), car(0, 40, 20)), []
    for made_with in NOISE, SensorNoise():
        env = ShieldWrapper(staged_env(*vehicles, action="discrete", noise=made_with))
        env.unwrapped.configure(noise=NOISE)
        env.reset(seed=0)
        futures.append(future(env, steps=40))
    assert futures[0] == futures[1]


def test_configure_reaches_each_env_of_a_vector_at_its_own_reset(small_data):
    settings = {"data": small_data, "max_episode_steps": 30}
    native, singles = (gym.make_vec("HighD-v0", 3, mode, **settings) for mode in (None, "sync"))
    native.reset(seed=0), singles.reset(seed=0)
    native.unwrapped.configure(**CHANGES)
    singles.call("configure", **CHANGES)
    actions = np.array([[0, 0], [0, 0.1], [0, -1]])
    for _ in range(80):
        ours, theirs = native.step(actions), singles.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(ours[:4], theirs[:4], strict=True))
    assert ours[1].max() > 1  # only with the new weight


@pytest.mark.parametrize("kind", [HighDEnv, HighDVectorEnv])
def test_a_wrong_change_raises_and_changes_nothing(kind, small_data):
    env = kind(data=small_data, render_mode="rgb_array")
    before = env.config
    with pytest.raises(AttributeError, match="configure"):
        env.config = before
    for wrong in {"dt": 0.4}, {"traffic": "x"}, {"noise": {"size": 1}}, {"hazard": "cut_in"}:
        with pytest.raises(InputError):
            env.configure(**{"reward": {"crash": 1}} | wrong)
    assert env.config == before
    for method in env.render, env.scene:
        with pytest.raises(gym.error.ResetNeeded):
            method()


def test_the_scene_is_the_truth_beyond_the_sensors():
    others = track(car(1, 30, 20, size=(12, 2.5)), number=7), track(car(0, 900, 22), number=9)
    env = recorded_env(car(0, 0, 25), *others, noise=NOISE)
    env.reset(seed=0)
    env.step(np.zeros(2))
    scene = env.scene()
    assert scene.ids.tolist() == [1, 7, 9]
    expected = [[5, 25, 0, RIGHT, 0, 0], [34, 20, 0, MIDDLE, 0, 0], [904.4, 22, 0, RIGHT, 0, 0]]
    assert np.allclose(scene.states, expected, atol=1e-3)
    assert np.allclose(scene.sizes, [[4, 2], [12, 2.5], [4, 2]])
    assert np.allclose([*scene.markings, scene.time], [0, 3.6, 7.2, 0.2])


def test_the_scene_has_each_observed_vehicle_once_and_no_parked_one(small_data):
    envs = HighDVectorEnv(8, data=small_data, hazard="surprise")
    envs.reset(seed=0)
    for _ in range(100):
        for index, observation in enumerate(envs.step(np.zeros((8, 2)))[0]):
            scene, seen = envs.scene(index), decode_observation(observation)
            assert len(set(scene.ids)) == len(scene.ids)
            ahead = scene.states[1:, 0] - scene.states[0, 0]
            assert np.abs(ahead).max(initial=0) < 5000
            assert all(np.abs(ahead - lon).min() < 0.01 for lon in seen.vehicles[seen.present, 0])


def test_a_spec_survives_json(small_data):
    settings = {"noise": NOISE, "limits": Limits(braking=6), "recordings": range(1, 2)}
    env = gym.make("HighD-v0", data=small_data, action="discrete", **settings)
    again = gym.make(EnvSpec.from_json(ShieldWrapper(env).spec.to_json()))
    assert again.unwrapped.config == env.unwrapped.config
    assert np.array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])
    envs = gym.make_vec("HighD-v0", 2, data=small_data, max_episode_steps=5, **settings)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    again.reset(seed=0)
    assert [again.step(np.zeros((2, 2)))[3].all() for _ in range(5)] == [False] * 4 + [True]
