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
from benchmarks.runner.run import Run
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

_COLUMNS = (*COLUMNS, "harshness", "verdict", "clearance")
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
    """Search for the mildest avoidable events that make an agent crash. Returns the summary.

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
    """Its agents are the one that is stressed, and then perhaps the baseline."""

    command, format = "stress", 2

    def __init__(
        self, agent: Agents, options: RunOptions, budget: int, baseline: bool, method: str
    ) -> None:
        require_count("budget", budget)
        require_choice("method", method, METHODS)
        super().__init__(agent, replace(options, traffic="reactive"))
        if len(self.agents.specs) > 1:
            raise InputError(f"agent: stress takes one, not {len(self.agents.specs)}")
        if self.agents.has_human:
            raise InputError("agent: human cannot be stressed, since it never saw the events")
        self.size, self.notes = {"budget": int(budget), "method": method}, [_NO_RATE, *self.notes]
        if any(vars(self.config.noise).values()) or self.config.sensors != "exact":
            self.notes.append(
                "with sensor noise, a case repeats only under the seed in its row of episodes.csv"
            )
        if baseline and AgentSpec(BASELINE) not in self.agents.specs.values():
            self.agents = self.agents.with_baseline()[0]
        self._space = Space(self.dataset, self.config, self.agents.seed)

    def _places(self, folder: Path) -> dict[str, Path]:
        places = dict(zip(self.agents.specs, (folder, folder / "baseline"), strict=False))
        for place in places.values():
            place.mkdir(exist_ok=True)
        return places

    def stored(self, folder: Path, agent: str) -> Stored:
        return [
            (Trial("", self.config, agent, [Scene(row["episode_id"], row["hazard"])]), [row])
            for row in Journal(self._places(folder)[agent])
        ]

    def keep_only(self, folder: Path, agents: set[str]) -> None:
        for agent, place in self._places(folder).items():
            if agent not in agents:
                Journal(place).keep({})

    def drive(self, folder: Path, run_tasks: RunTasks) -> None:
        self._logs, budget = list[SearchLog](), self.size["budget"]
        for agent, place in self._places(folder).items():
            self._logs.append(log := SearchLog(self.agents, agent, self._space, place, budget))
            if log.journal.offsets:
                say(f"Reusing the stored episodes of {agent}", error=True)
            with progress_bar(
                "Searching" + " the baseline" * (agent == BASELINE), budget
            ) as advance:
                drive = partial(log.drive, run_tasks, advance)
                METHODS[self.size["method"]](log, drive, np.random.default_rng(self.agents.seed))
            log.journal.write_csv(place / "episodes.csv", _COLUMNS)

    def summarise(self, folder: Path) -> dict[str, Any]:
        return summarise(*self._logs)

    def write_page(self, folder: Path, summary: dict[str, Any]) -> None:
        write_report(self, self._logs[0], folder, summary)
