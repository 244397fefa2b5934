"""Runs whose scenes are all settled before any agent drives."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.analysis.clusters import clusters_of, has_enough_periods
from benchmarks.runner.agents import BASELINE
from benchmarks.runner.dispatch import RunTasks
from benchmarks.runner.episodes import COLUMNS, Scene
from benchmarks.runner.journal import Journal, failed_agents, read_episodes
from benchmarks.runner.resuming import Stored
from benchmarks.runner.run import Run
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
        own = self.scenes[0].hazard if self.scenes else None
        return parse_hazard(own or self.config.hazard).is_staged


class ConditionRun(Run):
    """Every agent drives every scene of each of ``conditions``."""

    format = 2
    columns: tuple[str, ...] = COLUMNS
    task_type = Task
    conditions: list[Condition]

    def agents_in(self, condition: Condition) -> list[str]:
        """The recorded driver never saw a staged event, so it is not scored on one."""
        specs = self.agents.specs.items()
        return [name for name, spec in specs if not (condition.staged and spec.is_human)]

    def tasks(self) -> Iterator[Task]:
        for condition in self.conditions:
            for agent in self.agents_in(condition):
                size = BATCH if agent in self.batched else _SCENES_PER_TASK
                for start in range(0, len(condition.scenes), size):
                    scenes = condition.scenes[start : start + size]
                    yield self.task_type(condition.name, condition.config, agent, scenes)

    def _matches(self, journal: Journal) -> dict[int, tuple[int, Task]]:
        """For each stored task, its number and task now. An agent's ``batched`` shifts those."""
        tasks, found = {}, dict[int, tuple[int, Task]]()
        for number, task in enumerate(self.tasks()):
            key = task.agent, task.condition, task.scenes[0].episode_id, len(task.scenes)
            tasks[key] = number, task
        for number in journal.offsets:
            first, *rest = journal.rows(number)
            key = first["agent"], first["condition"], first["episode_id"], 1 + len(rest)
            found |= {number: tasks[key]} if key in tasks else {}
        return found

    def stored(self, folder: Path, agent: str) -> Stored:
        matches = self._matches(journal := Journal(folder)).items()
        return [(task, journal.rows(old)) for old, (_, task) in matches if task.agent == agent]

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        matches = self._matches(journal := Journal(folder)).items()
        journal.keep({old: new for old, (new, task) in matches if task.agent in agents})

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        self.journal, tasks = Journal(folder), list(self.tasks())
        sizes, stored = [len(task.scenes) for task in tasks], set(self.journal.offsets)
        if reused := sum(sizes[number] for number in stored):
            say(f"Reusing {reused:,} of {sum(sizes):,} episodes", error=True)
        waiting = [item for item in enumerate(tasks) if item[0] not in stored]
        with progress_bar("Driving", sum(sizes), reused) as advance:
            for number, rows in run_tasks(waiting):
                self.journal.add(number, rows)
                advance(sizes[number])

    def tabulate(self, folder: Path) -> dict[str, Any]:
        """Write ``episodes.csv``, and return what summaries share.

        Sets ``times``, ``failed``, and ``table``, which also has each episode's tags and cluster.
        """
        self.times = self.journal.write_csv(folder / "episodes.csv", self.columns, self.agents.seed)
        self.table = read_episodes(folder / "episodes.csv")
        self.failed = failed_agents(self.table)
        working = [name for name in self.agents.specs if name not in self.failed]
        names = working or list(self.agents.specs)
        about = pd.DataFrame(
            {tag: self.dataset.tagged[tag] for tag in TAGS}, self.dataset.episode_ids
        )
        about["cluster"] = pd.Series(clusters_of(self.dataset))
        self.table = self.table.join(about.loc[self.table["episode_id"]].reset_index(drop=True))
        return {
            "baseline": BASELINE if BASELINE in names else names[0],
            "clusters": int(self.table["cluster"].nunique()),
            "clustered_by": "recording" if has_enough_periods(self.dataset) else "neighbours",
        }
