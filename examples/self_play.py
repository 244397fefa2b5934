"""Train one policy among copies of itself. Needs the rl and pettingzoo extras.

Usage: python self_play.py [STEPS]
"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from benchmarks import evaluate
from highd_env import parallel_env


class SelfPlay(gym.Env):
    """The learner drives ego_0, and its latest ``model`` drives all the other egos."""

    def __init__(self):
        self.scene = parallel_env(egos=4, split="train", traffic="reactive", action="discrete")
        self.observation_space = self.scene.observation_space("ego_0")
        self.action_space = self.scene.action_space("ego_0")
        self.model = None

    def reset(self, *, seed=None, options=None):
        self.observations, infos = self.scene.reset(seed)
        return self.observations["ego_0"], infos["ego_0"]

    def step(self, action):
        agents = self.scene.agents
        chosen, _ = self.model.predict(np.array([self.observations[agent] for agent in agents]))
        actions = dict(zip(agents, chosen, strict=True)) | {"ego_0": action}
        results = self.scene.step(actions)
        self.observations = results[0]
        return tuple(by_agent["ego_0"] for by_agent in results)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
env = SelfPlay()
env.model = PPO("MlpPolicy", env, gamma=0.95, seed=0, device="cpu")
env.model.learn(steps).save("shared.zip")

summary = evaluate("shared.zip", split="test", traffic="reactive", egos=4, episodes=25)
counts = summary["agents"]["shared.zip"]
print(summary["data"]["label"])
print(f"{counts['collisions']} of {counts['episodes']} egos collided")
print(f"Progress: {counts['progress']:.2f}")
