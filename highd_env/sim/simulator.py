"""The owner of the kernel's arrays, which the single and the vector environment share."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from highd_env.config import EnvConfig, frames_in
from highd_env.data.dataset import Dataset, episode_name
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import KINDS, Event, parse_hazard
from highd_env.sim.kernel import (
    LEAVE_ALONE,
    NEXT_EPISODE,
    RANDOM_EPISODE,
    RUNNING_EPISODE,
    STEP,
    Reactions,
    run,
)
from highd_env.sim.road import road_table
from highd_env.sim.sensors.layout import SIZE
from highd_env.sim.state import CAR, ENV, EVENT_FIELDS, NEVER, NO_AUTORESET, RESULT, SETTINGS, TRACE
from highd_env.sim.traffic.vehicles import car_capacity
from highd_env.support.arrays import Array


class Snapshot(NamedTuple):
    """Copies of all that the kernel keeps about the environments at ``indices``."""

    indices: Array | slice
    arrays: tuple[Array, ...]
    reactions: Reactions


class Simulator:
    """A batch of environments on one data set. ``kernel.run`` describes the arrays."""

    def __init__(
        self, dataset: Dataset, config: EnvConfig, batch: int, autoreset: int = NO_AUTORESET
    ) -> None:
        self.dataset, self.config, self.episodes = dataset, config, dataset.episodes
        self.settings = np.full((2, batch), _settings(config, autoreset))
        self.roads = road_table(dataset.carriageways)
        fullest = max(np.diff(road.frame_start).max() for _, road in dataset.carriageways)
        self.envs = np.zeros(batch, ENV)
        self.cars = np.zeros((batch, car_capacity(fullest)), CAR)
        self.actions = np.zeros((batch, 2))
        self.observations = np.zeros((2, batch, SIZE), np.float32)
        self.results = np.zeros((2, batch), RESULT)
        self.traces = np.zeros((batch, 1), TRACE)
        self._step_orders = np.full(batch, STEP)
        # None only for as long as no environment has been given reactive traffic.
        self._reactions: Reactions = config.traffic == "reactive" or None

        self.hosts = np.arange(len(self.episodes))
        event = parse_hazard(config.hazard)
        if event.name in KINDS and np.isnan(event.onset):
            self.hosts = self.hosts[self._can_host()]
        self.envs["done"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.roads = road_table(self.dataset.carriageways)  # the old addresses mean nothing here

    @cached_property
    def episode_ids(self) -> Array:
        """(episodes,) strings such as ``"01:17"``, whether or not they host the hazard."""
        pairs = zip(*(self.episodes[key].tolist() for key in ("recording", "vehicle")), strict=True)
        return np.array([episode_name(*pair) for pair in pairs], object)

    @cached_property
    def _orders(self) -> dict[str, int]:
        return {name: order for order, name in enumerate(self.episode_ids)}

    def require_episodes(self) -> None:
        if not len(self.dataset.episodes):
            raise InputError(
                f"data: {self.dataset.label} has no eligible episode; `highd inspect` says why"
            )
        if not len(self.hosts):
            raise InputError(f"no scene of {self.dataset.label} can host {self.config.hazard}")

    def configure(self, config: EnvConfig) -> None:
        """Apply ``config`` to every environment from its next reset on."""
        trial = Simulator(self.dataset, config, batch=1)  # finding the hosts takes resets
        trial.require_episodes()
        for name in "max_steps", "autoreset":
            trial.settings[name] = self.settings[name][NEXT_EPISODE, 0]
        self.config, self.hosts = config, trial.hosts
        self._reactions = self._reactions or trial._reactions
        self.settings[NEXT_EPISODE] = trial.settings[NEXT_EPISODE]

    def order_for(self, options: dict[str, Any] | None) -> int:
        """The kernel's order for the ``options`` of a reset."""
        if unknown := set(options or ()) - {"episode_id"}:
            raise InputError(f"unknown reset options {sorted(unknown)}; there is only episode_id")
        episode_id = (options or {}).get("episode_id")
        if episode_id is None:
            return RANDOM_EPISODE
        order = self._orders.get(episode_id) if isinstance(episode_id, str) else None
        if order is None:
            order = self._orders[episode_name(*self.dataset.parse_episode_id(episode_id))]
        if len(self.hosts) < len(self.episodes) and order not in self.hosts:
            raise InputError(f"episode {episode_id!r} cannot host {self.config.hazard}")
        return order

    def seed(self, index: int, generator: np.random.Generator) -> None:
        self.envs["random"][index] = generator.integers(2**64, dtype=np.uint64)

    def order_event(self, index: int, event: Event) -> None:
        """Give one environment an event of its own, from its next reset on."""
        settings = self.settings[NEXT_EPISODE, index]
        for name, value in zip(EVENT_FIELDS, event, strict=True):
            settings[name] = value

    def event(self, index: int) -> Event:
        """The event of a running episode, with whatever was drawn for it."""
        settings = self.settings[RUNNING_EPISODE, index]
        return Event(*(settings[name].item() for name in EVENT_FIELDS))

    def step(self, first: int, end: int) -> None:
        """Apply ``self.actions`` to a range of environments. Ranges may run on separate threads."""
        self.carry_out(self._step_orders, first, end)

    def step_only(self, chosen: Array) -> None:
        """Step the environments of a mask (batch,)."""
        self.carry_out(np.where(chosen, STEP, LEAVE_ALONE))

    def carry_out(self, orders: Array, first: int = 0, end: int | None = None) -> None:
        run(
            self.settings,
            self.roads,
            self.episodes,
            self.hosts,
            self.envs,
            self.cars,
            orders,
            self.actions,
            self.observations,
            self.results,
            self.traces,
            self._reactions,
            first,
            len(orders) if end is None else end,
        )

    def snapshot(self, indices: Array | slice) -> Snapshot:
        in_use = self.envs["count"][indices].max(initial=0)
        arrays = tuple(array[indices].copy() for array in self._state(in_use))
        return Snapshot(indices, arrays, self._reactions)

    def restore(self, snapshot: Snapshot) -> None:
        in_use, self._reactions = snapshot.arrays[0].shape[1], self._reactions or snapshot.reactions
        for array, stored in zip(self._state(in_use), snapshot.arrays, strict=True):
            array[snapshot.indices] = stored

    def _state(self, cars: int) -> list[Array]:
        """As plain bytes, or numpy would copy field by field."""
        records = self.cars[:, :cars], self.envs, self.settings[RUNNING_EPISODE], self.results[0]
        return [*(array.view(f"V{array.itemsize}") for array in records), self.observations[0]]

    def _can_host(self) -> Array:
        hosts, flags = np.zeros(len(self.episodes), bool), self.envs["hosts_hazard"]
        for episode in range(len(hosts)):
            self.carry_out(np.array([episode]))
            hosts[episode] = flags[0]
        return hosts


def _settings(config: EnvConfig, autoreset: int) -> Array:
    values = {
        **config.limits.numbers(),
        **vars(config.reward),
        **{f"{name}_noise": size for name, size in vars(config.noise).items()},
        **dict(zip(EVENT_FIELDS, parse_hazard(config.hazard), strict=True)),
        "noisy": any(vars(config.noise).values()),
        "reactive": config.traffic == "reactive",
        "frames_per_step": frames_in(config.dt),
        "max_steps": NEVER,
        "autoreset": autoreset,
        "episode": RANDOM_EPISODE,
    }
    settings = np.zeros((), SETTINGS)
    for name, value in values.items():
        settings[name] = value
    return settings
