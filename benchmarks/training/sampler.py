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
from highd_env.sim.settings import Settings
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array
from highd_env.support.records import Records, repeated


class EpisodeSampler:
    """Draws episodes of ``dataset``.

    Each group that is added comes in proportion to its ``share``, and equally often with each of
    the ``sensors``. ``drawn`` is the part of the data set from which ``add`` takes its episodes.
    """

    def __init__(
        self,
        dataset: Dataset,
        drawn: Dataset,
        config: EnvConfig,
        sensors: Sequence[str] = ("exact",),
    ) -> None:
        self.dataset = dataset
        self.config = config
        self._drawn = drawn
        self._is_drawn = np.isin(dataset.episode_ids.astype(str), drawn.episode_ids.astype(str))
        self._onboard = [kind == "onboard" for kind in sensors]
        self._settings: Any = Settings.zeros(0)  # one for each group

        # One entry for each episode of each group.
        self._settings_index = np.zeros(0, int)
        self._episodes = np.zeros(0, int)
        self._weights = np.zeros(0)

    def add(self, share: float, event: Event | None = None, **staging: Any) -> None:
        """Add the episodes that can host the ``staging``, perhaps with their own ``event``."""
        config = replace(self.config, **staging)
        simulator = Simulator(self.dataset, config.settings())
        episodes = simulator.hosts[self._is_drawn[simulator.hosts]]
        if not len(episodes):
            simulator.require_episodes()
            raise InputError(f"no episode of recordings {self._drawn.ids} can host {config.hazard}")
        settings = config.settings() if event is None else config.settings(hazard=event)
        self._extend(settings, episodes, share / len(episodes))

    def add_scenes(self, scenes: Sequence[Scene], share: float) -> None:
        """Add particular episodes, each with its own hazard."""
        simulator = Simulator(self.dataset, self.config.settings())
        for scene in scenes:
            episode = simulator.order_for({"episode_id": scene.episode_id})
            settings = replace(self.config, hazard=scene.hazard).settings()
            self._extend(settings, np.array([episode]), share / len(scenes))

    def add_scenarios(self, share: float) -> None:
        """Let the data set's scenarios make up a ``share`` of all episodes. Add them last."""
        is_scenario = np.array([road.script is not None for _, road in self.dataset.carriageways])
        episodes = np.flatnonzero(is_scenario[self.dataset.episodes["road"]])
        self._weights *= (1 - share) / self._weights.sum()
        self._extend(self.config.settings(), episodes, share / len(episodes))

    def _extend(self, settings: Settings, episodes: Array, weight: float) -> None:
        index = len(self._settings)
        self._settings = np.concatenate(
            [self._settings, repeated(settings, 1)], dtype=Settings.dtype
        )
        self._settings_index = np.append(self._settings_index, np.full(len(episodes), index))
        self._episodes = np.append(self._episodes, episodes)
        self._weights = np.append(self._weights, np.full(len(episodes), weight))
        self._thresholds = np.cumsum(self._weights)

    def simulator(self, batch: int) -> Simulator:
        """Return a simulator in which to play what is drawn."""
        return Simulator(self.dataset, self.config.settings(), batch, slots=self.config.slots)

    def draw(self, generator: np.random.Generator, count: int) -> Records[Settings]:
        """Return (count,) settings, each with its episode."""
        draws = generator.uniform(0, self._thresholds[-1], count)
        entries = np.searchsorted(self._thresholds, draws)
        settings = self._settings[self._settings_index[entries]]
        settings["episode"] = self._episodes[entries]
        settings["onboard"] = generator.choice(self._onboard, count)
        return settings
