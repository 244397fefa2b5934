"""The way from a policy's action to the jerks that it stands for, and to another kind of action."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.adapters.policy import Policy, Wrapper
from controllers.safety.screening import SafetyFilter, batch_of_one
from highd_env.config import EnvConfig, frames_in, frames_of_delay
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.interface.delay import Lookahead
from highd_env.support.arrays import Array


def translated(policy: Policy, config: EnvConfig, action: str) -> Policy:
    """Return ``policy`` as one that returns the kind ``action``, and needs no mask."""
    fits = policy.action == action and not policy.masked
    return policy if fits else Translated(policy, config, action)


class JerksUnderWay:
    """What a batch of egos has ordered, and what a delay has so far kept from taking effect."""

    def __init__(self, config: EnvConfig) -> None:
        self._lookahead = Lookahead(config)
        self._delay = frames_of_delay(config.delay)
        self._step = min(frames_in(config.dt), self._delay)  # frames of a queue that a step fills
        self.reset(1)

    def reset(self, episodes: int) -> None:
        """Begin so many episodes."""
        self._queues = np.zeros((episodes, self._delay, 2))

    def carry_forward(self, observations: Array, rows: Any = slice(None)) -> Array:
        """Return the observations of these ``rows``, for the moment of the next action's effect."""
        return self._lookahead(observations, self._queues[rows])

    def add(self, jerks: Array, rows: Any = slice(None)) -> None:
        """Note a step's jerks (2,) or (rows, 2), as shares of their limits."""
        if self._delay > 0:
            self._queues[rows] = np.roll(self._queues[rows], -self._step, axis=1)
            self.replace_last(jerks, rows)

    def replace_last(self, jerks: Array, rows: Any = slice(None)) -> None:
        """Correct the jerks that were added last."""
        if self._delay > 0:
            self._queues[rows, -self._step :] = np.clip(jerks, -1, 1).reshape(-1, 1, 2)


class Translated(Wrapper):
    """Gives a policy's actions in another kind. ``chosen`` is the last one, in its own kind."""

    def __init__(self, policy: Policy, config: EnvConfig, action: str) -> None:
        if action == "discrete" and policy.action != "discrete":
            raise InputError(
                f"the agent gives {policy.action}s, which an environment with action='discrete' "
                "cannot take; make one with the default action, in which every agent can drive"
            )
        super().__init__(policy)
        self.config = config
        self.action = action
        self.masked = False
        self._theirs = action_type(replace(config, action=policy.action))
        self._ours = action_type(replace(config, action=action))
        self._filter = SafetyFilter(config) if policy.masked else None
        self._under_way = JerksUnderWay(config)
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

    def overrule(self, jerks: Array, *, steered: bool) -> None:
        super().overrule(jerks, steered=steered)
        self._under_way.replace_last(jerks)
        if steered:  # which ends a discrete lane change
            self._aims[:] = np.nan

    def __call__(self, observations: Array) -> Any:
        observations = np.asarray(observations)
        episodes = len(np.atleast_2d(observations))
        if not len(self._aims):
            self._aims = np.full(episodes, np.nan)
            self._under_way.reset(episodes)
        aims = self._aims[self._rows]
        if observations.ndim > 2 or len(aims) != episodes:
            raise InputError(f"observations of shape {observations.shape} need a reset() first")
        ahead = self._under_way.carry_forward(observations, self._rows)
        shown = ahead if self.looks_ahead else observations
        self.chosen = self.policy(shown.copy(), *self._masks(ahead, aims))
        jerks = self._theirs.to_jerk(ahead, self.chosen, aims)
        self._aims[self._rows] = aims
        self._under_way.add(jerks, self._rows)
        if self.action == self.policy.action:
            return self.chosen
        return self._ours.from_jerk(ahead, jerks)

    def _masks(self, observation: Array, aims: Array) -> list[Array]:
        """Return the allowed actions as one more argument, if the policy is masked."""
        if self._filter is None:
            return []
        *_, allowed = self._filter.screen_all(batch_of_one(observation), self._theirs, aims)
        return [allowed[0]]
