"""What an agent trains on: episodes, each with its traffic and event, and how often each comes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.runner.episodes import Scene
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import Event, parse_hazard
from highd_env.sim.kernel import NEXT_EPISODE
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import SETTINGS
from highd_env.support.arrays import Array

_LESSON = np.dtype([("settings", "i8"), ("episode", "i8"), ("weight", "f8")])


class Lessons:
    """Episodes of ``dataset``. Each group that is added comes in proportion to its ``share``."""

    def __init__(self, dataset: Dataset, recordings: Sequence[int]) -> None:
        self.dataset, self._recordings = dataset, recordings
        self._settings, self._table = np.zeros(0, SETTINGS), np.zeros(0, _LESSON)

    def add(self, config: EnvConfig, share: float, event: Event | None = None) -> None:
        """The episodes of the ``recordings`` that can host ``config``.

        Every recording comes equally often, or the crowded ones would take most of the time.
        """
        simulator = Simulator(self.dataset, config, batch=1)
        recordings = simulator.episodes["recording"][simulator.hosts]
        if not (usable := np.isin(recordings, self._recordings)).any():
            simulator.require_episodes()
            raise InputError(
                f"no episode of recordings {self._recordings} can host {config.hazard}"
            )
        _, which, sizes = np.unique(recordings[usable], return_inverse=True, return_counts=True)
        if event is not None:
            simulator.order_event(0, event)
        weights = share / len(sizes) / sizes[which]
        self._extend(simulator.settings[NEXT_EPISODE], 0, simulator.hosts[usable], weights)

    def add_scenes(self, config: EnvConfig, scenes: Sequence[Scene], share: float) -> None:
        simulator, episodes = Simulator(self.dataset, config, batch=1), []
        settings = np.repeat(simulator.settings[NEXT_EPISODE], len(scenes))
        for index, scene in enumerate(scenes):
            simulator.order_event(0, parse_hazard(scene.hazard))
            settings[index] = simulator.settings[NEXT_EPISODE, 0]
            episodes.append(simulator.order_for({"episode_id": scene.episode_id}))
        self._extend(settings, np.arange(len(scenes)), np.array(episodes), share / len(scenes))

    def _extend(
        self, settings: Array, which: Array | int, episodes: Array, weights: Array | float
    ) -> None:
        lessons = np.zeros(len(episodes), _LESSON)
        lessons["settings"] = len(self._settings) + which
        lessons["episode"], lessons["weight"] = episodes, weights
        self._settings = np.concatenate([self._settings, settings], dtype=SETTINGS)
        self._table = np.concatenate([self._table, lessons])
        self._thresholds = np.cumsum(self._table["weight"])

    def simulator(self, config: EnvConfig, batch: int) -> Simulator:
        """One that can play whatever is drawn. A replaying one would leave out the reactions."""
        return Simulator(self.dataset, replace(config, traffic="reactive"), batch)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """(count,) ``SETTINGS`` records, each with its episode."""
        draws = generator.uniform(0, self._thresholds[-1], count)
        lessons = self._table[np.searchsorted(self._thresholds, draws)]
        settings = self._settings[lessons["settings"]]
        settings["episode"] = lessons["episode"]
        return settings
