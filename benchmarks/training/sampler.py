"""What an agent trains on: episodes, each with its traffic and event, and how often each comes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.runner.episodes import Scene
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import Event
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import SETTINGS
from highd_env.support.arrays import Array

_ENTRY = np.dtype([("settings", "i8"), ("episode", "i8"), ("weight", "f8")])


class EpisodeSampler:
    """Episodes of ``dataset``. Each group that is added comes in proportion to its ``share``,
    and equally often with each of the ``sensors``."""

    def __init__(
        self,
        dataset: Dataset,
        drawn: Dataset,
        config: EnvConfig,
        sensors: Sequence[str] = ("exact",),
    ) -> None:
        self._onboard = [kind == "onboard" for kind in sensors]
        self.dataset, self._drawn, self.config = dataset, drawn, config
        self._is_drawn = np.isin(dataset.episode_ids.astype(str), drawn.episode_ids.astype(str))
        self._settings, self._table = np.zeros(0, SETTINGS), np.zeros(0, _ENTRY)

    def add(self, share: float, event: Event | None = None, **staging: Any) -> None:
        """The episodes of ``drawn``, a part of the data set, that can host the ``staging``."""
        config = replace(self.config, **staging)
        simulator = Simulator(self.dataset, config.settings())
        if not (usable := self._is_drawn[simulator.hosts]).any():
            simulator.require_episodes()
            raise InputError(f"no episode of recordings {self._drawn.ids} can host {config.hazard}")
        settings = config.settings(**(event._asdict() if event else {}))
        self._extend(settings[None], 0, simulator.hosts[usable], share / usable.sum())

    def add_scenes(self, scenes: Sequence[Scene], share: float) -> None:
        simulator = Simulator(self.dataset, self.config.settings())
        episodes = [simulator.order_for({"episode_id": scene.episode_id}) for scene in scenes]
        settings = np.stack([replace(self.config, hazard=x.hazard).settings() for x in scenes])
        self._extend(settings, np.arange(len(scenes)), np.array(episodes), share / len(scenes))

    def _extend(
        self, settings: Array, which: Array | int, episodes: Array, weights: Array | float
    ) -> None:
        entries = np.zeros(len(episodes), _ENTRY)
        entries["settings"] = len(self._settings) + which
        entries["episode"], entries["weight"] = episodes, weights
        self._settings = np.concatenate([self._settings, settings], dtype=SETTINGS)
        self._table = np.concatenate([self._table, entries])
        self._thresholds = np.cumsum(self._table["weight"])

    def simulator(self, batch: int) -> Simulator:
        """One that can play whatever is drawn. A replaying one would leave out the reactions."""
        return Simulator(self.dataset, self.config.settings(reactive=True), batch)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """(count,) ``SETTINGS`` records, each with its episode."""
        draws = generator.uniform(0, self._thresholds[-1], count)
        entries = self._table[np.searchsorted(self._thresholds, draws)]
        settings = self._settings[entries["settings"]]
        settings["episode"] = entries["episode"]
        settings["onboard"] = generator.choice(self._onboard, count)
        return settings
