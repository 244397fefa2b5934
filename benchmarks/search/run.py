"""The function behind ``highd stress``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner.agents import BASELINE, Agents
from benchmarks.runner.dispatch import RunTasks
from benchmarks.runner.episodes import COLUMNS, Scene
from benchmarks.runner.journal import Journal
from benchmarks.runner.options import RunOptions, takes_options
from benchmarks.runner.resuming import Stored
from benchmarks.runner.run import LABEL_COLUMNS, Run
from benchmarks.search.log import SearchLog
from benchmarks.search.methods import METHODS
from benchmarks.search.page import write_report
from benchmarks.search.space import Space
from benchmarks.search.summary import summarise
from benchmarks.search.trial import Trial
from benchmarks.support.terminal import say
from controllers.registry import AgentSpec
from highd_env.errors import InputError, require_choice, require_count
from highd_env.support.progress import progress_bar

_COLUMNS = (*COLUMNS, "harshness", "verdict", "clearance", *LABEL_COLUMNS)
_NO_RATE = "A search gives no failure rate: it goes wherever crashes are. highd score gives one."


@takes_options("source", "episode", "running", "trajectories")
def stress(
    agent: Agents,
    *,
    budget: int = 1000,
    baseline: bool = True,
    method: str = "search",
    **options: Any,
) -> dict[str, Any]:
    """Search for the mildest avoidable events that make an agent crash, and return the summary.

    Args:
        agent: One, as for ``evaluate``.
        budget: The agent's episodes.
        baseline: Whether ``scmpc`` is searched too, with as many episodes of its own.
        method: ``"search"``, or ``"random"`` for uniform draws from the same ranges.
        **options: Those of ``evaluate``, but for ``traffic`` and ``hazard``.
    """
    search = Search(agent, RunOptions.for_own_events(options), budget, baseline, method)
    return search.complete(options.get("out"))


class Search(Run):
    """A run whose agents are the one that is stressed, and then perhaps the baseline."""

    command = "stress"
    format = 2

    def __init__(
        self, agent: Agents, options: RunOptions, budget: int, baseline: bool, method: str
    ) -> None:
        require_count("budget", budget)
        require_choice("method", method, METHODS)
        if options.metrics or options.traces:
            raise InputError("stress takes no metrics and writes no traces; use evaluate on a case")
        super().__init__(agent, replace(options, traffic="reactive"))
        if len(self.agents.specs) > 1:
            raise InputError(f"agent: stress takes one, not {len(self.agents.specs)}")
        if self.agents.has_human:
            raise InputError("agent: human cannot be stressed, since it never saw the events")
        self.size = {"budget": int(budget), "method": method}
        self.notes.insert(0, _NO_RATE)
        if any(vars(self.config.noise).values()) or self.config.sensors != "exact":
            self.notes.append(
                "with sensor noise, a case repeats only under the seed in its row of episodes.csv"
            )
        if baseline and AgentSpec(BASELINE) not in self.agents.specs.values():
            self.agents, _ = self.agents.with_baseline()
        self._space = Space(self.dataset, self.config, self.agents.seed)
        self._logs: list[SearchLog] = []

    def _places(self, folder: Path) -> dict[str, Path]:
        """Return the folder of each agent's journal, which is made if need be."""
        places = dict(zip(self.agents.specs, (folder, folder / "baseline"), strict=False))
        for place in places.values():
            place.mkdir(exist_ok=True)
        return places

    def stored(self, folder: Path, agent: str) -> Stored:
        stored: Stored = []
        for row in Journal(self._places(folder)[agent]):
            scene = Scene(row["episode_id"], row["hazard"])
            stored.append((Trial("", self.config, agent, [scene]), [row]))
        return stored

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        for agent, place in self._places(folder).items():
            if agent not in agents:
                Journal(place).keep({})

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        budget = self.size["budget"]
        method = METHODS[self.size["method"]]
        self._logs = []
        for agent, place in self._places(folder).items():
            log = SearchLog(self.agents, agent, self._space, place, budget)
            self._logs.append(log)
            if log.journal.offsets:
                say(f"Reusing the stored episodes of {agent}", error=True)
            label = "Searching the baseline" if agent == BASELINE else "Searching"
            with progress_bar(label, budget) as advance:
                drive = partial(log.drive, run_tasks, advance)
                method(log, drive, np.random.default_rng(self.agents.seed))
            log.journal.write_csv(place / "episodes.csv", _COLUMNS, self.completed)

    def summarise(self, folder: Path) -> dict[str, Any]:
        return summarise(*self._logs)

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        write_report(self, self._logs[0], folder, summary)
