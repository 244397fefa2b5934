"""Store a small file of each format, once for each release. Needs all extras.

Usage, in a checkout of that release: python store.py FOLDER
All traffic is synthetic, and the networks are tiny.
"""

import inspect
import json
import os
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from typer.main import get_command

import benchmarks
import controllers
import highd_env.scenarios
import predictors
from benchmarks.cli.app import app

TRAFFIC = "--data builtin --recordings 3"
COMMANDS = (
    f"evaluate idm coast+shield human --episodes 2 --out evaluate {TRAFFIC}",
    f"score idm coast human --scenes 4 --out score {TRAFFIC}",
    f"stress coast --budget 4 --method random --no-baseline --out stress {TRAFFIC}",
    f"collect idm --episodes 1 --dt 1 --out collect --minari highd/idm-v0 {TRAFFIC}",
    "r157 idm --cases 1 --out r157",
    "sweep lane_drop coast --cases 1 --out sweep",
    f"predict --out predict {TRAFFIC}",
    f"fit --samples 100 --iterations 1 --split all --out filter.json {TRAFFIC}",
    "train --data builtin --steps 48 --out train",
)
SNAPSHOTS = {
    "replay": {"noise": {"position": 0.2}},
    "reactive": {"traffic": "reactive", "limits": "car"},
    "calm": {"hazard": "calm"},
    "event": {"hazard": "cut_in:2,onset=1"},
    "sensors": {"hazard": "lead_brake:2,onset=1", "sensors": "onboard", "tags": "free"},
}


def run_commands(commands):
    from benchmarks.training.recipes import RECIPES

    RECIPES["ppo"].options.update(batch_size=48)
    RECIPES["ppo"].options["policy_kwargs"]["net_arch"] = [2]
    RECIPES["ppo"] = RECIPES["ppo"]._replace(envs=4)
    os.environ["MINARI_DATASETS_PATH"] = str(Path("minari").absolute())
    for command in commands:
        app(command.split(), standalone_mode=False)
    for clutter in ("*.png", ".lock", "report.html"):
        for path in Path().rglob(clutter):
            path.unlink()


def store_models():
    """A user's own model, and what each model does at the start of one episode."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = gym.make("HighD-v0", data="builtin", recordings=3)
    envs = VecNormalize(DummyVecEnv([lambda: env]))
    small = {"n_steps": 32, "batch_size": 32, "policy_kwargs": {"net_arch": [2]}}
    PPO("MlpPolicy", envs, seed=0, **small).learn(32).save("own.zip")
    envs.save("own_vecnormalize.pkl")
    observation, models = env.reset(seed=0)[0], ("own.zip", "train/model.zip", "train/policy.npz")
    actions = {name: controllers.make_policy(name, env)(observation).tolist() for name in models}
    Path("actions.json").write_text(json.dumps(actions, indent=1))


def store_snapshots():
    """Each with the settings of its environment, and the observations at it and 2 s later."""
    stored = {}
    for name, settings in SNAPSHOTS.items():
        env = highd_env.HighDEnv("builtin", recordings=3, **settings)
        env.reset(seed=1)
        then = [env.step(np.array([-0.1, 0]))[0] for _ in range(10)][-1]
        state, later = env.snapshot(), [env.step(np.zeros(2))[0] for _ in range(10)][-1]
        stored[name] = settings, state, then.tolist(), later.tolist()
    Path("snapshots.pkl").write_bytes(pickle.dumps(stored))


def interface():
    """Each command's options and each public callable's arguments, in order, with defaults."""
    found = {}
    for name, command in get_command(app).commands.items():
        found[f"highd {name}"] = [
            f"{'/'.join(each.opts + each.secondary_opts)}={each.default}" for each in command.params
        ]
    for package in (highd_env, highd_env.scenarios, predictors, controllers, benchmarks):
        for name in package.__all__:
            if callable(member := getattr(package, name)) and not name.endswith("Error"):
                found[f"{package.__name__}.{name}"] = [
                    f"{each.name}{'' if each.kind == each.KEYWORD_ONLY else '/'}"
                    + f"={each.default}" * isinstance(each.default, str | int | float | None)
                    for each in inspect.signature(member).parameters.values()
                    if each.kind != each.VAR_KEYWORD
                ]
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    run_commands(COMMANDS)
    store_models()
    store_snapshots()
    Path("interface.json").write_text(json.dumps(interface(), indent=1))
