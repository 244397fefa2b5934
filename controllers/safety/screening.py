"""The safety filter for a batch of egos, in one compiled call. A single ego is a batch of one."""

from typing import Any

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.filter import nearest_safe
from controllers.safety.masks import fill_mask
from controllers.safety.memory import KNOWLEDGE, look
from controllers.safety.records import assumed_leader_braking, rules_of
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface.actions import DISCRETE_ACTIONS, JerkAction
from highd_env.interface.observation import require_single
from highd_env.sim.layout import SIZE
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled_allocating

_NO_AIMS, _NO_MASKS = np.empty((0, 0)), np.empty((0, 0), bool)


class SafetyFilter:
    """Call ``screen`` or ``screen_all`` once for each step. Observations are (batch, size)."""

    def __init__(self, config: EnvConfig, batch: int = 1) -> None:
        self._config, self._next_rules = config, _rules_of(config)
        self._rules, self._known = np.full(batch, self._next_rules), np.zeros(batch, KNOWLEDGE)
        self._everyone = np.ones(batch, bool)

    def reset(self, which: Any = slice(None), config: EnvConfig | None = None) -> None:
        """Begin episodes, perhaps with other sensors or noise than the last."""
        if config is not None and config is not self._config:
            self._config, self._next_rules = config, _rules_of(config)
        self._rules[which], self._known["count"][which] = self._next_rules, 0

    def screen(self, observations: Array, jerks: Array) -> tuple[Array, Array]:
        """The nearest safe ``jerks`` (batch, 2), and (batch,) whether each had to be changed."""
        safe, changed = self._screen(observations, jerks.reshape(-1, 1, 2), _NO_AIMS, _NO_MASKS)
        return safe[:, 0], changed[:, 0]

    def screen_all(
        self, observations: Array, actions: JerkAction, aims: Array, moved: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The same for every discrete action, (batch, 5, 2) and (batch, 5), and then the masks.

        If only some have ``moved``, no time passes in the others' memory.
        """
        shape = len(aims), len(DISCRETE_ACTIONS)
        aims, every = np.repeat(aims, shape[1]), np.tile(DISCRETE_ACTIONS, shape[0])
        jerks = actions.to_jerk(np.repeat(observations, shape[1], axis=0), every, aims)
        jerks, aims, masks = jerks.reshape(*shape, 2), aims.reshape(shape), np.empty(shape, bool)
        return *self._screen(observations, jerks, aims, masks, moved), masks

    def _screen(
        self,
        observations: Array,
        jerks: Array,
        aims: Array,
        masks: Array,
        moved: Array | None = None,
    ) -> tuple[Array, Array]:
        if observations.shape != (len(self._rules), SIZE):
            raise InputError(
                f"an observation has {SIZE} values, not shape {observations.shape[1:]}"
            )
        wanted = np.array(jerks, float, order="C")
        safe, changed = wanted.copy(), np.empty(wanted.shape[:2], bool)
        seen = np.ascontiguousarray(observations, np.float32)
        moved = self._everyone if moved is None else moved
        _screen(self._rules, self._known, moved, seen, wanted, safe, changed, aims, masks)
        return safe, changed


def batch_of_one(observation: Array) -> Array:
    require_single(np.shape(observation)[:-1])
    return np.asarray(observation)[None]


def _rules_of(config: EnvConfig) -> Record:
    return rules_of(config, assumed_leader_braking(config), assumed.HEADWAY, assumed.CLEARANCE)


@compiled_allocating
def _screen(
    rule_sets: Array,
    knowledge: Array,
    moved: Array,
    observations: Array,
    wanted: Array,
    safe: Array,
    changed: Array,
    aims: Array,
    masks: Array,
) -> None:
    for index in range(len(rule_sets)):
        rules, known = rule_sets[index], knowledge[index]
        if moved[index]:
            look(known, observations[index], rules.dt, rules.remembers)
        cars = known.cars[: known.count]
        for choice in range(wanted.shape[1]):
            jerks, out = wanted[index, choice], safe[index, choice]
            action = min(max(jerks[0], -1.0), 1.0), min(max(jerks[1], -1.0), 1.0)
            found = nearest_safe(rules, cars, known.markings, known.road_width, action)
            changed[index, choice] = found != action
            if found != action:  # rounded as the action space would
                out[0], out[1] = np.float32(found[0]), np.float32(found[1])
        if len(masks):
            fill_mask(rules, known, aims[index], wanted[index], safe[index], masks[index])
