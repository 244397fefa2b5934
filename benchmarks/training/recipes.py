"""The hyperparameters of each algorithm."""

from typing import Any, NamedTuple

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import LinearSchedule


class Recipe(NamedTuple):
    algorithm: Any
    envs: int
    steps: int  # the default length of a run
    options: dict[str, Any]


REWARD_SCALE = 0.2  # brings values to order one, so that they do not swamp the policy's gradient

RECIPES = {
    "ppo": Recipe(
        PPO,
        envs=256,
        steps=12_000_000,
        options={
            "n_steps": 64,
            "batch_size": 1024,
            "n_epochs": 4,
            "gamma": 0.98,
            "gae_lambda": 0.92,
            "learning_rate": LinearSchedule(7e-4, 1e-5, 1.0),
            "policy_kwargs": {"net_arch": [128, 128], "log_std_init": -1.0},
        },
    ),
    "sac": Recipe(
        SAC,
        envs=16,
        steps=600_000,
        options={
            "buffer_size": 300_000,
            "learning_starts": 2_000,
            "gamma": 0.98,
            "ent_coef": "auto_0.02",
            "policy_kwargs": {"net_arch": [128, 128]},
        },
    ),
}
