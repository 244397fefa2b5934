"""The safety filter around a policy, and around a single or a vector environment."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from controllers.adapters.policy import Policy, Step, Wrapper
from controllers.adapters.translation import translated
from controllers.safety.screening import SafetyFilter, batch_of_one
from highd_env.base import BaseEnv
from highd_env.config import EnvConfig
from highd_env.env import HighDEnv
from highd_env.errors import InputError
from highd_env.interface.actions import action_type, checked_action
from highd_env.support.arrays import Array
from highd_env.vector import HighDVectorEnv, masked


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
        seen, jerks = batch_of_one(observation), checked_action(wanted)
        safe, changed = self._filter.screen(seen, jerks)
        self.intervened = bool(changed[0])
        if self.intervened and _steers(safe[0], jerks):
            self.end_lane_change()
        return safe[0].astype(np.float32) if self.intervened else wanted

    def last_step(self) -> Step:
        step = super().last_step()
        return step._replace(counts=step.counts | {"shield_steps": self.intervened})


def _steers(safe: Array, wanted: Array) -> Array:
    """Whether the filter changed the steering, which ends a discrete lane change."""
    return abs(safe[..., 1] - wanted[..., 1]) > 1e-6


class _Shield:
    """What both wrappers do. Its arrays have a row for each environment."""

    def __init__(self, base: BaseEnv, batch: int) -> None:
        self._base, self._filter = base, SafetyFilter(base.config, batch)
        self._actions, self._kind = action_type(base.config), base.config.action
        self._steps, self._interventions = np.zeros(batch), np.zeros(batch)
        self._intervened = np.zeros(batch, bool)
        self._shown = np.empty(0), np.empty(0)  # the observations and aims of the masks

    def before_step(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """The actions to pass on. Jerks are replaced here, and other kinds inside the env."""
        observations, aims = self._base.outlook()
        seen = observations.reshape(*batch, -1)
        wanted = self._actions.to_jerk(seen, actions, aims.copy()).reshape(-1, 2)
        if self._kind == "discrete":
            self._keep_up(observations, aims)
            chosen = np.arange(len(aims)), np.ravel(actions)
            safe, changed = self._safe[chosen], self._changed[chosen]
        else:
            safe, changed = self._filter.screen(observations, wanted)
        self._intervened = changed = changed & ~self._base.is_done
        self._steps += 1
        self._interventions += changed
        if not changed.any():
            return actions
        if self._kind == "jerk":
            return safe.reshape(*batch, 2).astype(np.result_type(wanted, np.float32))
        self._base.overrule(changed, safe, changed & _steers(safe, wanted))
        return actions

    def figures(self) -> dict[str, Array]:
        rate = self._interventions / np.maximum(self._steps, 1)
        kind = np.int64 if self._base.has_numeric_info else bool
        return {"shield_intervened": self._intervened.astype(kind), "shield_rate": rate}

    def begin(self, which: Any) -> None:
        self._filter.reset(which, self._base.config)
        self._steps[which] = self._interventions[which] = self._intervened[which] = 0

    def look(self, moved: Array | None = None) -> dict[str, Array]:
        """After a step, or a reset of the ``moved``: the masks for ``info``, if there are any."""
        if self._kind != "discrete":
            return {}
        self._shown = observations, aims = self._base.outlook()
        found = self._filter.screen_all(observations, self._actions, aims, moved)
        self._safe, self._changed, self._masks = found
        return {"action_mask": self._masks.astype(np.int8)}

    def masks(self) -> Array:
        if self._kind != "discrete":
            raise InputError("action_masks() needs an environment with action='discrete'")
        self._keep_up(*self._base.outlook())
        return self._masks.copy()

    def _keep_up(self, observations: Array, aims: Array) -> None:
        """The environment may have been restored to a snapshot."""
        if (observations.tobytes(), aims.tobytes()) != tuple(x.tobytes() for x in self._shown):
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
        self._shield, self._is_numeric = _Shield(base, 1), base.has_numeric_info

    def reset(self, **kwargs: Any) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(**kwargs)
        self._shield.begin(0)
        return observation, info | self._info(stepped=False)

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        action = self._shield.before_step(action, ())
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | self._info(stepped=True)

    def action_masks(self) -> Array:
        """(5,) booleans: the discrete actions that are safe now. At least one is true."""
        return self._shield.masks()[0]

    def _info(self, *, stepped: bool) -> dict[str, Any]:
        figures = self._shield.figures().items() if stepped or self._is_numeric else ()
        info = {key: own[0] if self._is_numeric else own.item() for key, own in figures}
        return info | {key: own[0] for key, own in self._shield.look().items()}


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
        self._base, self._shield = base, _Shield(base, base.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        chosen = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        self._shield.begin(chosen)
        info |= masked(chosen, **self._shield.figures()) if self._base.has_numeric_info else {}
        return observations, info | masked(chosen, **self._shield.look(chosen))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        shield, base = self._shield, self._base
        actions = shield.before_step(actions, (self.num_envs,))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_info" in info:
            info["final_info"] |= masked(info["_final_info"], **shield.figures())
        shield.begin(fresh := base.is_fresh)
        info |= masked(~fresh | base.has_numeric_info, **shield.figures())
        info |= masked(np.ones(self.num_envs, bool), **shield.look())
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """(num_envs, 5) booleans: the discrete actions that are safe now."""
        return self._shield.masks()
