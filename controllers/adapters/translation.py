"""A policy that acts in one action space, for an environment that has another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from controllers.safety.filter import SafetyFilter
from controllers.safety.masks import allowed_actions
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface.actions import Acceleration, action_type
from highd_env.support.arrays import Array


class Dialect(NamedTuple):
    """The kind of action that a policy returns, and whether it must be told the allowed ones."""

    action: str = "jerk"
    masked: bool = False


def translated(policy: Any, dialect: Dialect, config: EnvConfig) -> Any:
    """``policy`` as one that returns the actions of ``config``."""
    if config.action == "discrete" != dialect.action:
        raise InputError(
            f"the agent gives {dialect.action}s, which an environment with action='discrete' "
            "cannot take; make one with the default action, in which every agent can drive"
        )
    return policy if dialect == (config.action, False) else Translated(policy, dialect, config)


class Translated:
    """``chosen`` is what ``policy`` last did, in its own kind of ``action``."""

    def __init__(self, policy: Any, dialect: Dialect, config: EnvConfig) -> None:
        self.policy, self.action = policy, dialect.action
        self._theirs = action_type(replace(config, action=self.action))
        self._ours = None if self.action == config.action else action_type(config)
        self._filter = SafetyFilter(config) if dialect.masked else None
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
