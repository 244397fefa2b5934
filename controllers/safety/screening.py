"""The safety filter for a batch of egos, in one compiled call. A single ego is a batch of one."""

from typing import Any

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.filter import nearest_safe
from controllers.safety.masks import fill_mask
from controllers.safety.memory import Knowledge, look
from controllers.safety.records import Rules, assumed_leader_braking, rules_of
from highd_env.config import EnvConfig
from highd_env.interface.actions import DISCRETE_ACTIONS, JerkAction
from highd_env.interface.observation import require_single, require_size
from highd_env.models.bodies import EGO
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled_allocating
from highd_env.support.records import Records, repeated

_NO_AIMS = np.empty((0, 0))
_NO_MASKS = np.empty((0, 0), bool)


class SafetyFilter:
    """Call ``screen`` or ``screen_all`` once for each step.

    Observations are (batch, size). Under a delay, they must have been carried forward by it.
    """

    def __init__(self, config: EnvConfig, batch: int = 1) -> None:
        self._config = config
        self._next_rules = _shields_rules(config)  # of the episodes that begin from now on
        self._rule_sets = repeated(self._next_rules, batch)
        self._knowledge = Knowledge.zeros(batch)
        self._everyone = np.ones(batch, bool)

    def reset(self, which: Any = slice(None), config: EnvConfig | None = None) -> None:
        """Begin the episodes at the index ``which``, perhaps with other sensors or noise."""
        if config is not None and config is not self._config:
            self._config = config
            self._next_rules = _shields_rules(config)
        self._rule_sets[which] = self._next_rules
        self._knowledge["count"][which] = 0

    def screen(self, observations: Array, jerks: Array) -> tuple[Array, Array]:
        """Return the nearest safe ``jerks`` (batch, 2), and (batch,) whether each was changed."""
        wanted = jerks.reshape(-1, 1, 2)
        safe, changed = self._screen(observations, wanted, _NO_AIMS, _NO_MASKS, self._everyone)
        return safe[:, 0], changed[:, 0]

    def screen_all(
        self, observations: Array, actions: JerkAction, aims: Array, moved: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Screen every discrete action.

        Args:
            aims: (batch,) the lateral aim of each ego's discrete actions so far.
            moved: (batch,) which egos have made a step, if not all. The others are left out, and
                their rows of the results mean nothing.

        Returns:
            The safe jerks (batch, 5, 2), whether each was changed (batch, 5), and the masks.
        """
        batch = len(aims)
        choices = len(DISCRETE_ACTIONS)
        every_observation = np.repeat(observations, choices, axis=0)
        every_action = np.tile(DISCRETE_ACTIONS, batch)
        every_aim = np.repeat(aims, choices)
        jerks = actions.to_jerk(every_observation, every_action, every_aim)  # updates the aims

        masks = np.zeros((batch, choices), bool)
        safe, changed = self._screen(
            observations,
            jerks.reshape(batch, choices, 2),
            every_aim.reshape(batch, choices),
            masks,
            self._everyone if moved is None else moved,
        )
        return safe, changed, masks

    def _screen(
        self, observations: Array, jerks: Array, aims: Array, masks: Array, moved: Array
    ) -> tuple[Array, Array]:
        require_size(observations.shape[1:])
        observations = np.ascontiguousarray(observations, np.float32)
        wanted = np.array(jerks, float, order="C")
        safe = wanted.copy()
        changed = np.zeros(wanted.shape[:2], bool)
        _screen_batch(
            self._rule_sets,
            self._knowledge,
            moved,
            observations,
            wanted,
            safe,
            changed,
            aims,
            masks,
        )
        return safe, changed


def batch_of_one(observation: Array) -> Array:
    """Return a single observation as a batch (1, size), and refuse one that is a batch already."""
    require_single(np.shape(observation))
    return np.asarray(observation)[None]


def _shields_rules(config: EnvConfig) -> Rules:
    rules = rules_of(config, assumed_leader_braking(config), assumed.HEADWAY, assumed.CLEARANCE)
    rules.guesses_pull_outs = True
    return rules


@compiled_allocating
def _screen_batch(
    rule_sets: Records[Rules],
    knowledge: Records[Knowledge],
    moved: Array,
    observations: Array,
    wanted: Array,
    safe: Array,
    changed: Array,
    aims: Array,
    masks: Array,
) -> None:
    """Screen the ``wanted`` jerks (batch, choices, 2).

    ``safe`` comes as a copy of them, and is overwritten where they are unsafe. ``changed``
    (batch, choices) tells where. ``masks`` is filled in too, unless it is empty.
    """
    for row in range(len(rule_sets)):
        if not moved[row]:
            continue
        rules = rule_sets[row]
        known = knowledge[row]
        look(known, observations[row], rules.dt, rules.remembers)
        cars = known.cars[: known.count]
        for choice in range(wanted.shape[1]):
            push = min(max(wanted[row, choice, 0], -1.0), 1.0)
            steer = min(max(wanted[row, choice, 1], -1.0), 1.0)
            safe_push, safe_steer = nearest_safe(
                rules, cars[EGO], cars, known.markings, (push, steer)
            )
            changed[row, choice] = safe_push != push or safe_steer != steer
            if changed[row, choice]:
                # They are rounded as the action space would round them.
                safe[row, choice, 0] = np.float32(safe_push)
                safe[row, choice, 1] = np.float32(safe_steer)
        if len(masks) > 0:
            fill_mask(rules, known, aims[row], wanted[row], safe[row], masks[row])
