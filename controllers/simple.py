"""Coasting, random actions, and the pedals and steering of the other simple agents."""

import numpy as np

from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig
from highd_env.interface.observation import decode_single
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.support.arrays import Array
from predictors.prediction import State

_PEDAL_TIME = 0.3  # s in which a wanted acceleration is reached, unless a step is longer
_MOST_SIDEWAYS_SPEED = 1.2  # m/s


class Coast(Policy):
    """Holds its speed and its lane."""

    def __init__(self, config: EnvConfig) -> None:
        self.config: EnvConfig = config

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        ego = State(*seen.ego.tolist())
        return action_towards(self.config, ego, 0.0, seen.lanes.own.centre)


class Random(Policy):
    """Uniform actions. The first observation seeds them, so an episode is repeatable."""

    def __init__(self, config: EnvConfig, seed: int = 0) -> None:
        self.config = config
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        self._rng: np.random.Generator | None = None

    def __call__(self, observation: Array) -> Array:
        if self._rng is None:
            decode_single(observation)  # refuses a batch
            entropy = np.asarray(observation, np.float32).view(np.uint32).tolist()
            self._rng = np.random.default_rng([self._seed, *entropy])
        return self._rng.uniform(-1, 1, 2).astype(np.float32)


def action_towards(config: EnvConfig, ego: State, acceleration: float, lat: float) -> Array:
    """Return the action that approaches an acceleration and a lateral position."""
    along = (acceleration - ego.a_lon) / max(config.dt, _PEDAL_TIME)
    fastest = min(GENTLE_HEADING * ego.v_lon, _MOST_SIDEWAYS_SPEED)
    across = steer_towards(lat - ego.lat, ego.v_lat, ego.a_lat, fastest, config.dt)
    action = (along / config.limits.jerk_lon, across / config.limits.jerk_lat)
    return np.clip(action, -1, 1).astype(np.float32)
