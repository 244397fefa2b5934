"""Models that users train with Stable-Baselines3, as agents."""

import contextlib
import importlib
import sys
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


def test_a_model_gets_the_slots_that_it_was_trained_with(sb3, small_data, tmp_path):
    env = HighDEnv(small_data, slots=24, delay=0.2)
    model = sb3.PPO("MlpPolicy", env, **SHORT)
    model.save(path := str(tmp_path / "wide.zip"))
    expected, _ = model.predict(env.reset(seed=0)[0], deterministic=True)
    wider = HighDEnv(small_data, slots=40, delay=0.2)
    with no_warnings():
        assert make_policy(path, wider)(wider.reset(seed=0)[0]) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(InputError, match="trained with slots=24"):
        make_policy(path, HighDEnv(small_data, delay=0.2))

    options = {"data": small_data, "episodes": 3, "delay": 0.2}
    narrow, wide = (evaluate(path, **options, slots=slots)["agents"][path] for slots in (16, 24))
    assert narrow["progress"] == wide["progress"]
    with pytest.warns(UserWarning, match="trained with delay=0.2"):
        evaluate(path, data=small_data, episodes=1)
    with pytest.warns(UserWarning, match="needs no .allowance"):
        make_policy(f"{path}+allowance", wider)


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


# It writes into its float32 buffer only for neighbours, and only within a range of `speeds`.
EXTRACTOR = """
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from highd_env.sim.layout import FEATURES, HEADER, HEADER_SIZE

class Slots(BaseFeaturesExtractor):
    def __init__(self, space, speeds=(-1e9, 1e9)):
        super().__init__(space, 8)
        self.own, self.other = torch.nn.Linear(HEADER_SIZE, 8), torch.nn.Linear(len(FEATURES), 8)
        self.speeds = speeds

    def forward(self, observations):
        slots = observations[:, HEADER_SIZE:].reshape(len(observations), -1, len(FEATURES))
        speed = HEADER["v_lon"] * observations[:, [list(HEADER).index("v_lon")]]
        filled = slots.any(dim=-1) & (speed > self.speeds[0]) & (speed < self.speeds[1])
        buffer = torch.zeros(*filled.shape, 8)
        if filled.any():
            buffer[filled] = self.other(slots[filled])
        return self.own(observations[:, :HEADER_SIZE]) + buffer.sum(dim=1)
"""


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    """A context in which a new module of the working folder is imported. Later it is not."""

    @contextlib.contextmanager
    def imported(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            yield importlib.import_module(name)
        del sys.modules[name]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield imported
    sys.modules.pop("extractor", None)


@pytest.mark.parametrize("speeds", [(-1e9, 1e9), (23, 29)], ids=["always", "at some speeds"])
def test_an_extractor_may_fill_a_float32_buffer(speeds, sb3, in_folder, small_data):
    with in_folder("extractor", EXTRACTOR) as module:
        extractor = {"features_extractor_class": module.Slots}
        extractor["features_extractor_kwargs"] = {"speeds": speeds}
        model = sb3.PPO("MlpPolicy", HighDEnv(small_data), policy_kwargs=extractor, seed=0)
        model.save("model.zip")
        policy = make_policy("model.zip", HighDEnv(small_data))
    observations, _ = gym.make_vec("HighD-v0", 32, data=small_data).reset(seed=0)
    actions = [policy(row) for row in observations]
    assert np.allclose(actions, model.predict(observations, deterministic=True)[0], atol=1e-6)
    if policy.batched:
        assert np.array_equal(policy(observations), actions)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_extractors_module_is_found_in_the_working_folder(workers, sb3, in_folder, small_data):
    with in_folder("extractor", EXTRACTOR) as module:
        extractor = {"features_extractor_class": module.Slots}
        sb3.PPO("MlpPolicy", HighDEnv(small_data), policy_kwargs=extractor).save("model.zip")
    summary = evaluate("model.zip", data=small_data, episodes=2, workers=workers)
    assert summary["agents"]["model.zip"]["agent_errors"] == 0


def test_a_missing_extractor_is_named(sb3, in_folder, small_data, tmp_path):
    with in_folder("extractor", EXTRACTOR) as module:
        extractor = {"features_extractor_class": module.Slots}
        sb3.PPO("MlpPolicy", HighDEnv(small_data), policy_kwargs=extractor).save("model.zip")
    (tmp_path / "extractor.py").unlink()
    with pytest.raises(InputError, match=r"model\.zip needs the module 'extractor'"):
        make_policy("model.zip", HighDEnv(small_data))


def test_a_model_needs_none_of_its_schedules(sb3, in_folder, small_data, tmp_path):
    """The RL Zoo stores ``lin_3e-4`` as an instance of a class of its own."""
    source = "class Linear:\n    def __call__(self, left): return 3e-4 * left"
    with in_folder("zoo", source) as zoo:
        schedules = {"learning_rate": zoo.Linear(), "clip_range": zoo.Linear()}
        model = sb3.PPO("MlpPolicy", HighDEnv(small_data), **schedules)
        model.save("model.zip")
    (tmp_path / "zoo.py").unlink()
    with no_warnings():
        assert acts_alike("model.zip", model, np.asarray, small_data)
