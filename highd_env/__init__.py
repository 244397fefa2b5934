"""Recorded motorway traffic as a Gymnasium environment. Importing this registers ``HighD-v0``."""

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
]

gymnasium.register(
    "HighD-v0",
    entry_point="highd_env.env:HighDEnv",
    vector_entry_point="highd_env.vector:HighDVectorEnv",
)
