"""One agent's budget, and what it has bought so far."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.dispatch import RunTasks
from benchmarks.runner.episodes import Rows
from benchmarks.runner.journal import Journal
from benchmarks.search.space import Point, Space
from benchmarks.search.trial import CASE, Trial
from highd_env.errors import InputError

_SCENES_PER_TASK = 6


class Attempt(NamedTuple):
    """A point that has been driven, and its row."""

    point: Point
    row: dict[str, Any]


class SearchLog:
    """Drives a round of points at a time, or reads it from the folder's journal.

    A search depends on nothing but its seed and these rows. So it resumes by starting again, and
    asks for the same rounds.

    Attributes:
        tried: Every attempt so far.
        cases: The mildest case for each scene and kind that has one.
    """

    def __init__(
        self, agents: AgentSet, agent: str, space: Space, folder: Path, budget: int
    ) -> None:
        self.agent = agent
        self.space = space
        self.budget = budget
        self.journal = Journal(folder)
        self.tried: list[Attempt] = []
        self.cases: dict[tuple[int, int], Attempt] = {}
        self._config = agents.config
        self._folder = folder
        self._next_task = 0

    @property
    def left(self) -> int:
        """Return how many episodes the budget still has."""
        return self.budget - len(self.tried)

    def drive(
        self, run: RunTasks, advance: Callable[[int], None], phase: str, points: Sequence[Point]
    ) -> Rows:
        """Return a row for each point, as far as the budget goes.

        ``advance`` is told how many more episodes are done.
        """
        points = points[: self.left]
        tasks = self._split_into_tasks(points)
        waiting = []
        for number, own_points in tasks.items():
            scenes = [self.space.scene(point) for point in own_points]
            trial = Trial(phase, self._config, self.agent, scenes)
            if number in self.journal.offsets:
                self._require_same_scenes(number, trial)
                advance(len(scenes))
            else:
                waiting.append((number, trial))
        for number, new_rows in run(waiting):
            for point, row in zip(tasks[number], new_rows, strict=True):
                row["harshness"] = point.harshness
            self.journal.add(number, new_rows)
            advance(len(new_rows))

        # All rows are read from the journal, so that a resumed search sees the same rounding.
        rows = []
        for number in tasks:
            rows += self.journal.rows(number)
        for point, row in zip(points, rows, strict=True):
            self._enter(Attempt(point, row))
        return rows

    def _split_into_tasks(self, points: Sequence[Point]) -> dict[int, Sequence[Point]]:
        """Return the points of each new task, by its number in the journal."""
        tasks = {}
        for first in range(0, len(points), _SCENES_PER_TASK):
            tasks[self._next_task] = points[first : first + _SCENES_PER_TASK]
            self._next_task += 1
        return tasks

    def _enter(self, attempt: Attempt) -> None:
        attempt.row.pop("time_bins", None)  # they take memory, and a search has no use for them
        self.tried.append(attempt)
        if attempt.row["verdict"] != CASE:
            return
        key = (attempt.point.scene, attempt.point.kind)
        if key not in self.cases or attempt.point.level < self.cases[key].point.level:
            self.cases[key] = attempt

    def _require_same_scenes(self, number: int, trial: Trial) -> None:
        driven = [(row["episode_id"], row["hazard"]) for row in self.journal.rows(number)]
        if driven != trial.scenes:
            raise InputError(
                f"out: {self._folder} holds a search that took another course, as under "
                "other versions of highd-env or scipy. Choose a new folder with --out"
            )
