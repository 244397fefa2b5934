"""Recorded motorway traffic as a Gymnasium environment. Importing this registers ``HighD-v0``."""

from importlib.util import find_spec
from typing import Any

import gymnasium

from highd_env.config import Limits, RewardWeights, SensorNoise
from highd_env.env import HighDEnv
from highd_env.errors import DataError, InputError
from highd_env.interface.observation import Observation, decode_observation
from highd_env.sim.layout import SLOTS

__all__ = [
    "SLOTS",
    "DataError",
    "HighDEnv",
    "InputError",
    "Limits",
    "Observation",
    "RewardWeights",
    "SensorNoise",
    "decode_observation",
    "parallel_env",
]


def parallel_env(egos: int | None = None, **arguments: Any) -> Any:
    """Make a PettingZoo ``ParallelEnv`` with several egos in one scene.

    Its agents are ``ego_0``, ``ego_1`` and so on. Each has the observation, action, reward and
    info of ``HighD-v0``, so any policy can drive any of them.

    Args:
        egos: How many. The default is 4 in recordings, and with ``scenarios`` as many as they have.
        **arguments: Those of ``HighD-v0``, except for a ``hazard``.
    """
    if find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs the pettingzoo extra: pip install 'highd-env[pettingzoo]'"
        )
    from highd_env.parallel import HighDParallelEnv

    return HighDParallelEnv(egos, **arguments)


gymnasium.register(
    "HighD-v0",
    entry_point="highd_env.env:HighDEnv",
    vector_entry_point="highd_env.vector:HighDVectorEnv",
)
