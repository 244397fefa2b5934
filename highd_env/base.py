"""What all our environments share: settings, snapshots and the true scene."""

import os
from dataclasses import replace
from enum import Enum
from numbers import Integral
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from highd_env.config import LATER_SETTINGS, EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError, require_choice
from highd_env.interface.actuator import Actuator
from highd_env.interface.numeric_info import INFOS
from highd_env.interface.true_scene import TrueScene, read_scene
from highd_env.sim.old_snapshots import upgraded
from highd_env.sim.settings import NO_AUTORESET
from highd_env.sim.shared import SharedSimulator
from highd_env.sim.simulator import Simulator, Snapshot
from highd_env.support.arrays import Array

_CONFIGURABLE = ("hazard", "traffic", "noise", "reward", "sensors")
_FORMAT = 3  # of snapshots: when a kernel's record changes, raise it and extend `old_snapshots`


class SavedState(NamedTuple):
    """The result of ``snapshot()``. Pickles name its module, and ``Snapshot``'s and ``Limits``'."""

    origin: dict[str, Any]  # what an environment must share with it
    kernel: Snapshot
    aims: Array  # the actuator's
    format: int = 1  # the first pickles have none


class BaseEnv:
    """A simulator with its configuration.

    Args:
        traffic: As the user gave it. A hazard overrides it only for as long as there is one.
        egos: How many share one scene, in place of a ``batch`` of scenes.
        fields: More fields of the kernel's ``Settings``.
    """

    def __init__(
        self,
        config: EnvConfig,
        traffic: str,
        dataset: Dataset,
        info: str,
        batch: int = 1,
        egos: int | None = None,
        **fields: int,
    ) -> None:
        require_choice("info", info, INFOS)
        self.has_numeric_info = info == "numeric"
        self._config = config
        self._traffic = traffic
        self._fields = fields
        self._batch = batch
        settings = config.settings(**fields)
        if egos is None:
            self._simulator = Simulator(dataset, settings, batch, slots=config.slots)
        else:
            self._simulator = SharedSimulator(dataset, settings, egos, slots=config.slots)
        self._simulator.require_episodes()
        self.actuator = Actuator(self._simulator, config)
        self._started = False
        self._origin = {
            "data": dataset.fingerprint,
            **dataset.selection,
            "num_envs": batch,
            "autoreset_mode": fields.get("autoreset", NO_AUTORESET),
            "dt": config.dt,
            "limits": config.limits,
            "action": config.action,
            "delay": config.delay,
            "slots": config.slots,
        }
        if egos is not None:
            self._origin["egos"] = egos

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
        """Change settings from the next reset on.

        It takes ``hazard``, ``traffic``, ``noise``, ``reward`` and ``sensors``.
        """
        if unknown := [name for name in settings if name not in _CONFIGURABLE]:
            raise InputError(
                f"configure takes {', '.join(_CONFIGURABLE)}, not {unknown[0]}; "
                "for anything else make a new environment"
            )
        settings = {"traffic": self._traffic} | settings
        config = replace(self.config, **settings)
        self._simulator.configure(config.settings(**self._fields))
        self._config = config
        self._traffic = settings["traffic"]

    @property
    def episode_ids(self) -> list[str]:
        """Every episode that ``reset`` can start."""
        return list(self._simulator.episode_ids[self._simulator.hosts])

    def scene(self, index: int = 0) -> TrueScene:
        """Return the true state of every vehicle and of the road.

        ``index`` picks one environment of a vector.
        """
        self.require_reset("scene")
        if not (isinstance(index, Integral) and 0 <= index < self._batch):
            raise InputError(f"index must be from 0 to {self._batch - 1}, not {index!r}")
        return read_scene(self._simulator.view(index))

    def snapshot(self) -> SavedState:
        """Return the running episode with its settings and random state, for ``restore``."""
        self.require_reset("snapshot")
        kernel = self._simulator.snapshot(slice(None))
        return SavedState(self._origin, kernel, self.actuator.aims.copy(), _FORMAT)

    def _restore(self, state: SavedState) -> None:
        if not isinstance(state, SavedState):
            raise InputError(f"state must be the result of snapshot(), not {state!r:.80}")
        if state.format > _FORMAT:
            raise InputError(f"state has format {state.format}; upgrade highd-env to restore it")
        if state.origin is not self._origin:
            self._require_same(state.origin)
        kernel = state.kernel if state.format == _FORMAT else upgraded(state.kernel, state.format)
        self._simulator.restore(kernel)
        self.actuator.aims[:] = state.aims
        self._started = True

    def _require_same(self, origin: dict[str, Any]) -> None:
        ours = LATER_SETTINGS | self._origin
        theirs = LATER_SETTINGS | origin
        if differing := [key for key in ours | theirs if theirs.get(key) != ours.get(key)]:
            raise InputError(f"state is from an environment with other {', '.join(differing)}")

    def require_reset(self, method: str) -> None:
        """Raise Gymnasium's ``ResetNeeded``, naming the ``method``, if there has been no reset."""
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
    if isinstance(value, Enum):
        return value.value
    return value
