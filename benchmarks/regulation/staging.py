"""The regulation's cases as recordings on two lanes, for the kernel to replay.

They are made as they are needed, since all of them would take gigabytes.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.regulation.drivers import CC, CLEAR, CRASH, FSM, HIDDEN_CRASH, LENGTH, STEP, WIDTH
from benchmarks.regulation.grids import GRIDS, LANE, Case, cases_of, others_in, reference, travelled
from benchmarks.runner.episodes import EpisodeRunner, Rows
from benchmarks.runner.workers import Task
from controllers.adapters.policy import Policy
from highd_env.data.dataset import Dataset, episode_name
from highd_env.data.recording import (
    ELIGIBLE,
    FRAME_TIME,
    SYNTHETIC_LOCATION,
    TOO_SHORT,
    Carriageway,
    Recording,
    Vehicle,
)
from highd_env.support.arrays import Array


def episode_id_of(grid: str, index: int) -> str:
    """A grid is a recording, and each of its cases a vehicle with a road of its own."""
    return episode_name(GRIDS.index(grid) + 1, index + 1)


def case_of(episode_id: str) -> Case:
    grid, number = map(int, episode_id.split(":"))
    return cases_of(GRIDS[grid - 1])[number - 1]


def shown_model(case: Case) -> int:
    """The reference that is a case's recorded driver: FSM if it alone gets clear from CC's gap."""
    is_fsms = (
        case.other_kmh and reference(case, FSM).outcome == CLEAR != reference(case, CC).outcome
    )
    return FSM if is_fsms else CC


def stage(episode_ids: Iterable[str]) -> Dataset:
    roads: dict[int, list[Carriageway]] = {}
    for episode_id in sorted(set(episode_ids)):
        grid, number = map(int, episode_id.split(":"))
        roads.setdefault(grid, []).append(_road(case_of(episode_id), number))
    return Dataset([Recording(n, SYNTHETIC_LOCATION, math.inf, tuple(x)) for n, x in roads.items()])


def _road(case: Case, number: int) -> Carriageway:
    speeds = reference(case, shown_model(case)).speeds
    ego = np.zeros((len(speeds), 6))
    ego[:, 0], ego[:, 1], ego[1:, 2] = travelled(speeds), speeds, np.diff(speeds) / STEP
    vehicles = [Vehicle(number, 1, LENGTH, WIDTH, False, _frames(ego))]
    for index, (states, length) in enumerate(others_in(case), 1):
        vehicles.append(Vehicle(number + index, 1, length, WIDTH, False, _frames(states)))
    road = Carriageway.from_vehicles(LANE * np.arange(3), vehicles)
    road.tracks["status"] = np.where(road.tracks["id"] == number, ELIGIBLE, TOO_SHORT)
    return replace(road, end=math.inf)


def _frames(states: Array) -> Array:
    """From the regulation's steps to the kernel's frames, with the ego in the right lane."""
    steps = STEP * np.arange(len(states))
    times = np.arange(0, steps[-1], FRAME_TIME)
    frames = np.column_stack([np.interp(times, steps, column) for column in states.T])
    frames[:, 3] += LANE / 2
    return frames


class CaseTask(Task):
    """Its rows also have each case's parameters, and who crashes in it."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        staged = stage(scene.episode_id for scene in self.scenes)
        own = EpisodeRunner(staged, self.config, runner.seed, len(self.scenes))
        return [row | _verdicts(row) for row in super().run(own, policy)]


def _verdicts(row: dict[str, Any]) -> dict[str, Any]:
    case = case_of(row["episode_id"])
    cc, fsm = (reference(case, model).outcome for model in (CC, FSM))
    return case._asdict() | {
        "cc_gap0_m": None if case.other_kmh else others_in(case)[0].states[0, 0] - LENGTH,
        "crash": int(row["outcome"] != "completed"),
        "cc_crash": int(cc == CRASH),
        "fsm_crash": int(fsm == CRASH),
        "cc_crash_hidden": int(cc == HIDDEN_CRASH),
    }
