"""The course of every run: check the agents, claim a folder, drive what it lacks, and publish."""

import json
import tempfile
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.runner.agents import Agents, AgentSet
from benchmarks.runner.dispatch import RunTasks, dispatching
from benchmarks.runner.journal import Journal
from benchmarks.runner.options import PathArgument, RunOptions
from benchmarks.runner.workers import Task, Worker
from benchmarks.support.folders import claim_folder
from benchmarks.support.provenance import describe_data, versions
from highd_env.errors import InputError
from highd_env.support.files import write_text


class Run:
    """A command subclasses it, and says what to ``drive`` and how to ``summarise`` that.

    Attributes:
        size: The command's own options, which say how much is driven.
        batched: The agents that take batches of observations.
    """

    command: str
    format: int

    def __init__(self, agents: Agents, options: RunOptions) -> None:
        self.options, self.agents = options, AgentSet(agents, options)
        self.dataset, self.config = self.agents.dataset, self.agents.config
        policies = {name: self.agents.policy(name) for name in self.agents.specs}
        self.batched = {name for name, own in policies.items() if own is None or own.batched}
        self.notes, self.size = self.agents.notes(), dict[str, Any]()
        if options.is_parallel:
            self.agents.isolate()

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        raise NotImplementedError

    def summarise(self, folder: Path) -> dict[str, Any]:
        """The command's own part of ``summary.json``."""
        raise NotImplementedError

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        raise NotImplementedError

    def configuration(self) -> dict[str, Any]:
        scmpc = self.agents.scmpc_options.items()
        return {
            "agents": list(self.agents.specs),
            **self.size,
            "seed": self.agents.seed,
            **self.config.plain(),
            "scmpc": {name: x.identity() if name == "filter" else x for name, x in scmpc},
        }

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Equal for two runs exactly if one may go on from the other's results."""
        return {
            "command": self.command,
            "format": self.format,
            **self.configuration(),
            "data": self.dataset.fingerprint,
            "definitions": {name: self.agents.definition(name) for name in self.agents.specs},
        }

    def complete(self, out: PathArgument | None) -> dict[str, Any]:
        """Drive what ``out`` lacks, and write its results. Without a folder, nothing is kept."""
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch if out is None else out).expanduser()
            with claim_folder(folder, self.identity, self.dataset):
                with dispatching(self.agents, self.options) as run_tasks:
                    self.drive(folder, run_tasks)
                return self.publish(folder, page=out is not None)

    def publish(self, folder: Path, *, page: bool) -> dict[str, Any]:
        header = {
            "format": self.format,
            "command": self.command,
            "configuration": self.configuration(),
            "versions": versions(),
            "data": describe_data(self.dataset),
            "notes": self.notes,
        }
        text = json.dumps(header | self.summarise(folder), indent=1, allow_nan=False)
        write_text(folder / "summary.json", text)
        summary: dict[str, Any] = json.loads(text)
        if page:
            self.write_page(folder, summary)
        return summary


def require_same_behaviour(
    agents: AgentSet, tasks: Sequence[Task], journal: Journal, folder: Path
) -> None:
    """Drive one stored episode of each agent and condition again.

    An agent can change in ways that no file shows, such as through weights that it loads.
    """
    worker, checked = Worker(agents), set()

    def differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
        return any(abs(one[key] - other[key]) > 1e-3 for key in ("distance", "return"))

    for number, task in enumerate(tasks):
        if number in journal.offsets and (task.agent, task.condition) not in checked:
            checked.add((task.agent, task.condition))
            # An episode that ended in an error may take the whole time limit again.
            pairs = zip(task.scenes, journal.rows(number), strict=True)
            scene, stored = min(pairs, key=lambda pair: bool(pair[1]["error"]))
            once, twice = worker(task._replace(scenes=[scene, scene]))
            if differ(once, twice):
                warnings.warn(
                    f"{task.agent} is random, so a change in it would go unseen", stacklevel=1
                )
            elif differ(once, stored):
                raise InputError(
                    f"out: {folder} holds a different run: {task.agent} drove episode "
                    f"{stored['episode_id']} differently then. Choose a new folder with --out"
                )
