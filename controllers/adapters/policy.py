"""The protocol of a policy, and of the wrappers around one."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from highd_env.config import EnvConfig
from highd_env.sim.layout import NAMED_SLOTS
from highd_env.support.arrays import Array


class Step(NamedTuple):
    """What a policy did in its last call.

    Attributes:
        counts: The columns of ``episodes.csv`` that count its steps, and whether this one adds.
        overhead: The seconds that were a guard's, and not the agent's.
        decision: An SCMPC's.
    """

    counts: dict[str, bool]
    overhead: float = 0.0
    decision: Any = None


class Policy:
    """Maps an observation to an action.

    Attributes:
        action: The kind that it returns.
        batched: Whether it takes (episodes, size) observations.
        masked: Whether it must be given the allowed actions too.
        looks_ahead: Whether it carries its observations forward by the delay.
        slots: The fewest that its observations must have.
        config: That of the environment which it was made for, if it is one of ours.
        trained_with: Of a model, those settings of its training that its file tells.
    """

    action = "jerk"
    batched = False
    masked = False
    looks_ahead = False
    slots = NAMED_SLOTS
    config: EnvConfig | None = None
    trained_with: Mapping[str, Any] = MappingProxyType({})

    def __call__(self, observation: Array, /) -> Array:
        raise NotImplementedError

    def reset(self) -> None:
        """Begin an episode, or a batch of them."""

    def select(self, episodes: Array) -> None:
        """Expect the rows of only these of a batch's episodes from now on."""

    def overrule(self, jerks: Array, *, steered: bool) -> None:
        """Learn that ``jerks`` (2,) have replaced its last action, and perhaps its steering."""

    def last_step(self) -> Step:
        """Return what the policy did in its last call."""
        return Step({})


class Wrapper(Policy):
    """Passes all that a subclass does not override on to ``policy``."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.action = policy.action
        self.batched = policy.batched
        self.masked = policy.masked
        self.slots = policy.slots

    def reset(self) -> None:
        self.policy.reset()

    def select(self, episodes: Array) -> None:
        self.policy.select(episodes)

    def overrule(self, jerks: Array, *, steered: bool) -> None:
        self.policy.overrule(jerks, steered=steered)

    def last_step(self) -> Step:
        return self.policy.last_step()
