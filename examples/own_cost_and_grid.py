"""Build a cost and an occupancy grid of your own from the true scene."""

import gymnasium as gym
import numpy as np

from controllers import make_policy

# The centres of the grid's cells, in metres from the ego.
ALONG = np.arange(-19, 80, 2.0)
ACROSS = np.arange(5.5, -6, -1.0)


class TailgatingCost(gym.Wrapper):
    """Adds to ``info["cost"]`` the seconds spent less than a second behind a vehicle."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        scene = self.unwrapped.scene()
        speed = scene.states[0, 1]
        ahead = scene.states[1:, 0] - scene.states[0, 0]
        aside = scene.states[1:, 3] - scene.states[0, 3]
        reach = (scene.sizes[1:] + scene.sizes[0]) / 2
        in_path = (ahead > 0) & (np.abs(aside) < reach[:, 1])
        gaps = ahead - reach[:, 0]
        if (gaps[in_path] < speed).any():
            info = info | {"cost": info["cost"] + self.unwrapped.config.dt}
        return observation, reward, terminated, truncated, info


class OccupancyGrid(gym.ObservationWrapper):
    """Cells around the ego, left lanes first: 1 where there is a vehicle, -1 off the road."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (len(ACROSS), len(ALONG)), np.float32)

    def observation(self, observation):
        scene = self.unwrapped.scene()
        lons = scene.states[0, 0] + ALONG
        lats = scene.states[0, 3] + ACROSS
        grid = np.zeros(self.observation_space.shape, np.float32)
        grid[(lats < scene.markings[0]) | (lats > scene.markings[-1])] = -1
        for state, (length, width) in zip(scene.states, scene.sizes, strict=True):
            grid[np.ix_(abs(lats - state[3]) < width / 2, abs(lons - state[0]) < length / 2)] = 1
        return grid


env = TailgatingCost(gym.make("highd_env:HighD-v0", split="test", hazard="lead_brake:3"))
coast = make_policy("coast", env)
observation, _ = env.reset(seed=0)
cost = 0.0
done = False
while not done:
    observation, _, terminated, truncated, info = env.step(coast(observation))
    cost += info["cost"]
    done = terminated or truncated
print(f"Coasting behind a braking leader costs {cost:.1f}")

grid, _ = OccupancyGrid(env).reset(seed=0)
symbols = {0: ".", 1: "#", -1: "~"}
for row in grid:
    print("".join(symbols[cell] for cell in row))
