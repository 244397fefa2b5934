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
_SLOWEST = 1.0  # m/s that a headway is reckoned with, so that a standing ego has one
_JUST_CAST = ("onset", 1)  # the moment at which it is known whether an event has room


class Point(NamedTuple):
    """An event in a scene."""

    scene: int  # its index in the space
    kind: int  # its index in EXAM_KINDS
    level: int  # of the severity, from 0 to LEVELS
    detail: float  # a share of the detail's range
    onset: float  # a share of the onset's range

    @property
    def harshness(self) -> float:
        """Return the severity as a share of its range."""
        return self.level / LEVELS


def within(parameter: Parameter, share: float) -> float:
    """Return the value at a share of the way from a parameter's mild end to its severe end."""
    return parameter.mild + share * (parameter.severe - parameter.mild)


class Space:
    """The scenes of a search, which the seed draws from a data set.

    Attributes:
        ranks: (scenes, 2) the rank of each one's first speed and headway, from 0 to 1.
    """

    def __init__(self, dataset: Dataset, config: EnvConfig, seed: int) -> None:
        settings = config.settings(noisy=False, onboard=False)
        self._simulator = Simulator(dataset, settings, _BATCH, tracing=True)
        self._simulator.require_episodes()
        shuffled = np.random.default_rng(seed).permutation(len(dataset.episodes))
        self._episodes = shuffled[:_MOST_SCENES]
        starts = self._starts()
        headways = starts["gap"] / np.maximum(starts["v_lon"], _SLOWEST)
        self.ranks = np.column_stack([_ranks(starts["v_lon"]), _ranks(headways)])

    def __len__(self) -> int:
        return len(self._episodes)

    def scene(self, point: Point) -> Scene:
        """Return a point as an episode's id and a hazard's string."""
        episode_id = self._simulator.episode_ids[self._episodes[point.scene]]
        return Scene(episode_id, str(self._event(point)))

    def can_cast(self, points: Sequence[Point]) -> list[bool]:
        """Return whether each point's event has room around the recorded driver.

        No agent drives.
        """
        simulator = self._simulator
        answers = []
        for first in range(0, len(points), _BATCH):
            group = points[first : first + _BATCH]
            for index, point in enumerate(group):
                simulator.order_event(index, self._event(point))
            simulator.reset(self._episodes[[point.scene for point in group]], recorded_driver=True)
            simulator.stop_tracing()
            answers += simulator.skip_to(np.ones(len(group), bool), _JUST_CAST).tolist()
        return answers

    def _event(self, point: Point) -> Event:
        """Return a point's event, made as the exam's are, with its onset at one of the steps."""
        kind = EXAM_KINDS[point.kind]
        dt = self._simulator.dt
        speeds = self._recorded_speeds(point.scene)
        last_frame = len(speeds) - 1

        earliest, latest = onset_range(kind.warning, kind.lag, last_frame * FRAME_TIME)
        wanted_onset = earliest + point.onset * (latest - earliest)
        earliest_step = math.ceil(earliest / dt - 1e-9)
        onset = max(math.floor(wanted_onset / dt), earliest_step) * dt

        speed = float(speeds[min(round(onset * FRAME_RATE), last_frame)])
        scale = severity_scale(kind.reference_speed, speed)
        severity = within(kind.severity, point.harshness) * scale
        detail = within(kind.detail, point.detail)
        return Event(kind.code, _rounded(severity), _rounded(detail), _rounded(onset))

    def _recorded_speeds(self, scene: int) -> Array:
        """Return (frames,) the speeds of a scene's recorded driver."""
        dataset = self._simulator.dataset
        episode = dataset.episodes[self._episodes[scene]]
        _, road = dataset.carriageways[episode["road"]]
        track = road.tracks[episode["track"]]
        rows = road.by_track[track["start"] : track["start"] + track["frames"]]
        return road.rows["v_lon"][rows]

    def _starts(self) -> Array:
        """Return (scenes,) the first frame of each one's trace."""
        starts = []
        for orders in np.array_split(self._episodes, math.ceil(len(self) / _BATCH)):
            self._simulator.reset(orders)
            starts += [self._simulator.view(index).trace.copy() for index in range(len(orders))]
        return np.concatenate(starts)


def _ranks(values: Array) -> Array:
    """Return each value's place among them all, from 0 to 1."""
    places = values.argsort(kind="stable").argsort()
    return (places + 0.5) / len(values)


def _rounded(value: float) -> float:
    """Round, so that a hazard's string holds the value exactly. Adding 0 turns -0 into 0."""
    return round(value, 2) + 0.0
