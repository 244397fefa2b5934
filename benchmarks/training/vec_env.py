"""The environment of ``highd train``: one simulator as a Stable-Baselines3 ``VecEnv``."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from benchmarks.training.sampler import Lessons
from benchmarks.training.shaping import coach
from highd_env.config import EnvConfig
from highd_env.interface.actions import Jerk
from highd_env.interface.observation import observation_space
from highd_env.sim.kernel import LEAVE_ALONE, NEXT_EPISODE, RANDOM_EPISODE
from highd_env.sim.simulator import Snapshot
from highd_env.support.arrays import Array

_LONGEST = 14.0  # s. Little is learnt from the rest of an episode.
_RETRIES = 3
_NO_INFO: dict[str, Any] = {}


class School(VecEnv):
    """Draws each episode from ``lessons``, and rewards it as ``coach`` does.

    After a crash in an event, the next few episodes start at that event's onset.
    """

    render_mode = None

    def __init__(self, lessons: Lessons, config: EnvConfig, envs: int) -> None:
        self._lessons, self._simulator = lessons, lessons.simulator(config, envs)
        self._retries: list[list[Snapshot]] = [[] for _ in range(envs)]
        super().__init__(envs, observation_space(), Jerk(config).space())

    def reset(self) -> Array:
        self._generator = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        for index in range(self.num_envs):
            self._simulator.seed(index, self._generator)
        return self._begin(np.ones(self.num_envs, bool))

    def _begin(self, chosen: Array) -> Array:
        simulator, indices = self._simulator, np.flatnonzero(chosen)
        settings = self._lessons.draw(self._generator, len(indices))
        settings["max_steps"] = round(_LONGEST / simulator.config.dt)
        simulator.settings[NEXT_EPISODE, indices] = settings
        simulator.carry_out(np.where(chosen, RANDOM_EPISODE, LEAVE_ALONE))
        for index in indices:
            self._retries[index] = []
        return simulator.observations[0].copy()

    def step_async(self, actions: Array) -> None:
        self._simulator.actions[:] = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        simulator, rewards = self._simulator, np.empty(self.num_envs, np.float32)
        envs, results = simulator.envs, simulator.results[0]
        simulator.step(0, self.num_envs)
        coach(envs, simulator.cars, simulator.roads, results, rewards)
        to_onset, dones = envs["onset"] - envs["frame"], envs["done"].copy()
        for index in np.flatnonzero((to_onset >= 0) & (to_onset < results["frames"]) & ~dones):
            self._retries[index] = [simulator.snapshot(slice(index, index + 1))] * _RETRIES

        infos = [_NO_INFO] * self.num_envs
        for index in np.flatnonzero(dones):
            crashed = results["terminated"][index]
            # With these two, SB3 bootstraps the value where an episode was only cut short.
            infos[index] = {
                "terminal_observation": simulator.observations[0, index].copy(),
                "TimeLimit.truncated": not crashed,
            }
            if crashed and self._retries[index]:
                simulator.restore(self._retries[index].pop())
        return self._begin(envs["done"]), rewards, dones, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("there are no separate environments")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise NotImplementedError("there are no separate environments")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
