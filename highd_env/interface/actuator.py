"""The way from an agent's action to the jerks that move the ego."""

from typing import Any, NamedTuple

import numpy as np

from highd_env.config import EnvConfig
from highd_env.interface.actions import action_type
from highd_env.interface.delay import Lookahead
from highd_env.sim.kernel import LATEST
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array


class Override(NamedTuple):
    """Jerks that take the place of some egos' next actions."""

    which: Array  # (batch,) a mask
    jerks: Array  # (batch, 2) shares of the limits
    ends_lane_change: Array  # (batch,) a mask


class Actuator:
    """Translates the actions of a simulator's egos, and keeps what that needs between steps.

    Attributes:
        actions: The kind of action.
        aims: (batch,) the lateral position that each ego is making for, as in ``to_jerk``.
        override: Set this to replace some of the next step's jerks, whatever the kind of action.
    """

    def __init__(self, simulator: Simulator, config: EnvConfig) -> None:
        self.simulator = simulator
        self.actions = action_type(config)
        self.aims = np.full(len(simulator.actions), np.nan)
        self.override: Override | None = None
        self._lookahead = Lookahead(config)
        self._translates = config.action != "jerk"

    def observe_ahead(self) -> Array:
        """Return (batch, size) the observations as they will be when the next actions arrive."""
        simulator = self.simulator
        return self._lookahead(simulator.observations[LATEST], simulator.envs["queue"])

    def current_aims(self) -> Array:
        """Return a copy of the ``aims``, without those of episodes that are over."""
        return np.where(self.simulator.fresh, np.nan, self.aims)

    def apply(self, actions: Any, which: int | slice) -> None:
        """Set the next step's jerks from the action of environment 0, or from a whole batch."""
        override = self.override
        self.override = None
        jerks = self.simulator.actions
        observations = self.simulator.observations[LATEST]
        if self._translates:
            observations = self.observe_ahead()
        jerks[:] = self.actions.to_jerk(observations[which], actions, self.aims)
        if override is not None:
            jerks[override.which] = override.jerks[override.which]
            self.aims[override.ends_lane_change] = np.nan
