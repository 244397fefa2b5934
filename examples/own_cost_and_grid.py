"""Build a cost and an occupancy grid of your own from the true scene."""

import gymnasium as gym
import numpy as np

from controllers import make_policy

ALONG, ACROSS = np.arange(-20, 80, 2.0) + 1, np.arange(6, -6, -1.0) - 0.5  # cells' centres (m)


class TailgatingCost(gym.Wrapper):
    """Adds to ``info["cost"]`` the seconds spent less than a second behind a vehicle."""

    def step(self, action):
        *step, info = self.env.step(action)
        scene = self.unwrapped.scene()
        (lon, speed, _, lat, _, _), others = scene.states[0], scene.states[1:]
        reach = (scene.sizes[1:] + scene.sizes[0]) / 2
        in_path = (others[:, 0] > lon) & (np.abs(others[:, 3] - lat) < reach[:, 1])
        too_close = (in_path & (others[:, 0] - lon - reach[:, 0] < speed)).any()
        return *step, info | {"cost": info["cost"] + too_close * self.unwrapped.config.dt}


class OccupancyGrid(gym.ObservationWrapper):
    """Cells around the ego, left lanes first: 1 where there is a vehicle, -1 off the road."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (len(ACROSS), len(ALONG)), np.float32)

    def observation(self, observation):
        scene = self.unwrapped.scene()
        lons, lats = scene.states[0, 0] + ALONG, scene.states[0, 3] + ACROSS
        grid = np.zeros(self.observation_space.shape, np.float32)
        grid[(lats < scene.markings[0]) | (lats > scene.markings[-1])] = -1
        for state, (length, width) in zip(scene.states, scene.sizes, strict=True):
            grid[np.ix_(abs(lats - state[3]) < width / 2, abs(lons - state[0]) < length / 2)] = 1
        return grid


env = TailgatingCost(gym.make("highd_env:HighD-v0", split="test", hazard="lead_brake:3"))
coast, (observation, _) = make_policy("coast", env), env.reset(seed=0)
cost, done = 0.0, False
while not done:
    observation, _, terminated, truncated, info = env.step(coast(observation))
    cost, done = cost + info["cost"], terminated or truncated
print(f"Coasting behind a braking leader costs {cost:.1f}")

grid, _ = OccupancyGrid(env).reset(seed=0)
print("\n".join("".join(".#~"[int(cell)] for cell in row) for row in grid))
