"""What the single and the vector environment share: settings, snapshots and the true scene."""

import os
from dataclasses import replace
from enum import Enum
from numbers import Integral
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError, require_choice
from highd_env.interface.actions import action_type
from highd_env.interface.numeric_info import INFOS
from highd_env.interface.true_scene import TrueScene, read_scene
from highd_env.sim.old_snapshots import from_format_1
from highd_env.sim.simulator import Simulator, Snapshot
from highd_env.sim.state import NO_AUTORESET
from highd_env.support.arrays import Array

_CONFIGURABLE = ("hazard", "traffic", "noise", "reward", "sensors")
_FORMAT = 2  # of snapshots: raise it, and migrate in `_restore`, when a kernel's record changes


class SavedState(NamedTuple):
    """The result of ``snapshot()``. Pickles name its module, and ``Snapshot``'s and ``Limits``'."""

    origin: dict[str, Any]  # what an environment must share with it
    kernel: Snapshot
    aims: Array
    format: int = 1  # the first pickles have none


class BaseEnv:
    def __init__(
        self,
        config: EnvConfig,
        traffic: str,
        dataset: Dataset,
        info: str,
        batch: int = 1,
        **fields: int,
    ) -> None:
        """``traffic`` holds again once there is no hazard. ``fields`` are more of ``SETTINGS``."""
        require_choice("info", info, INFOS)
        self._config, self._fields, self.has_numeric_info = config, fields, info == "numeric"
        self._simulator = Simulator(dataset, config.settings(**fields), batch)
        self._simulator.require_episodes()
        self._traffic = traffic
        self._actions, self._aims = action_type(config), np.full(batch, np.nan)
        self._started = False
        self._overruled: tuple[Array, Array, Array] | None = None
        self._origin = {
            "data": dataset.fingerprint,
            **dataset.selection,
            "num_envs": batch,
            "autoreset_mode": fields.get("autoreset", NO_AUTORESET),
            **{name: getattr(config, name) for name in ("dt", "limits", "action")},
        }

    @property
    def config(self) -> EnvConfig:
        """The settings of the next episode, which are the running one's until ``configure``."""
        return self._config

    @config.setter
    def config(self, value: object) -> None:
        raise AttributeError(
            "config cannot be assigned; call env.unwrapped.configure(hazard=..., traffic=..., "
            "noise=..., reward=..., sensors=...), which applies from the next reset"
        )

    def configure(self, **settings: Any) -> None:
        """From the next reset on: ``hazard``, ``traffic``, ``noise``, ``reward``, ``sensors``."""
        if unknown := [name for name in settings if name not in _CONFIGURABLE]:
            raise InputError(
                f"configure takes {', '.join(_CONFIGURABLE)}, not {unknown[0]}; "
                "for anything else make a new environment"
            )
        settings = {"traffic": self._traffic} | settings
        config = replace(self.config, **settings)
        self._simulator.configure(config.settings(**self._fields))
        self._config, self._traffic = config, settings["traffic"]

    @property
    def episode_ids(self) -> list[str]:
        """Every episode that ``reset`` can start."""
        return list(self._simulator.episode_ids[self._simulator.hosts])

    def scene(self, index: int = 0) -> TrueScene:
        """The true state of every vehicle and of the road. ``index`` picks one of a vector."""
        self._require_reset("scene")
        if not (isinstance(index, Integral) and 0 <= index < len(self._aims)):
            raise InputError(f"index must be from 0 to {len(self._aims) - 1}, not {index!r}")
        return read_scene(self._simulator.view(index))

    def snapshot(self) -> SavedState:
        """The running episode with its settings and its chance, for ``restore``."""
        self._require_reset("snapshot")
        kernel = self._simulator.snapshot(slice(None))
        return SavedState(self._origin, kernel, self._aims.copy(), _FORMAT)

    def _restore(self, state: SavedState) -> None:
        if not isinstance(state, SavedState):
            raise InputError(f"state must be the result of snapshot(), not {state!r:.80}")
        if state.format > _FORMAT:
            raise InputError(f"state has format {state.format}; upgrade highd-env to restore it")
        if state.origin is not self._origin and state.origin != self._origin:
            keys = self._origin | state.origin
            differing = [key for key in keys if state.origin.get(key) != self._origin.get(key)]
            raise InputError(f"state is from an environment with other {', '.join(differing)}")
        self._simulator.restore(from_format_1(state.kernel) if state.format == 1 else state.kernel)
        self._aims[:], self._started, self._overruled = state.aims, True, None

    def outlook(self) -> tuple[Array, Array]:
        """For the shield: the observations, and the aims that ``to_jerk`` describes."""
        self._require_reset("step")
        return self._simulator.observations[0].copy(), np.where(self.is_fresh, np.nan, self._aims)

    @property
    def is_fresh(self) -> Array:
        """(batch,) whether each has just been reset."""
        return self._simulator.results["frames"][0] == 0

    @property
    def is_done(self) -> Array:
        return self._simulator.done

    def overrule(self, which: Array, jerks: Array, steers: Array) -> None:
        """For the shield: ``jerks`` replace the next actions. ``steers`` ends lane changes."""
        self._overruled = which, jerks, steers

    def _act(self, observations: Array, actions: Any) -> None:
        jerks, overruled, self._overruled = self._simulator.actions, self._overruled, None
        jerks[:] = self._actions.to_jerk(observations, actions, self._aims)
        if overruled:
            which, safe, steers = overruled
            jerks[which], self._aims[steers] = safe[which], np.nan

    def _require_reset(self, method: str) -> None:
        if not self._started:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Keep the arguments in forms that ``to_json`` can write."""
        if spec is not None:
            spec.kwargs = {name: _for_json(value) for name, value in spec.kwargs.items()}
        self._spec = spec


def _for_json(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | set | range):
        return [_for_json(item) for item in value]
    return value.value if isinstance(value, Enum) else value
