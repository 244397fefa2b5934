"""The function behind ``highd evaluate``."""

import json
import tempfile
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

from benchmarks.evaluation.plan import Agents, PathArgument, Plan, make_cast, make_plan
from benchmarks.evaluation.store import Journal, read_episodes
from benchmarks.evaluation.summary import summarise
from benchmarks.evaluation.workers import Worker, run_tasks
from benchmarks.report.terminal import say
from benchmarks.run_folder import claim_folder
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument, load_dataset
from highd_env.errors import InputError, require_count
from highd_env.files import write_text
from highd_env.progress import progress_bar

DEFAULT_AGENTS = ("scmpc", "idm", "human")


def evaluate(
    agents: Agents = DEFAULT_AGENTS,
    *,
    data: DataArgument = None,
    recordings: RecordingsArgument = None,
    split: str = "all",
    episodes: int | str = 200,
    suite: bool = False,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    out: PathArgument | None = None,
    backend: str = "fast",
    filter_file: PathArgument | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Drive the same episodes with every agent, and return what ``summary.json`` holds.

    Args:
        agents: Names as for ``make_policy``, ``"human"``, or callables; or a mapping from a name
            of your choice to any of these.
        data, recordings, split: As for ``HighD-v0``.
        episodes: How many to draw for each condition, or ``"all"``.
        suite: Run replay, reactive traffic, and a ladder of severities for each hazard.
        seed: Fixes the choice of episodes, the hazards and the sensor noise.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, to use in their place.
        out: A folder for ``episodes.csv``, ``summary.json`` and ``report.html``. The same call
            resumes a run in it. With None, nothing is kept.
        backend, filter_file: For the SCMPCs: the solver, and parameters from ``highd fit``.
        **settings: The environment's ``dt``, ``traffic``, ``hazard``, ``limits``, ``reward``
            and ``noise``.
    """
    require_count("workers", workers)
    config = EnvConfig(**settings)
    cast = make_cast(agents, load_dataset(data, recordings, split), seed, backend, filter_file)
    plan = make_plan(cast, config, episodes, suite=suite)
    if out is not None:
        return run_benchmark(plan, Path(out).expanduser(), workers, scheduler)
    with tempfile.TemporaryDirectory() as folder:
        return run_benchmark(plan, Path(folder), workers, scheduler, report=False)


def run_benchmark(
    plan: Plan, folder: Path, workers: int, scheduler: str | None, *, report: bool = True
) -> dict[str, Any]:
    """Run the tasks that the folder's journal lacks, and then write the results."""
    with claim_folder(folder, plan.identity(), plan.cast.dataset):
        journal = Journal(folder)
        _require_same_behaviour(plan, journal, folder)
        sizes = [len(task.episode_ids) for task in plan.tasks()]
        reused = sum(sizes[number] for number in journal.offsets)
        if reused:
            say(f"Reusing {reused:,} of {sum(sizes):,} episodes from {folder}", error=True)
        waiting = (item for item in enumerate(plan.tasks()) if item[0] not in journal.offsets)
        with (
            progress_bar("Driving", sum(sizes), reused) as advance,
            closing(run_tasks(plan.cast, waiting, workers, scheduler)) as results,
        ):
            for number, rows in results:
                journal.add(number, rows)
                advance(len(rows))

        times = journal.write_csv(folder / "episodes.csv")
        table = read_episodes(folder / "episodes.csv")
        text = json.dumps(summarise(plan, table, times), indent=1, allow_nan=False)
        write_text(folder / "summary.json", text)
        summary: dict[str, Any] = json.loads(text)
        if report:
            from benchmarks.report.page import write_report  # spares workers matplotlib

            write_report(folder / "report.html", plan, summary, table)
    return summary


def _require_same_behaviour(plan: Plan, journal: Journal, folder: Path) -> None:
    """Drive one stored episode of each agent again.

    An agent can change in ways that no file shows, such as through weights that it loads.
    """
    worker, checked = Worker(plan.cast), set()

    def differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
        return any(abs(one[key] - other[key]) > 1e-3 for key in ("distance", "return"))

    for number, task in enumerate(plan.tasks()):
        if number in journal.offsets and task.agent not in checked:
            checked.add(task.agent)
            stored = journal.rows(number)[0]
            once, twice = worker(task._replace(episode_ids=task.episode_ids[:1] * 2))
            if differ(once, twice):
                warnings.warn(
                    f"{task.agent} is random, so a change in it would go unseen", stacklevel=1
                )
            elif differ(once, stored):
                raise InputError(
                    f"out: {folder} holds a different run: {task.agent} drove episode "
                    f"{stored['episode_id']} differently then. Choose a new folder with --out"
                )
