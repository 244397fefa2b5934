"""The environment of ``highd train``: one simulator as a Stable-Baselines3 ``VecEnv``."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from benchmarks.training.sampler import EpisodeSampler
from highd_env.interface.actions import JerkAction
from highd_env.interface.observation import observation_space
from highd_env.sim.simulator import Snapshot
from highd_env.support.arrays import Array

_LONGEST = 14.0  # s of an episode
_LONGEST_REPLAY = 40.0  # s, since in a replayed jam more is learnt from the rest
_RETRIES = 3
_NO_INFO: dict[str, Any] = {}


class TrainingVecEnv(VecEnv):
    """Draws each episode from ``sampler``, and gives the simulator's shaped rewards.

    After a crash in an event, the next few episodes start where that event's cause shows.
    """

    render_mode = None

    def __init__(self, sampler: EpisodeSampler, envs: int) -> None:
        self._sampler = sampler
        self._simulator = sampler.simulator(envs)
        self._retries: list[list[Snapshot]] = [[] for _ in range(envs)]
        config = sampler.config
        super().__init__(envs, observation_space(config.slots), JerkAction(config).space())

    def reset(self) -> Array:
        self._generator = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        for index in range(self.num_envs):
            self._simulator.seed(index, self._generator)
        return self._begin(np.ones(self.num_envs, bool))

    def _begin(self, chosen: Array) -> Array:
        """Start new episodes in the ``chosen`` environments, and return all observations."""
        settings = self._sampler.draw(self._generator, int(chosen.sum()))
        longest = np.where(settings["reactive"], _LONGEST, _LONGEST_REPLAY)
        settings["max_steps"] = np.round(longest / self._simulator.dt)
        self._simulator.reset_to(chosen, settings)
        for index in np.flatnonzero(chosen):
            self._retries[index] = []
        return self._simulator.observe(slice(None))

    def step_async(self, actions: Array) -> None:
        self._simulator.act(slice(None), actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        simulator = self._simulator
        simulator.step(0, self.num_envs)
        rewards = simulator.shaped_rewards()
        results = simulator.latest
        dones = simulator.done
        to_cause = -simulator.since("cause")
        is_last_before_cause = (to_cause >= 0) & (to_cause < results["frames"])
        for index in np.flatnonzero(is_last_before_cause & ~dones):
            self._retries[index] = [simulator.snapshot(slice(index, index + 1))] * _RETRIES
        infos = [_NO_INFO] * self.num_envs
        for index in np.flatnonzero(dones):
            crashed = results["terminated"][index]
            last = simulator.observe(index)
            # With these two, SB3 bootstraps the value where an episode was only cut short.
            infos[index] = {"terminal_observation": last, "TimeLimit.truncated": not crashed}
            if crashed and self._retries[index]:
                simulator.restore(self._retries[index].pop())
        return self._begin(simulator.done), rewards, dones, infos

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
