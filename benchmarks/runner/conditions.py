"""Runs whose scenes are all settled before any agent drives."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.analysis.clusters import has_enough_periods
from benchmarks.runner import traces
from benchmarks.runner.agents import BASELINE, Agents
from benchmarks.runner.dispatch import Numbered, RunTasks
from benchmarks.runner.episodes import COLUMNS, Scene
from benchmarks.runner.journal import Journal, failed_agents, read_episodes
from benchmarks.runner.options import RunOptions
from benchmarks.runner.own_metrics import OwnMetrics
from benchmarks.runner.resuming import Stored, of_first_egos
from benchmarks.runner.run import LABEL_COLUMNS, Run
from benchmarks.runner.teams import TEAM_COLUMNS
from benchmarks.runner.workers import BATCH, Task
from benchmarks.support.terminal import say
from highd_env.config import EnvConfig
from highd_env.data.tags import TAGS
from highd_env.sim.hazards.catalogue import parse_hazard
from highd_env.support.progress import progress_bar

_SCENES_PER_TASK = 16


class Condition(NamedTuple):
    """One kind of traffic or hazard, the scenes driven in it, and how many episodes can host it."""

    name: str
    config: EnvConfig
    scenes: list[Scene]
    hosts: int

    @property
    def staged(self) -> bool:
        """Whether its scenes have events that the recorded drivers never saw."""
        own_hazard = self.scenes[0].hazard if self.scenes else None
        return parse_hazard(own_hazard or self.config.hazard).is_staged


class ConditionRun(Run):
    """Every agent drives every scene of each of ``conditions``.

    Attributes:
        columns: Those of ``episodes.csv`` that the journal has.
        case_columns: Those of ``cases.csv``, if the command writes one.
    """

    format = 2
    columns: tuple[str, ...] = COLUMNS
    case_columns: Sequence[str] = ()
    task_type = Task
    conditions: list[Condition]

    def __init__(self, agents: Agents, options: RunOptions) -> None:
        super().__init__(agents, options)
        if self.agents.egos > 1:
            self.columns += TEAM_COLUMNS
        # Only now, since an agent whose module has been imported gets no process of its own.
        taken = (*self.columns, *self.case_columns, *LABEL_COLUMNS, *TAGS, "family")
        self.metrics = OwnMetrics(options.metrics, taken)
        self._is_traced = bool(options.traces or self.metrics.functions)

    def agents_in(self, condition: Condition) -> list[str]:
        """Return who drives in a condition. The recorded driver is not scored on staged events."""
        if condition.staged:
            return [name for name, spec in self.agents.specs.items() if not spec.is_human]
        return list(self.agents.specs)

    def tasks(self) -> Iterator[Task]:
        """Yield all the run's tasks, in the order that gives them their numbers."""
        for condition in self.conditions:
            for agent in self.agents_in(condition):
                size = BATCH if agent in self.batched else _SCENES_PER_TASK
                for start in range(0, len(condition.scenes), size):
                    scenes = condition.scenes[start : start + size]
                    yield self.task_type(
                        condition.name, condition.config, agent, scenes, self._is_traced
                    )

    def _matches(self, journal: Journal) -> dict[int, Numbered]:
        """Return each stored task's number and task now, by its stored number.

        The numbers shift when an agent begins or ceases to take batches.
        """
        tasks = {}
        for number, task in enumerate(self.tasks()):
            key = task.agent, task.condition, task.scenes[0].episode_id, len(task.scenes)
            tasks[key] = number, task
        matches = {}
        for stored_number in journal.offsets:
            rows = of_first_egos(journal.rows(stored_number))
            key = rows[0]["agent"], rows[0]["condition"], rows[0]["episode_id"], len(rows)
            if key in tasks:
                matches[stored_number] = tasks[key]
        return matches

    def stored(self, folder: Path, agent: str) -> Stored:
        journal = Journal(folder)
        stored = []
        for stored_number, (_, task) in self._matches(journal).items():
            if task.agent == agent:
                stored.append((task, journal.rows(stored_number)))
        return stored

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        journal = Journal(folder)
        new_numbers = {}
        for stored_number, (number, task) in self._matches(journal).items():
            if task.agent in agents:
                new_numbers[stored_number] = number
        journal.keep(new_numbers)

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        self.journal = Journal(folder)
        tasks = list(self.tasks())
        stored = set(self.journal.traced if self._is_traced else self.journal.offsets)
        total = sum(len(task.scenes) for task in tasks)
        reused = sum(len(tasks[number].scenes) for number in stored)
        if reused:
            say(f"Reusing {reused:,} of {total:,} episodes", error=True)
        waiting = [(number, task) for number, task in enumerate(tasks) if number not in stored]
        with progress_bar("Driving", total, reused) as advance:
            for number, rows in run_tasks(waiting):
                self.journal.add(number, rows)
                advance(len(tasks[number].scenes))

    def completed(self, row: dict[str, Any]) -> dict[str, Any]:
        return super().completed(row) | self.metrics.measure(row)

    @property
    def needs_mending(self) -> bool:
        return bool(self.metrics.notes())

    def write_episodes(self, folder: Path) -> pd.DataFrame:
        """Write ``episodes.csv`` and any traces, set ``times``, and return the table."""
        if self.options.traces:
            traces.write_traces(folder / traces.FILE, self.journal.with_traces())
        path = folder / "episodes.csv"
        columns = (*self.columns, *LABEL_COLUMNS, *self.metrics.functions)
        self.times = self.journal.write_csv(path, columns, self.completed)
        self.notes += self.metrics.notes()
        return read_episodes(path)

    def tabulate(self, folder: Path) -> dict[str, Any]:
        """Write ``episodes.csv``, and return the keys that summaries share.

        This sets ``failed``, and ``table``, which also has a column for each tag.
        """
        rows = self.write_episodes(folder)
        has_tag = rows["tags"].astype(str).str.get_dummies(",").reindex(columns=TAGS, fill_value=0)
        self.table = rows.join(has_tag.astype(bool))
        self.failed = failed_agents(rows)
        return {
            "baseline": self._baseline(),
            "clusters": int(self.table["cluster"].nunique()),
            "clustered_by": "recording" if has_enough_periods(self.dataset) else "neighbours",
        }

    def _baseline(self) -> str:
        """Return ``scmpc``, or else the first agent, but one that always failed only if all did."""
        working = [name for name in self.agents.specs if name not in self.failed]
        candidates = working or list(self.agents.specs)
        return BASELINE if BASELINE in candidates else candidates[0]
