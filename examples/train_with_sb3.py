"""Train with plain Stable-Baselines3. Needs the rl extra.

Usage: python train_with_sb3.py [STEPS]. `highd train` is several times faster and better tuned.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from benchmarks import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
env = gym.make("highd_env:HighD-v0", split="train", traffic="reactive")
PPO("MlpPolicy", env, seed=0, device="cpu").learn(steps).save("my_ppo.zip")

summary = evaluate(
    ["my_ppo.zip", "my_ppo.zip+shield"], split="test", traffic="reactive", episodes=50
)
print(summary["data"]["label"])
for name, scores in summary["agents"].items():
    print(f"{name}: {scores['failures']} failures, return {scores['mean_return']:.1f}")
