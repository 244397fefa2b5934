"""The function behind ``highd stress``."""

import functools
import json
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner.dispatch import Crew, RunTasks
from benchmarks.runner.episodes import COLUMNS, HUMAN
from benchmarks.runner.guards import TIMEOUT
from benchmarks.runner.plan import BASELINE, Agents, Cast, PathArgument, check_agents, make_cast
from benchmarks.search.log import Ledger
from benchmarks.search.methods import METHODS
from benchmarks.search.space import Space
from benchmarks.search.summary import NO_RATE, describe_cases, describe_ranges, describe_search
from benchmarks.support.folders import claim_folder
from benchmarks.support.provenance import describe_data, versions
from benchmarks.support.terminal import say
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument, load_dataset
from highd_env.errors import InputError, require_choice, require_count
from highd_env.support.files import write_text
from highd_env.support.progress import progress_bar

FORMAT = 1
SEARCH_COLUMNS = ("harshness", "verdict", "clearance")


def stress(
    agent: Agents,
    *,
    budget: int = 1000,
    baseline: bool = True,
    method: str = "search",
    data: DataArgument = None,
    recordings: RecordingsArgument = None,
    split: str = "all",
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    timeout: float = TIMEOUT,
    out: PathArgument | None = None,
    backend: str = "fast",
    filter_file: PathArgument | None = None,
    trajectories: bool = True,
    **settings: Any,
) -> dict[str, Any]:
    """Search for the mildest avoidable events that make an agent crash. Returns the summary.

    Args:
        agent: One, as for ``evaluate``.
        budget: The agent's episodes.
        baseline: Whether ``scmpc`` is searched too, with as many episodes of its own.
        method: ``"search"``, or ``"random"`` for uniform draws from the same ranges.
        **settings: The environment's ``dt``, ``limits`` and ``noise``.

    The other arguments are those of ``evaluate``.
    """
    crew = Crew(workers, scheduler)
    if fixed := {"traffic", "hazard"} & set(settings):
        raise InputError(f"{fixed.pop()}: the search sets its own traffic and hazards")
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agent, dataset, seed, backend, filter_file, timeout)
    search = plan_search(cast, EnvConfig(**settings), budget, method, baseline=baseline)
    return run_search(search, out, crew, trajectories=trajectories)


@dataclass(frozen=True)
class Search:
    """A run of ``highd stress``. The cast has the agent, and then perhaps the baseline."""

    cast: Cast
    config: EnvConfig
    budget: int
    method: str
    notes: list[str]

    def configuration(self) -> dict[str, Any]:
        return self.cast.configuration(self.config, budget=self.budget, method=self.method)

    def identity(self) -> dict[str, Any]:
        return {"command": "stress", "format": FORMAT} | self.configuration() | self.cast.identity()


def plan_search(
    cast: Cast, config: EnvConfig, budget: int, method: str, *, baseline: bool
) -> Search:
    require_count("budget", budget)
    require_choice("method", method, METHODS)
    if len(cast.agents) > 1:
        raise InputError(f"agent: stress takes one, not {len(cast.agents)}")
    if HUMAN in cast.agents.values():
        raise InputError("agent: human cannot be stressed, since it never saw the events")
    config = replace(config, traffic="reactive")
    notes = check_agents(cast, config)[0]
    if any(vars(config.noise).values()):
        notes.append("with sensor noise, a case repeats only in `highd render` with this seed")
    if baseline and BASELINE not in cast.agents.values():
        name = "baseline" if BASELINE in cast.agents else BASELINE
        cast = replace(cast, agents=cast.agents | {name: BASELINE})
    return Search(cast, config, int(budget), method, notes)


def run_search(
    search: Search, out: PathArgument | None, crew: Crew, *, trajectories: bool = True
) -> dict[str, Any]:
    """Drive what the folder lacks, and write its results. Without a folder, nothing is kept."""
    search = replace(search, cast=(cast := crew.adopt(search.cast)))
    space = Space(cast.dataset, search.config, cast.seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out).expanduser()
        with claim_folder(folder, search.identity(), cast.dataset):
            with crew.at_work(cast) as run:
                places = zip(cast.agents, (folder, folder / "baseline"), strict=False)
                ledgers = [_spend(search, space, run, agent, place) for agent, place in places]
            text = json.dumps(_summarise(search, ledgers), indent=1, allow_nan=False)
            write_text(folder / "summary.json", text)
            summary: dict[str, Any] = json.loads(text)
            if out is not None:
                from benchmarks.search.page import write_report  # workers have no use for it

                write_report(folder, search.cast, search.config, summary, ledgers[0], trajectories)
            return summary


def _spend(search: Search, space: Space, run: RunTasks, agent: str, folder: Path) -> Ledger:
    folder.mkdir(exist_ok=True)
    ledger = Ledger(search.cast, search.config, agent, space, folder, search.budget)
    if ledger.journal.offsets:
        say(f"Reusing the stored episodes of {agent}", error=True)
    with progress_bar(
        "Searching" + " the baseline" * (agent == BASELINE), search.budget
    ) as advance:
        drive = functools.partial(ledger.drive, run, advance)
        METHODS[search.method](ledger, drive, np.random.default_rng(search.cast.seed))
    ledger.journal.write_csv(folder / "episodes.csv", COLUMNS + SEARCH_COLUMNS)
    return ledger


def _summarise(search: Search, ledgers: list[Ledger]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "command": "stress",
        "configuration": search.configuration(),
        "versions": versions(),
        "data": describe_data(search.cast.dataset),
        "notes": [NO_RATE, *search.notes],
        "agent": ledgers[0].agent,
        "baseline": ledgers[1].agent if ledgers[1:] else None,
        "ranges": describe_ranges(),
        "agents": {ledger.agent: describe_search(ledger) for ledger in ledgers},
        "cases": describe_cases(ledgers[0]),
    }
