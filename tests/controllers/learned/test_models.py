"""Models that users train with Stable-Baselines3, as agents."""

import contextlib
import warnings

import gymnasium as gym
import numpy as np
import pytest

from benchmarks import evaluate
from controllers import ShieldWrapper, make_policy
from highd_env import HighDEnv, InputError
from highd_env.config import ACTIONS

pytestmark = pytest.mark.extras
SHORT = {"n_steps": 64, "batch_size": 64, "n_epochs": 1, "seed": 0}


@pytest.fixture(scope="module")
def sb3():
    return pytest.importorskip("stable_baselines3", reason="needs the rl extra")


@contextlib.contextmanager
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.mark.parametrize("action", ACTIONS)
def test_sb3_accepts_each_kind_of_action(action, sb3, small_data):
    from stable_baselines3.common.env_checker import check_env

    with no_warnings():
        check_env(HighDEnv(small_data, action=action))
        check_env(ShieldWrapper(HighDEnv(small_data, action=action)))


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("DQN", "discrete"),
        ("QRDQN", "discrete"),
        ("MaskablePPO", "discrete"),
        ("ARS", "discrete"),
        ("ARS", "jerk"),
        ("PPO", "acceleration"),
        ("RecurrentPPO", "acceleration"),
        *((name, "jerk") for name in ("SAC", "TD3", "TQC", "CrossQ", "TRPO")),
    ],
)
def test_a_model_is_scored_as_it_drives_in_its_own_env(name, action, sb3, small_data, tmp_path):
    contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")
    env = gym.make("HighD-v0", data=small_data, action=action, traffic="reactive")
    algorithm, shielded = getattr(sb3, name, None) or getattr(contrib, name), ShieldWrapper(env)
    network = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    options = SHORT if "PPO" in name else {"seed": 0}
    options = options | ({"zero_policy": False} if name == "ARS" else {})
    model = algorithm(network, shielded if name == "MaskablePPO" else env, **options)
    if name == "MaskablePPO":
        model.learn(64)
    model.save(path := str(tmp_path / "model.zip"))

    returns = []
    for episode_id in (ids := HighDEnv(small_data, split="test").episode_ids):
        observation, done, memory = env.reset(options={"episode_id": episode_id})[0], False, None
        returns.append(0.0)
        while not done:
            masks = {"action_masks": shielded.action_masks()} if name == "MaskablePPO" else {}
            chosen, memory = model.predict(observation, memory, deterministic=True, **masks)
            observation, reward, terminated, truncated, _ = env.step(chosen)
            done, returns[-1] = terminated or truncated, returns[-1] + reward
    summary = evaluate(path, data=small_data, split="test", episodes=len(ids), traffic="reactive")
    assert summary["agents"][path]["mean_return"] == pytest.approx(np.mean(returns), abs=1e-2)
    policy = make_policy(path, HighDEnv(small_data))
    assert policy.batched == (name not in ("MaskablePPO", "RecurrentPPO"))


def test_a_batch_gives_the_actions_of_its_rows(sb3, small_data, tmp_path):
    envs = gym.make_vec("HighD-v0", 64, data=small_data)
    sb3.PPO("MlpPolicy", HighDEnv(small_data), use_sde=True).save(tmp_path / "model.zip")
    observations, _ = envs.reset(seed=0)
    for agent in "ppo", str(tmp_path / "model.zip"):
        policy = make_policy(agent, envs)
        assert policy.batched
        assert np.array_equal(policy(observations), [policy(row) for row in observations])


def test_a_model_for_other_settings_is_flagged_or_refused(sb3, small_data, tmp_path):
    sb3.A2C("MlpPolicy", HighDEnv(small_data, dt=0.4)).save(tmp_path / "slow.zip")
    with pytest.warns(UserWarning, match="trained with dt=0.4"):
        make_policy(str(tmp_path / "slow.zip"), HighDEnv(small_data))
    sb3.A2C("MlpPolicy", "Pendulum-v1").save(tmp_path / "pendulum.zip")
    with pytest.raises(InputError, match="another observation layout"):
        make_policy(str(tmp_path / "pendulum.zip"), HighDEnv(small_data))


@pytest.fixture
def normalised(sb3, small_data):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def train(seed=0, callback=None):
        envs = VecNormalize(DummyVecEnv([lambda: HighDEnv(small_data)]))
        return sb3.PPO("MlpPolicy", envs, **SHORT | {"seed": seed}).learn(128, callback), envs

    return train


