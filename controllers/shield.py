"""The safety filter around a policy, and around a single or a vector environment."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from controllers.adapters.policy import Policy, Step, Wrapper
from controllers.adapters.translation import JerksUnderWay, translated
from controllers.safety.screening import SafetyFilter, batch_of_one
from highd_env.base import BaseEnv
from highd_env.config import EnvConfig
from highd_env.env import HighDEnv
from highd_env.errors import InputError
from highd_env.interface.actions import DISCRETE_ACTIONS, checked_action
from highd_env.interface.actuator import Override
from highd_env.support.arrays import Array
from highd_env.vector import HighDVectorEnv, masked

_SAME_JERK = 1e-6  # of its limit


class Shielded(Wrapper):
    """A policy behind the filter. ``intervened`` tells whether its last action was changed."""

    looks_ahead = True

    def __init__(self, policy: Policy, config: EnvConfig) -> None:
        super().__init__(translated(policy, config, "jerk"))
        self.config = config
        self.batched = False
        self.intervened = False
        self._filter = SafetyFilter(config)
        self._under_way = JerksUnderWay(config)

    def reset(self) -> None:
        super().reset()
        self._filter.reset()
        self._under_way.reset(1)
        self.intervened = False

    def __call__(self, observation: Array) -> Array:
        if self.policy.batched and np.ndim(observation) == 1:
            wanted = self.policy(observation[None].copy())[0]
        else:
            wanted = self.policy(observation.copy())
        observations = self._under_way.carry_forward(batch_of_one(observation))
        jerks = checked_action(wanted)
        safe, changed = self._filter.screen(observations, jerks)
        self._under_way.add(safe)
        self.intervened = bool(changed[0])
        if not self.intervened:
            return wanted
        self.overrule(safe[0], steered=bool(_steers(safe[0], jerks)))
        return safe[0].astype(np.float32)

    def last_step(self) -> Step:
        step = super().last_step()
        return step._replace(counts=step.counts | {"shield_steps": self.intervened})


def _steers(safe: Array, wanted: Array) -> Array:
    """Return whether the filter changed the steering, which ends a discrete lane change."""
    return abs(safe[..., 1] - wanted[..., 1]) > _SAME_JERK


class _Shield:
    """What both wrappers do. Its arrays have a row for each environment."""

    def __init__(self, base: BaseEnv, batch: int) -> None:
        self._base = base
        self._actuator = base.actuator
        self._simulator = base.actuator.simulator
        self._kind = base.config.action
        self._filter = SafetyFilter(base.config, batch)
        self._steps = np.zeros(batch)
        self._interventions = np.zeros(batch)
        self._intervened = np.zeros(batch, bool)

        # The verdicts on each discrete action, and the observations and aims that they are for.
        choices = len(DISCRETE_ACTIONS)
        self._safe = np.zeros((batch, choices, 2))
        self._changed = np.zeros((batch, choices), bool)
        self._masks = np.zeros((batch, choices), bool)
        self._screened = b""

    def before_step(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """Return the actions to pass on. Jerks are replaced here, and others by the actuator."""
        observations, aims = self._situation()
        shaped = observations.reshape(*batch, -1)
        wanted = self._actuator.actions.to_jerk(shaped, actions, aims.copy()).reshape(-1, 2)
        if self._kind == "discrete":
            self._keep_up(observations, aims)
            chosen = (np.arange(len(aims)), np.ravel(actions))
            safe = self._safe[chosen]
            changed = self._changed[chosen]
        else:
            safe, changed = self._filter.screen(observations, wanted)
        changed = changed & ~self._simulator.done
        self._intervened = changed
        self._steps += 1
        self._interventions += changed

        self._actuator.override = None
        if not changed.any():
            return actions
        if self._kind == "jerk":
            return safe.reshape(*batch, 2).astype(np.result_type(wanted, np.float32))
        self._actuator.override = Override(changed, safe, changed & _steers(safe, wanted))
        return actions

    def _situation(self) -> tuple[Array, Array]:
        """Return the environment's own observations, whatever wrappers make of them, and aims.

        Under a delay, the observations are carried forward.
        """
        self._base.require_reset("step")
        return self._actuator.observe_ahead(), self._actuator.current_aims()

    def figures(self) -> dict[str, Array]:
        """Return what ``info`` says about the interventions."""
        rate = self._interventions / np.maximum(self._steps, 1)
        kind = np.int64 if self._base.has_numeric_info else bool
        return {"shield_intervened": self._intervened.astype(kind), "shield_rate": rate}

    def begin(self, which: Any) -> None:
        """Forget the last episode of the environments that have just been reset."""
        self._filter.reset(which, self._base.config)
        self._steps[which] = 0
        self._interventions[which] = 0
        self._intervened[which] = False

    def look(self, moved: Array | None = None) -> dict[str, Array]:
        """Return any masks for ``info``, after a step or after a reset of those that ``moved``."""
        if self._kind != "discrete":
            return {}
        observations, aims = self._situation()
        self._screened = observations.tobytes() + aims.tobytes()
        actions = self._actuator.actions
        safe, changed, masks = self._filter.screen_all(observations, actions, aims, moved)
        rows = slice(None) if moved is None else moved
        self._safe[rows] = safe[rows]
        self._changed[rows] = changed[rows]
        self._masks[rows] = masks[rows]
        return {"action_mask": self._masks.astype(np.int8)}

    def look_back(self, ended: Array) -> dict[str, Array]:
        """Return any masks for ``final_info``, of those that have ``ended`` and been reset."""
        if self._kind != "discrete":
            return {}
        actuator = self._actuator
        observations = self._simulator.observe_ends()
        *_, masks = self._filter.screen_all(observations, actuator.actions, actuator.aims, ended)
        return {"action_mask": masks.astype(np.int8)}

    def masks(self) -> Array:
        """Return (batch, 5) which discrete actions are safe now."""
        if self._kind != "discrete":
            raise InputError("action_masks() needs an environment with action='discrete'")
        self._keep_up(*self._situation())
        return self._masks.copy()

    def _keep_up(self, observations: Array, aims: Array) -> None:
        """Work the masks out anew if the environment has been restored to a snapshot."""
        if observations.tobytes() + aims.tobytes() != self._screened:
            self._filter.reset()
            self.look()


class ShieldWrapper(gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    """Filters every action of ``HighD-v0``. Put it inside wrappers that change the action.

    ``info["shield_intervened"]`` tells whether the step's action was changed, and
    ``info["shield_rate"]`` the share of the episode's steps so far in which it was. With discrete
    actions, ``info["action_mask"]`` is ``action_masks()`` as ``int8``.
    """

    def __init__(self, env: gym.Env[Array, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, HighDEnv):
            raise InputError(
                f"env must be a single HighD-v0 environment, not {env!r}; "
                "for gym.make_vec's there is VectorShieldWrapper"
            )
        super().__init__(env)
        self._shield = _Shield(base, 1)
        self._is_numeric = base.has_numeric_info

    def reset(self, **kwargs: Any) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self._shield.begin(0)
        if self._is_numeric:  # which has the same keys at every step
            info = info | self._figures()
        return observation, info | self._look()

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        action = self._shield.before_step(action, ())
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | self._figures() | self._look()

    def action_masks(self) -> Array:
        """Return (5,) booleans: the discrete actions that are safe now. At least one is true."""
        return self._shield.masks()[0]

    def _figures(self) -> dict[str, Any]:
        figures = self._shield.figures()
        if self._is_numeric:
            return {key: values[0] for key, values in figures.items()}
        return {key: values.item() for key, values in figures.items()}

    def _look(self) -> dict[str, Array]:
        return {key: values[0] for key, values in self._shield.look().items()}


class VectorShieldWrapper(gym.vector.VectorWrapper):
    """``ShieldWrapper`` for the environments of ``gym.make_vec("HighD-v0", num_envs)``."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, HighDVectorEnv):
            raise InputError(
                f"env must be the native vector environment of HighD-v0, not {env!r}; "
                "put a ShieldWrapper around a single one, or around each of another kind"
            )
        super().__init__(env)
        self._base = base
        self._shield = _Shield(base, base.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        chosen = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        self._shield.begin(chosen)
        if self._base.has_numeric_info:  # which has the same keys at every step
            info |= masked(chosen, **self._shield.figures())
        return observations, info | masked(chosen, **self._shield.look(chosen))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        shield = self._shield
        actions = shield.before_step(actions, (self.num_envs,))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_info" in info:
            ended = info["_final_info"]
            info["final_info"] |= masked(ended, **shield.figures(), **shield.look_back(ended))
        fresh = self._base.actuator.simulator.fresh
        shield.begin(fresh)
        everyone = np.ones(self.num_envs, bool)
        info |= masked(everyone if self._base.has_numeric_info else ~fresh, **shield.figures())
        info |= masked(everyone, **shield.look())
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """Return (num_envs, 5) booleans: the discrete actions that are safe now."""
        return self._shield.masks()
