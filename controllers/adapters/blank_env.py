"""What a user's code gets in place of the environment that it drives in."""

from typing import Any, NoReturn

import gymnasium as gym

from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.interface.observation import observation_space
from highd_env.support.arrays import Array


class BlankEnv(gym.Env[Array, Any]):
    """Has the ``config`` and the spaces of ``HighD-v0``, but no traffic and no state."""

    def __init__(self, config: EnvConfig) -> None:
        self.config = config
        self.observation_space = observation_space(config.slots)
        self.action_space = action_type(config).space()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> NoReturn:
        _refuse("reset")

    def step(self, action: Any) -> NoReturn:
        _refuse("step")

    def scene(self, index: int = 0) -> NoReturn:
        _refuse("scene")


def _refuse(method: str) -> NoReturn:
    raise InputError(
        f"an agent's env has only its config and its spaces, so it cannot call {method}(). "
        "An agent sees the observation and nothing else"
    )
