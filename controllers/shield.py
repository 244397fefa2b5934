"""The safety filter around a policy, and around an environment."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym

from controllers.safety_filter import SafetyFilter
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.env import config_of


class Shielded:
    """A policy behind the filter. ``intervened`` tells whether its last action was changed."""

    def __init__(self, policy: Callable[[Array], Array], config: EnvConfig) -> None:
        self.policy, self._filter = policy, SafetyFilter(config)
        self.intervened = False

    def reset(self) -> None:
        getattr(self.policy, "reset", lambda: None)()
        self.intervened = False

    def __call__(self, observation: Array) -> Array:
        action, self.intervened = self._filter(observation, self.policy(observation.copy()))
        return action


class ShieldWrapper(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Filters every action of ``HighD-v0``. Put it inside wrappers that change the observation.

    ``info["shield_intervened"]`` tells whether the step's action was changed, and
    ``info["shield_rate"]`` the share of the episode's steps so far in which it was.
    """

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._filter = SafetyFilter(config_of(env))
        self._observation: Array | None = None
        self._steps = self._interventions = 0

    def reset(self, **kwargs: Any) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self._observation, self._steps, self._interventions = observation.copy(), 0, 0
        return observation, info

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        action, intervened = self._filter(self._observation, action)
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._observation = observation.copy()
        self._steps += 1
        self._interventions += intervened
        info |= {"shield_intervened": intervened, "shield_rate": self._interventions / self._steps}
        return observation, reward, terminated, truncated, info