def acts_alike(path, model, prepare, data):
    observation, _ = (env := HighDEnv(data)).reset(seed=0)
    expected, _ = model.predict(prepare(observation), deterministic=True)
    return np.allclose(make_policy(str(path), env)(observation), expected, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["vecnormalize.pkl", "a_vecnormalize.pkl", "a/vecnormalize.pkl", "../my_vec_norm.pkl"]
)
def test_statistics_are_found_among_others_and_named(name, normalised, small_data, tmp_path):
    (folder := tmp_path / "run" / "models").joinpath("a").mkdir(parents=True)
    model, envs = normalised()
    model.save(folder / "a.zip")
    envs.save(folder / name)
    normalised(seed=1)[1].save(folder / "vec_normalize.pkl")
    with no_warnings():
        assert acts_alike(folder / "a.zip", model, envs.normalize_obs, small_data)
    (note,) = evaluate(str(folder / "a.zip"), data=small_data, episodes=1)["notes"]
    assert note.endswith(name.removeprefix("../"))


def test_each_checkpoint_gets_its_own_statistics(normalised, sb3, small_data, tmp_path):
    from stable_baselines3.common.callbacks import CheckpointCallback
    from stable_baselines3.common.vec_env import VecNormalize

    envs = normalised(callback=CheckpointCallback(50, tmp_path, save_vecnormalize=True))[1]
    for steps in 50, 100:
        path = tmp_path / f"rl_model_{steps}_steps.zip"
        own = VecNormalize.load(tmp_path / f"rl_model_vecnormalize_{steps}_steps.pkl", envs.venv)
        with no_warnings():
            assert acts_alike(path, sb3.PPO.load(path), own.normalize_obs, small_data)


@pytest.mark.parametrize("name", ["PPO", "SAC"])
def test_a_plain_model_does_not_get_a_neighbours(name, normalised, sb3, small_data, tmp_path):
    normalised()[1].save(tmp_path / "vecnormalize.pkl")
    model = getattr(sb3, name)("MlpPolicy", HighDEnv(small_data), **SHORT if name == "PPO" else {})
    model.learn(64).save(tmp_path / "plain.zip")
    with no_warnings():
        assert acts_alike(tmp_path / "plain.zip", model, np.asarray, small_data)


def test_doubt_is_a_warning(normalised, sb3, small_data, tmp_path):
    env, path = HighDEnv(small_data), str(tmp_path / "model.zip")
    normalised()[0].save(path)
    with pytest.warns(UserWarning, match="no statistics were found"):
        make_policy(path, env)
    normalised(seed=1)[1].save(tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="vecnormalize.pkl, which may belong to another"):
        make_policy(path, env)
    sb3.PPO("MlpPolicy", gym.wrappers.NormalizeObservation(env), **SHORT).learn(64).save(path)
    with pytest.warns(UserWarning, match="NormalizeObservation"):
        make_policy(path, env)


def test_a_model_that_was_loaded_and_saved_keeps_its_statistics(
    normalised, sb3, small_data, tmp_path
):
    model, envs = normalised()
    model.save(path := tmp_path / "model.zip")
    envs.save(tmp_path / "vecnorm.pkl")
    sb3.PPO.load(path, env=envs).save(path)
    with pytest.warns(UserWarning, match=r"normalised with .*vecnorm\.pkl"):
        assert acts_alike(path, model, envs.normalize_obs, small_data)


def test_statistics_under_the_models_own_name_must_fit_too(normalised, small_data, tmp_path):
    model, envs = normalised()
    model.save(path := tmp_path / "model.zip")
    normalised(seed=1)[1].save(tmp_path / "model_vecnormalize.pkl")
    with pytest.warns(UserWarning, match=r"model_vecnormalize\.pkl, which may belong to another"):
        make_policy(str(path), HighDEnv(small_data))
    envs.save(tmp_path / "vecnorm.pkl")
    assert acts_alike(path, model, envs.normalize_obs, small_data)


def test_a_frame_stacked_model_is_told_what_to_do(sb3, small_data, tmp_path):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    envs = VecFrameStack(DummyVecEnv([lambda: HighDEnv(small_data)]), 4)
    sb3.PPO("MlpPolicy", envs, **SHORT).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"a stack of 4.*give a callable"):
        make_policy(str(tmp_path / "model.zip"), HighDEnv(small_data))
