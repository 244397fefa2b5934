"""The hyperparameters of each algorithm."""

from typing import Any, NamedTuple

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import LinearSchedule
from torch.nn import ReLU
from torch.optim import AdamW

from highd_env.config import RewardWeights


class Recipe(NamedTuple):
    algorithm: Any
    envs: int
    steps: int  # the default length of a run
    options: dict[str, Any]


# Crashes are rare once an agent drives well, so training leans on the terms that come every step.
REWARD = RewardWeights(progress=5.0, comfort=0.8, lane_keeping=0.6, headway=3.0, crash=40.0)

RECIPES = {
    "ppo": Recipe(
        PPO,
        envs=512,
        steps=10_000_000,
        options={
            "n_steps": 24,
            "batch_size": 1536,
            "n_epochs": 2,
            "gamma": 0.97,
            "gae_lambda": 0.9,
            "ent_coef": 0.002,
            "learning_rate": LinearSchedule(1.2e-3, 1e-5, 1.0),
            "policy_kwargs": {
                "net_arch": [160, 96],
                "activation_fn": ReLU,
                "log_std_init": -1.0,
                # Most inputs matter rarely. Without decay their weights only add jitter.
                "optimizer_class": AdamW,
                "optimizer_kwargs": {"weight_decay": 0.08, "fused": True},
            },
        },
    ),
    "sac": Recipe(
        SAC,
        envs=16,
        steps=600_000,
        options={
            "buffer_size": 300_000,
            "learning_starts": 2_000,
            "gamma": 0.97,
            "ent_coef": "auto_0.02",
            "policy_kwargs": {"net_arch": [128, 128]},
        },
    ),
}
