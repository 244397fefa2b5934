"""A policy that acts in one action space, for an environment that has another."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.adapters.policy import Policy, Wrapper
from controllers.safety.screening import SafetyFilter, batch_of_one
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.support.arrays import Array


def translated(policy: Policy, config: EnvConfig, action: str) -> Policy:
    """Return ``policy`` as one that returns the kind ``action``, and needs no mask."""
    if action == "discrete" and policy.action != "discrete":
        raise InputError(
            f"the agent gives {policy.action}s, which an environment with action='discrete' "
            "cannot take; make one with the default action, in which every agent can drive"
        )
    fits = policy.action == action and not policy.masked
    return policy if fits else Translated(policy, config, action)


class Translated(Wrapper):
    """Gives a policy's actions in another kind. ``chosen`` is the last one, in its own kind."""

    def __init__(self, policy: Policy, config: EnvConfig, action: str) -> None:
        super().__init__(policy)
        self.config = config
        self.action = action
        self.masked = False
        self._theirs = action_type(replace(config, action=policy.action))
        self._ours = action_type(replace(config, action=action))
        self._filter = SafetyFilter(config) if policy.masked else None
        self.chosen: Any = None
        self._aims = np.empty(0)  # of each episode, as in `to_jerk`
        self._rows: Any = slice(None)  # the episodes that are still running

    def reset(self) -> None:
        super().reset()
        if self._filter is not None:
            self._filter.reset()
        self._aims = np.empty(0)
        self._rows = slice(None)

    def select(self, episodes: Array) -> None:
        super().select(episodes)
        self._rows = episodes

    def end_lane_change(self) -> None:
        self._aims[:] = np.nan

    def __call__(self, observations: Array) -> Any:
        episodes = len(np.atleast_2d(observations))
        if not len(self._aims):
            self._aims = np.full(episodes, np.nan)
        aims = self._aims[self._rows]
        if observations.ndim > 2 or len(aims) != episodes:
            raise InputError(f"observations of shape {observations.shape} need a reset() first")
        self.chosen = self._choose(observations, aims)
        jerks = self._theirs.to_jerk(observations, self.chosen, aims)
        self._aims[self._rows] = aims
        if self.action == self.policy.action:
            return self.chosen
        return self._ours.from_jerk(observations, jerks)

    def _choose(self, observations: Array, aims: Array) -> Any:
        """Call the policy, with the allowed actions if it is masked."""
        masks: list[Array] = []
        if self._filter is not None:
            *_, allowed = self._filter.screen_all(batch_of_one(observations), self._theirs, aims)
            masks.append(allowed[0])
        return self.policy(observations.copy(), *masks)
