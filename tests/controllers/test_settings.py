"""An agent's own settings, as in ``scmpc,steps=8``."""

import shutil

import numpy as np
import pytest
from staging import ego, staged_env

from benchmarks import evaluate
from controllers import make_policy
from controllers.learned.models import SHIPPED_PPO
from controllers.registry import AgentSpec
from highd_env import InputError
from highd_env.config import EnvConfig


class Geared:
    def __init__(self, env, gain=1, label=None):
        self.env = env
        self.settings = gain, label

    def reset(self):
        pass

    def __call__(self, observation):
        return np.zeros(2)


class Peeks:
    def __init__(self, env):
        env.unwrapped.scene()


def keeps(observation):
    return 1


def test_settings_are_read_as_the_values_that_they_stand_for():
    text = "scmpc,steps=8, headway=0.6,lon_weights=1,3,2,escapes=false,prediction=cv"
    settings = make_policy(text, EnvConfig()).settings
    expected = {"steps": 8, "headway": 0.6, "lon_weights": (1, 3, 2), "escapes": False}
    assert settings == make_policy("scmpc@cv", EnvConfig(), **expected).settings


@pytest.mark.parametrize(
    "text", ["scmpc+shield,steps=8", "scmpc,steps=8+shield", "scmpc,name=a+shield,steps=8"]
)
def test_a_suffix_may_stand_on_either_side_of_the_settings(text):
    spec = AgentSpec.parse(text)
    assert spec == AgentSpec("scmpc", shielded=True, settings={"steps": "8"})
    assert AgentSpec.parse(str(spec)) == spec


def test_a_class_gets_its_keywords_and_an_env_without_state():
    env = staged_env(ego(0, 20), dt=0.4, slots=20)
    policy = make_policy(f"{__name__}:Geared,gain=2.5,label=w.npz", env)
    assert policy.settings == (2.5, "w.npz")
    assert policy.env.config == env.config
    assert (policy.env.observation_space, policy.env.action_space) == (
        env.observation_space,
        env.action_space,
    )
    with pytest.raises(InputError, match="cannot call scene"):
        make_policy(f"{__name__}:Peeks", env)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scmpc,stepz=8", "no option stepz; it takes backend, .*steps, .*name"),
        ("idm,action=discrete", "no option action; it takes name"),
        (f"{__name__}:Geared,gian=2", "no option gian; it takes gain, label, action, name"),
        (f"{__name__}:keeps,gain=2", "no option gain; it takes action, name"),
        (f"{__name__}:keeps,action=fly", "action must be one of"),
        (f"{SHIPPED_PPO},action=discrete", "was made for action="),
        ("scmpc,steps=eight", "steps must be a whole number"),
        ("nope,b=1.npz", "unknown agent 'nope'"),
        ("scmpc,steps=8,steps=9", "steps is given twice"),
        ("scmpc,steps=", "steps has no value"),
        ("scmpc,steps", "Write settings as in scmpc,steps=8"),
        ("runs/lr=1,seed=2/none.zip", "runs/lr=1,seed=2/none.zip does not exist"),
    ],
)
def test_a_wrong_setting_is_named(text, message):
    with pytest.raises(InputError, match=message):
        make_policy(text, EnvConfig())


@pytest.mark.parametrize("path", ["a,b.npz", "idm,seed=2/policy.npz", "x.npz,name=y.npz"])
def test_a_path_may_hold_commas(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / path).parent.mkdir(exist_ok=True)
    shutil.copy(SHIPPED_PPO, path)
    assert AgentSpec.parse(path) == AgentSpec(path)
    named = AgentSpec.parse(f"{path}+shield,name=ours")
    assert (named.name, named.shielded, named.label) == (path, True, "ours")


def test_agents_of_one_run_have_their_own_names_and_actions(small_data):
    agents = [f"{__name__}:keeps,action=discrete,name=own", "random,seed=1", "random"]
    options = {"data": small_data, "episodes": 2, "trajectories": False}
    mixed = evaluate(agents, **options)["agents"]
    assert list(mixed) == ["own", "random,seed=1", "random"]
    assert mixed["random,seed=1"]["distance_km"] != mixed["random"]["distance_km"]
    alone = evaluate(keeps, action="discrete", **options)["agents"]["keeps"]
    assert mixed["own"]["agent_errors"] == 0
    assert mixed["own"]["distance_km"] == alone["distance_km"]
