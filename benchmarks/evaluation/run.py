"""The runner that all benchmarks share, and the function behind ``highd evaluate``."""

import json
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.evaluation.summary import summarise
from benchmarks.runner.dispatch import Crew
from benchmarks.runner.episodes import HUMAN
from benchmarks.runner.guards import TIMEOUT
from benchmarks.runner.journal import Journal, read_episodes
from benchmarks.runner.plan import (
    HAZARD_LADDERS,
    Agents,
    Cast,
    PathArgument,
    Plan,
    Task,
    check_agents,
    draw_condition,
    make_cast,
)
from benchmarks.runner.workers import Runnable, Worker
from benchmarks.support.folders import IDENTITY_FILE, claim_folder
from benchmarks.support.terminal import say
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument, load_dataset
from highd_env.errors import InputError
from highd_env.sim.simulator import Simulator
from highd_env.support.files import write_text
from highd_env.support.progress import progress_bar

DEFAULT_AGENTS = ("scmpc", "idm", "human")
_OLD_RULES = "version 0.1.0 drove some or all of these episodes; its faults and hazards differ"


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
    timeout: float = TIMEOUT,
    out: PathArgument | None = None,
    backend: str = "fast",
    filter_file: PathArgument | None = None,
    trajectories: bool = True,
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
        timeout: The seconds that one call of your agent may take, or ``math.inf``.
        out: A folder for ``episodes.csv``, ``summary.json`` and ``report.html``. The same call
            resumes a run in it. With None, nothing is kept.
        backend, filter_file: For the SCMPCs: the solver, and parameters from ``highd fit``.
        trajectories: Whether the report embeds them for its player. Without, it may be shared.
        **settings: The environment's ``dt``, ``traffic``, ``hazard``, ``limits``, ``reward``
            and ``noise``; and ``action``, the kind that callables return.
    """
    crew, config = Crew(workers, scheduler), EnvConfig(**settings)
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agents, dataset, seed, backend, filter_file, timeout)
    plan = plan_evaluation(cast, config, episodes, suite=suite)
    return run_benchmark(plan, out, crew, trajectories=trajectories)


def plan_evaluation(cast: Cast, config: EnvConfig, episodes: int | str, *, suite: bool) -> Plan:
    """Check everything that can be checked, and draw the episodes."""
    configs = [config]
    if suite:
        if config.hazard is not None or config.traffic != "replay":
            raise InputError(
                "suite runs every traffic mode and hazard; leave out traffic and hazard"
            )
        configs = [config, replace(config, traffic="reactive")]
        configs += [replace(config, hazard=hazard) for hazard in HAZARD_LADDERS]
    conditions = [draw_condition(cast, each, episodes) for each in configs]
    if not conditions[0].scenes:
        Simulator(cast.dataset, config, batch=1).require_episodes()  # says why
    notes, batched = check_agents(cast, config)
    if HUMAN in cast.agents.values() and conditions[-1].staged:
        notes.append("human is not scored on hazards, which the recorded drivers never saw")
    size = {"episodes": episodes if episodes == "all" else int(episodes)}
    plan = Plan("evaluate", cast, conditions, size, notes, batched, summarise)
    if next(plan.tasks(), None) is None:
        raise InputError(notes[-1])
    return plan


def run_benchmark(
    plan: Plan, out: PathArgument | None, crew: Crew, *, trajectories: bool = True
) -> dict[str, Any]:
    """Drive what the folder lacks, and write its results. Without a folder, nothing is kept."""
    plan = replace(plan, cast=crew.adopt(plan.cast))
    with tempfile.TemporaryDirectory() as scratch:
        folder, identity = Path(scratch if out is None else out).expanduser(), plan.identity()
        if old := _format_1_identity(folder, identity):
            plan, identity = replace(plan, batched=set(), notes=[*plan.notes, _OLD_RULES]), old
        with claim_folder(folder, identity, plan.cast.dataset):
            if old and (folder / "summary.json").exists():
                say(f"Opening the finished run in {folder}: {_OLD_RULES}", error=True)
                return dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
            journal, tasks = Journal(folder), list(plan.tasks())
            require_same_behaviour(plan.cast, tasks, journal, folder)
            run_missing(plan.cast, tasks, journal, crew)
            return _write_results(
                plan, journal, folder, report=out is not None, trajectories=trajectories
            )


def run_missing(cast: Cast, tasks: Sequence[Runnable], journal: Journal, crew: Crew) -> None:
    """Run the tasks that the journal lacks, with a progress bar, and add their rows to it."""
    sizes = [len(task.scenes) for task in tasks]
    if reused := sum(sizes[number] for number in journal.offsets):
        say(f"Reusing {reused:,} of {sum(sizes):,} episodes", error=True)
    waiting = [item for item in enumerate(tasks) if item[0] not in journal.offsets]
    with progress_bar("Driving", sum(sizes), reused) as advance, crew.at_work(cast) as run:
        for number, rows in run(waiting):
            journal.add(number, rows)
            advance(sizes[number])


def _write_results(
    plan: Plan, journal: Journal, folder: Path, *, report: bool, trajectories: bool
) -> dict[str, Any]:
    times = journal.write_csv(folder / "episodes.csv", plan.columns)
    table = read_episodes(folder / "episodes.csv")
    text = json.dumps(plan.summarise(plan, table, times), indent=1, allow_nan=False)
    write_text(folder / "summary.json", text)
    summary: dict[str, Any] = json.loads(text)
    if report:
        from benchmarks.report.page import write_report  # workers have no use for it

        write_report(folder / "report.html", plan, summary, table, trajectories=trajectories)
    return summary


def _format_1_identity(folder: Path, identity: dict[str, Any]) -> dict[str, Any] | None:
    """This run's identity as format 1 has it, if the folder holds a run of that format."""
    try:
        stored = json.loads((folder / IDENTITY_FILE).read_text(encoding="utf-8"))
        if stored["format"] != 1:
            return None
        # Our own agents have changed since, which only matters if there is more to drive.
        shipped = {n: d for n, d in stored["definitions"].items() if d[0].split("+")[0] == "ppo"}
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return identity | {"format": 1, "definitions": identity["definitions"] | shipped}


def require_same_behaviour(
    cast: Cast, tasks: Sequence[Task], journal: Journal, folder: Path
) -> None:
    """Drive one stored episode of each agent and condition again.

    An agent can change in ways that no file shows, such as through weights that it loads.
    """
    worker, checked = Worker(cast), set()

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
