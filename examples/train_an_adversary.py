"""Train a car to make the baseline brake or crash, without being at fault itself.

Usage: python train_an_adversary.py [STEPS]. Needs the rl and pettingzoo extras.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from controllers import make_policy
from highd_env import parallel_env
from highd_env.scenarios import Ego, Road, Scenario, family


@family(ahead=(10, 50), speed=(22, 30))
def two_cars(ahead, speed):
    return Scenario(Road(lanes=2), [Ego(1, speed, lon=ahead), Ego(0, 30)], vehicles=[], duration=8)


class Adversary(gym.Env):
    """The learner drives ego_0, and scmpc drives ego_1."""

    def __init__(self):
        self.scene = parallel_env(scenarios=two_cars.sample(500), action="acceleration")
        self.observation_space = self.scene.observation_space("ego_0")
        self.action_space = self.scene.action_space("ego_0")
        self.baseline = make_policy("scmpc", self.scene)

    def reset(self, *, seed=None, options=None):
        self.observations, infos = self.scene.reset(seed)
        self.baseline.reset()
        return self.observations["ego_0"], infos["ego_0"]

    def step(self, action):
        actions = {"ego_0": action, "ego_1": self.baseline(self.observations["ego_1"])}
        self.observations, _, crashed, truncated, infos = self.scene.step(actions)
        own = infos["ego_0"]
        reward = 0.2 * max(-infos["ego_1"]["ego_state"][2], 0)  # the m/s that the baseline loses
        if own.get("at_fault") or own.get("outcome") == "off_road":
            reward -= 20
        elif crashed["ego_1"]:
            reward += 20
        return self.observations["ego_0"], reward, any(crashed.values()), truncated["ego_0"], own


def mean_return(model, episodes=50):
    """Return how much the model makes the baseline suffer, less its own penalties."""
    env = Adversary()
    total = 0.0
    for seed in range(episodes):
        observation, _ = env.reset(seed=seed)
        terminated = truncated = False
        while not (terminated or truncated):
            action, _ = model.predict(observation, deterministic=True)
            observation, reward, terminated, truncated, _ = env.step(action)
            total += reward
    return total / episodes


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
model = PPO("MlpPolicy", Adversary(), policy_kwargs={"log_std_init": -1.5}, seed=0, device="cpu")
print(f"Mean return before training: {mean_return(model):.1f}")
print(f"Mean return after training: {mean_return(model.learn(steps)):.1f}")
