"""One agent's budget, and what it has bought so far."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.dispatch import RunTasks
from benchmarks.runner.episodes import Rows
from benchmarks.runner.journal import Journal
from benchmarks.search.space import Point, Space
from benchmarks.search.trial import CASE, Trial
from highd_env.errors import InputError

_SCENES_PER_TASK = 6


class SearchLog:
    """Drives a round of points at a time, or reads it from the folder's journal.

    A search depends on nothing but its seed and these rows. So it resumes by starting again, and
    asks for the same rounds.

    Attributes:
        tried: Each point so far, with its row.
        cases: The mildest of those for each scene and kind that has one.
    """

    def __init__(
        self, agents: AgentSet, agent: str, space: Space, folder: Path, budget: int
    ) -> None:
        self.agent, self.space, self.budget, self.journal = agent, space, budget, Journal(folder)
        self._agents, self._folder, self._tasks = agents, folder, 0
        self.tried: list[tuple[Point, dict[str, Any]]] = []
        self.cases: dict[tuple[int, int], tuple[Point, dict[str, Any]]] = {}

    @property
    def left(self) -> int:
        return self.budget - len(self.tried)

    def drive(
        self, run: RunTasks, advance: Callable[[int], None], phase: str, points: Sequence[Point]
    ) -> Rows:
        """A row for each point, as far as the budget goes."""
        points, groups, trials = points[: self.left], {}, {}
        for first in range(0, len(points), _SCENES_PER_TASK):
            group = groups[self._tasks] = points[first : first + _SCENES_PER_TASK]
            scenes = list(map(self.space.scene, group))
            trials[self._tasks] = Trial(phase, self._agents.config, self.agent, scenes)
            self._tasks += 1
        stored = {n: trial for n, trial in trials.items() if n in self.journal.offsets}
        self._require_same_search(stored)
        advance(sum(len(trial.scenes) for trial in stored.values()))
        for number, rows in run(item for item in trials.items() if item[0] not in stored):
            pairs = zip(groups[number], rows, strict=True)
            self.journal.add(number, [row | {"harshness": point.harshness} for point, row in pairs])
            advance(len(rows))
        rows = [row for number in trials for row in self.journal.rows(number)]
        for point, row in zip(points, rows, strict=True):
            self._enter(point, row)
        return rows

    def _enter(self, point: Point, row: dict[str, Any]) -> None:
        row.pop("time_bins", None)
        self.tried.append((point, row))
        known = self.cases.get(key := (point.scene, point.kind))
        if row["verdict"] == CASE and (known is None or point.level < known[0].level):
            self.cases[key] = point, row

    def _require_same_search(self, stored: dict[int, Trial]) -> None:
        for number, trial in stored.items():
            driven = [(row["episode_id"], row["hazard"]) for row in self.journal.rows(number)]
            if driven != trial.scenes:
                raise InputError(
                    f"out: {self._folder} holds a search that took another course, as under "
                    "other versions of highd-env or scipy. Choose a new folder with --out"
                )
