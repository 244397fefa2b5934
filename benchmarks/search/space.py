"""What the search may choose: the scenes, and the exam's ranges for each kind of event."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.runner.episodes import Scene
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.sim.hazards.catalogue import EXAM_KINDS, Event
from highd_env.sim.hazards.kind import Parameter, onset_range, severity_scale
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

LEVELS = 50  # steps from the mild end of a severity's range to its severe end
_BATCH = 128
_MOST_SCENES = 20_000


class Point(NamedTuple):
    """An event of ``EXAM_KINDS`` in a scene. ``detail`` and ``onset`` are shares of ranges."""

    scene: int
    kind: int
    level: int
    detail: float
    onset: float

    @property
    def harshness(self) -> float:
        return self.level / LEVELS


def within(parameter: Parameter, share: float) -> float:
    return parameter.mild + share * (parameter.severe - parameter.mild)


class Space:
    """``places`` (scenes, 2) ranks each scene's first speed and headway, from 0 to 1."""

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int) -> None:
        settings = config.settings(noisy=False, onboard=False)
        self._simulator = Simulator(dataset, settings, _BATCH, tracing=True)
        self._simulator.require_episodes()
        self._episodes = np.random.default_rng(seed).permutation(len(dataset.episodes))
        self._episodes = self._episodes[:_MOST_SCENES]
        starts = self._starts()
        traits = np.stack([starts["v_lon"], starts["gap"] / np.maximum(starts["v_lon"], 1.0)], 1)
        ranks = traits.argsort(axis=0, kind="stable").argsort(axis=0)
        self.places = (ranks + 0.5) / len(ranks)

    def __len__(self) -> int:
        return len(self._episodes)

    def scene(self, point: Point) -> Scene:
        episode_id = self._simulator.episode_ids[self._episodes[point.scene]]
        return Scene(episode_id, str(self._event(point)))

    def can_cast(self, points: Sequence[Point]) -> Array:
        """(points,) whether each kind has room around the recorded driver. No agent drives."""
        simulator, found = self._simulator, [np.zeros(0, bool)]
        for first in range(0, len(points), _BATCH):
            group = points[first : first + _BATCH]
            for index, point in enumerate(group):
                simulator.order_event(index, self._event(point))
            simulator.reset(self._episodes[[point.scene for point in group]], recorded_driver=True)
            simulator.stop_tracing()
            found.append(simulator.skip_to(np.ones(len(group), bool), ("onset", 1)))
        return np.concatenate(found)

    def _event(self, point: Point) -> Event:
        """As ``script._draw`` makes the exam's. The onset falls on one of the agent's steps."""
        simulator, kind = self._simulator, EXAM_KINDS[point.kind]
        episode, dt = simulator.episodes[self._episodes[point.scene]], simulator.dt
        road = simulator.dataset.carriageways[episode["road"]][1]
        track = road.tracks[episode["track"]]
        last = int(track["frames"]) - 1
        earliest, latest = onset_range(kind.warning, kind.lag, last * FRAME_TIME)
        onset = earliest + point.onset * (latest - earliest)
        step = max(math.floor(onset / dt), math.ceil(earliest / dt - 1e-9))
        row = road.by_track[track["start"] + min(round(step * dt * FRAME_RATE), last)]
        scale = severity_scale(kind.reference_speed, float(road.rows["v_lon"][row]))
        severity = within(kind.severity, point.harshness) * scale
        numbers = severity, within(kind.detail, point.detail), step * dt
        severity, detail, onset = (round(number, 2) + 0.0 for number in numbers)
        return Event(kind.code, severity, detail, onset)

    def _starts(self) -> Array:
        """(scenes,) the ``TRACE`` record of each one's first frame."""
        simulator, found = self._simulator, []
        for orders in np.array_split(self._episodes, math.ceil(len(self) / _BATCH)):
            simulator.reset(orders)
            found += [simulator.view(index).trace.copy() for index in range(len(orders))]
        return np.concatenate(found)
