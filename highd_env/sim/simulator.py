"""The owner of the kernel's arrays, which the single and the vector environment share."""

from functools import cached_property
from typing import Any

import numpy as np

from highd_env.arrays import Array
from highd_env.config import HAZARDS, EnvConfig, frames_in, parse_hazard
from highd_env.data.dataset import Dataset, episode_name
from highd_env.errors import InputError
from highd_env.sim.kernel import LEAVE_ALONE, RANDOM_EPISODE, STEP, run
from highd_env.sim.layout import SIZE
from highd_env.sim.road import road_table
from highd_env.sim.state import CAR, ENV, NO_AUTORESET, RESULT, REWARD_TERMS, SETTINGS, TRACE
from highd_env.sim.traffic import car_capacity


class Simulator:
    """A batch of environments on one data set. ``kernel.run`` describes the arrays."""

    def __init__(
        self, dataset: Dataset, config: EnvConfig, batch: int, autoreset: int = NO_AUTORESET
    ) -> None:
        self.dataset, self.config = dataset, config
        self.settings = _settings(config, autoreset)
        self.roads = road_table(dataset.carriageways)
        fullest = max(np.diff(road.frame_start).max() for _, road in dataset.carriageways)
        self.envs = np.zeros(batch, ENV)
        self.cars = np.zeros((batch, car_capacity(fullest)), CAR)
        self.actions = np.zeros((batch, 2))
        self.observations = np.zeros((2, batch, SIZE), np.float32)
        self.results = np.zeros((2, batch), RESULT)
        self.traces = np.zeros((batch, frames_in(config.dt)), TRACE)
        self._step_orders = np.full(batch, STEP)

        self.episodes = dataset.episodes
        if config.hazard is not None:
            self.episodes = self.episodes[self._hosts_hazard()]
        self.envs["done"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.roads = road_table(self.dataset.carriageways)  # the old addresses mean nothing here

    @cached_property
    def episode_ids(self) -> Array:
        """(episodes,) strings such as ``"01:17"``."""
        pairs = zip(*(self.episodes[key].tolist() for key in ("recording", "vehicle")), strict=True)
        return np.array([episode_name(*pair) for pair in pairs], object)

    def require_episodes(self) -> None:
        if not len(self.dataset.episodes):
            raise InputError(
                f"data: {self.dataset.label} has no eligible episode; `highd inspect` says why"
            )
        if not len(self.episodes):
            raise InputError(f"no scene of {self.dataset.label} can host {self.config.hazard}")

    def order_for(self, options: dict[str, Any] | None) -> int:
        """The kernel's order for the ``options`` of a reset."""
        if unknown := set(options or ()) - {"episode_id"}:
            raise InputError(f"unknown reset options {sorted(unknown)}; there is only episode_id")
        episode_id = (options or {}).get("episode_id")
        if episode_id is None:
            return RANDOM_EPISODE
        recording, vehicle = self.dataset.parse_episode_id(episode_id)
        found = (self.episodes["recording"] == recording) & (self.episodes["vehicle"] == vehicle)
        if not found.any():
            raise InputError(f"episode {episode_id!r} cannot host {self.config.hazard}")
        return int(found.argmax())

    def seed(self, index: int, generator: np.random.Generator) -> None:
        self.envs["random"][index] = generator.integers(2**64, dtype=np.uint64)

    def reset(self, orders: Array) -> None:
        self._run(orders, 0, len(orders))

    def step(self, begin: int, end: int) -> None:
        """Apply ``self.actions`` to a range of environments. Ranges may run on separate threads."""
        self._run(self._step_orders, begin, end)

    def _run(self, orders: Array, begin: int, end: int) -> None:
        run(
            self.settings,
            self.roads,
            self.episodes,
            self.envs,
            self.cars,
            orders,
            self.actions,
            self.observations,
            self.results,
            self.traces,
            begin,
            end,
        )

    def _hosts_hazard(self) -> Array:
        hosts = np.zeros(len(self.episodes), bool)
        orders, flags = np.full(len(self.envs), LEAVE_ALONE), self.envs["hosts_hazard"]
        for episode in range(len(hosts)):
            orders[0] = episode
            self._run(orders, 0, 1)
            hosts[episode] = flags[0]
        return hosts


def _settings(config: EnvConfig, autoreset: int) -> Array:
    settings = np.zeros(1, SETTINGS)
    for name in ("jerk_lon", "jerk_lat", "accel_lon", "accel_lat"):
        settings[name] = getattr(config.limits, name)
    settings["weights"] = [getattr(config.reward, term) for term in REWARD_TERMS]
    settings["noise"] = config.noise.position, config.noise.velocity, config.noise.acceleration
    settings["noisy"] = settings["noise"].any()
    settings["frames_per_step"] = frames_in(config.dt)
    settings["reactive"] = config.traffic == "reactive"
    settings["autoreset"] = autoreset
    if config.hazard is not None:
        kind, settings["hazard_value"] = parse_hazard(config.hazard)
        settings["hazard"] = list(HAZARDS).index(kind) + 1
    return settings
