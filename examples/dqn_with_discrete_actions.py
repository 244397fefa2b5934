"""Train a DQN on the five discrete actions, and score it. Needs the rl extra.

Usage: python dqn_with_discrete_actions.py [STEPS]
"""

import sys

from stable_baselines3 import DQN
from stable_baselines3.common.env_util import make_vec_env

from benchmarks import score

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000
settings = {"split": "train", "action": "discrete", "hazard": "surprise", "reward": {"crash": 5}}
envs = make_vec_env("highd_env:HighD-v0", n_envs=16, env_kwargs=settings)
model = DQN(
    "MlpPolicy",
    envs,
    learning_rate=lambda remaining: 1e-3 * remaining,
    buffer_size=200_000,
    batch_size=256,
    gamma=0.95,
    n_steps=3,
    train_freq=2,
    target_update_interval=4000,
    exploration_fraction=0.2,
    exploration_final_eps=0.03,
    seed=0,
    device="cpu",
)
model.learn(steps).save("my_dqn.zip")

# The benchmark sees from the file that its actions are discrete.
summary = score(["my_dqn.zip", "coast"], split="test", scenes=200)
print(summary["data"]["label"])
for name, scores in summary["agents"].items():
    print(f"{name}: score {scores['score']:.1f}")
