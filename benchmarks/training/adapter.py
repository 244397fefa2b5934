"""Native vector environments as one Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from highd_env.arrays import Array
from highd_env.errors import InputError
from highd_env.vector import HighDVectorEnv


class VecEnvAdapter(VecEnv):
    """Joins same-step environments, which may differ in traffic or hazard, side by side."""

    def __init__(self, parts: Sequence[HighDVectorEnv], reward_scale: float = 1.0) -> None:
        if any(part.autoreset_mode != AutoresetMode.SAME_STEP for part in parts):
            raise InputError("Stable-Baselines3 needs autoreset_mode='SameStep'")
        self._parts, self._reward_scale = list(parts), reward_scale
        self._owners = [part for part in parts for _ in range(part.num_envs)]
        self._starts = np.cumsum([0, *(part.num_envs for part in parts[:-1])]).tolist()
        first = parts[0]
        super().__init__(
            len(self._owners), first.single_observation_space, first.single_action_space
        )

    def reset(self) -> Array:
        observations = [
            part.reset(seed=self._seeds[start : start + part.num_envs])[0]
            for part, start in zip(self._parts, self._starts, strict=True)
        ]
        self._reset_seeds()
        return np.concatenate(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        steps = []
        for part, start in zip(self._parts, self._starts, strict=True):
            actions = self._actions[start : start + part.num_envs]
            observations, rewards, terminated, truncated, info = part.step(actions)
            steps.append((observations, rewards, terminated | truncated))
            for index in np.flatnonzero(terminated | truncated):
                # With these two, SB3 bootstraps the value where an episode was only cut short.
                infos[start + index] = {
                    "terminal_observation": info["final_obs"][index],
                    "TimeLimit.truncated": bool(truncated[index]),
                }
        observations, rewards, dones = map(np.concatenate, zip(*steps, strict=True))
        return observations, (rewards * self._reward_scale).astype(np.float32), dones, infos

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owners[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for index in self._get_indices(indices):
            setattr(self._owners[index], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise NotImplementedError("a native vector environment has no separate environments")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
