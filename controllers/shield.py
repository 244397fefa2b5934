"""The safety filter around a policy, and around an environment."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from controllers.adapters.policy import Policy, Step, Wrapper
from controllers.adapters.translation import translated
from controllers.safety.filter import SafetyFilter
from controllers.safety.masks import allowed_actions
from highd_env.config import EnvConfig
from highd_env.env import HighDEnv
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.support.arrays import Array


class Shielded(Wrapper):
    """A policy behind the filter. ``intervened`` tells whether its last action was changed."""

    def __init__(self, policy: Policy, config: EnvConfig) -> None:
        super().__init__(translated(policy, config, "jerk"))
        self._filter, self.batched, self.intervened = SafetyFilter(config), False, False

    def reset(self) -> None:
        super().reset()
        self._filter.reset()
        self.intervened = False

    def __call__(self, observation: Array) -> Array:
        if self.policy.batched and np.ndim(observation) == 1:
            wanted = self.policy(observation[None].copy())[0]
        else:
            wanted = self.policy(observation.copy())
        self._filter.look(observation)
        action, self.intervened = self._filter(wanted)
        if self.intervened and _steers(action, wanted):
            self.end_lane_change()
        return action

    def last_step(self) -> Step:
        step = super().last_step()
        return step._replace(counts=step.counts | {"shield_steps": self.intervened})


def _steers(safe: Array, wanted: Array) -> bool:
    """Whether the filter changed the steering, which ends a discrete lane change."""
    return bool(abs(safe[1] - wanted[1]) > 1e-6)


class ShieldWrapper(gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    """Filters every action of ``HighD-v0``. Put it inside wrappers that change the action.

    ``info["shield_intervened"]`` tells whether the step's action was changed, and
    ``info["shield_rate"]`` the share of the episode's steps so far in which it was.
    """

    def __init__(self, env: gym.Env[Array, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, HighDEnv):
            raise InputError(f"env must be a single HighD-v0 environment, not {env!r}")
        super().__init__(env)
        self._base, self._config, self._filter = base, base.config, SafetyFilter(base.config)
        self._actions = action_type(base.config)
        self._steps = self._interventions = 0
        self._shown = np.empty(0)

    def reset(self, **kwargs: Any) -> tuple[Array, dict[str, Any]]:
        if self._base.config is not self._config:  # the filter allows for the sensors' noise
            self._config, self._filter = self._base.config, SafetyFilter(self._base.config)
        self._steps = self._interventions = 0
        self._filter.reset()
        self._shown = np.empty(0)
        return self.env.reset(**kwargs)

    def _outlook(self) -> tuple[Array, float]:
        """Shows each observation to the filter once, whether or not masks are asked for."""
        observation, aim = self._base.outlook()
        if not np.array_equal(observation, self._shown):
            self._filter.look(observation)
            self._shown = observation.copy()
        return observation, aim

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, aim = self._outlook()
        wanted = self._actions.to_jerk(observation, action, np.array([aim]))
        safe, intervened = self._filter(wanted)
        if self._base.config.action == "jerk":
            action = safe
        elif intervened:
            self._base.overrule(safe, steers=_steers(safe, wanted))
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        self._interventions += intervened
        info |= {"shield_intervened": intervened, "shield_rate": self._interventions / self._steps}
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """(5,) booleans: the discrete actions that are safe now. At least one is true."""
        if self._base.config.action != "discrete":
            raise InputError("action_masks() needs an environment with action='discrete'")
        return allowed_actions(self._filter, self._actions, *self._outlook())
