import warnings
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from staging import car, highd, scene

from benchmarks import evaluate
from controllers import make_policy
from controllers.learned import read_card
from highd_env import HighDEnv, InputError
from highd_env.vector import HighDVectorEnv

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module")
def sb3():
    return pytest.importorskip("stable_baselines3", reason="needs the rl extra")


@pytest.fixture(scope="module")
def trained(sb3, small_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("trained")
    for steps in (30_000, 160_000):
        highd(
            "train",
            "--data",
            small_data,
            "--hazard",
            "cut_in:2",
            "--steps",
            steps,
            "--out",
            out,
            check=True,
        )
    return out


def test_sb3_accepts_the_env_and_its_models_are_agents(sb3, small_data, tmp_path):
    from stable_baselines3.common.env_checker import check_env
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = gym.make("HighD-v0", data=small_data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
    observation, _ = env.reset(seed=0)
    normalised = VecNormalize(DummyVecEnv([lambda: env]))
    model = sb3.PPO("MlpPolicy", normalised, n_steps=128, n_epochs=1, use_sde=True, seed=0).learn(
        128
    )
    model.save(tmp_path / "mine.zip")
    normalised.save(tmp_path / "vecnormalize.pkl")
    expected, _ = model.predict(normalised.normalize_obs(observation), deterministic=True)
    assert np.allclose(make_policy(str(tmp_path / "mine.zip"), env)(observation), expected)

    sb3.A2C("MlpPolicy", "Pendulum-v1").save(tmp_path / "pendulum.zip")
    with pytest.raises(InputError, match="another observation layout"):
        make_policy(str(tmp_path / "pendulum.zip"), env)


def test_the_adapter_tells_truncation_from_termination(sb3):
    from benchmarks.training.adapter import VecEnvAdapter

    native = HighDVectorEnv(2, data=scene(car(1, 0, 10, seconds=2)), autoreset_mode="SameStep")
    env = VecEnvAdapter([native])
    first, ends = env.reset(), {}
    for _ in range(10):
        observations, _, dones, infos = env.step(np.array([[0.1, 0], [0, -1]]))
        for index in np.flatnonzero(dones):
            ends[index] = infos[index]["TimeLimit.truncated"]
            assert np.array_equal(observations[index], first[index])
            assert not np.array_equal(infos[index]["terminal_observation"], first[index])
    assert ends == {0: True, 1: False}


def test_training_learns_resumes_and_keeps_its_best_checkpoint(trained, small_data):
    curve = read_card(trained / "latest.zip")["curve"]
    steps, returns = ([point[key] for point in curve] for key in ("steps", "return"))
    assert steps == sorted(set(steps))
    assert steps[-1] >= 160_000
    assert read_card(trained / "model.zip")["validation"]["return"] == max(returns) > returns[0] + 3
    assert (trained / "curve.png").exists()
    assert "different run" in highd("train", "--data", small_data, "--out", trained).stderr


def test_the_array_file_acts_like_the_model(trained, small_data):
    env = HighDEnv(small_data)
    model, arrays = (make_policy(str(trained / name), env) for name in ("model.zip", "policy.npz"))
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        assert np.allclose(model(observation), arrays(observation), atol=1e-5)


def test_scoring_on_training_recordings_is_flagged(trained, small_data):
    run = {"agents": str(trained / "model.zip"), "data": small_data, "episodes": 1}
    with pytest.warns(UserWarning, match=r"trained on recordings \[1\]"):
        evaluate(**run, split="train")
    assert evaluate(**run, split="test")["notes"] == []


def test_a_model_for_another_layout_is_refused(small_data, tmp_path):
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as archive:
        archive.writestr("highd.json", '{"format": 1, "observation_layout": 0}')
    with pytest.raises(InputError, match="observation layout 0"):
        evaluate(str(tmp_path / "old.zip"), data=small_data)


def test_sac_trains_and_resumes_with_its_replay_buffer(sb3, small_data, tmp_path):
    from benchmarks.training.trainer import train

    for steps in (2_400, 2_800):
        curve = train(tmp_path, data=small_data, algorithm="sac", steps=steps)
    assert curve["steps"].tolist() == [0, 2_400, 2_800]
    summary = evaluate(str(tmp_path / "model.zip"), data=small_data, split="test", episodes=2)
    assert summary["agents"][str(tmp_path / "model.zip")]["agent_errors"] == 0
