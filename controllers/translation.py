"""A policy that acts in one action space, for an environment that has another."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.masks import allowed_actions
from controllers.safety_filter import SafetyFilter
from controllers.sb3 import SB3Policy
from highd_env.action import Acceleration, action_type
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.errors import InputError


class Translated:
    """``policy`` acts in the space ``action``. ``chosen`` is what it last did there.

    A policy that is ``masked`` is also given the actions that the shield allows.
    """

    def __init__(self, policy: Any, action: str, config: EnvConfig) -> None:
        self.policy, self._theirs = policy, action_type(replace(config, action=action))
        self.action = action
        self._ours = None if action == config.action else action_type(config)
        masked = isinstance(policy, SB3Policy) and policy.masked
        self._filter = SafetyFilter(config) if masked else None
        self.batched = getattr(policy, "batched", False) is True and self._filter is None
        self.chosen: Any = None
        self.aims = np.empty(0)  # of each episode, as in `to_jerk`

    def reset(self) -> None:
        self.policy.reset()
        self.aims = np.empty(0)

    def __call__(self, observations: Array, episodes: Array | None = None) -> Any:
        """``episodes`` says whose rows a batch holds, once some of its episodes have ended."""
        if not len(self.aims):
            self.aims = np.full(len(np.atleast_2d(observations)), np.nan)
        rows: Any = slice(None) if episodes is None else episodes
        aims = self.aims[rows]
        if observations.ndim > 2 or len(aims) != len(np.atleast_2d(observations)):
            raise InputError(f"observations of shape {observations.shape} need a reset() first")
        if self._filter is None:
            self.chosen = self.policy(observations.copy())
        else:
            mask = allowed_actions(self._filter, self._theirs, observations, aims[0])
            self.chosen = self.policy(observations.copy(), mask)
        jerks = self._theirs.to_jerk(observations, self.chosen, aims)
        self.aims[rows] = aims
        if isinstance(self._ours, Acceleration):
            return self._ours.from_jerk(observations, jerks)
        return self.chosen if self._ours is None else jerks
