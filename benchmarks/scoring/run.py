"""The function behind ``highd score``."""

from dataclasses import replace
from typing import Any

from benchmarks.evaluation.run import run_benchmark
from benchmarks.metrics import calm
from benchmarks.runner.dispatch import Crew
from benchmarks.runner.episodes import COLUMNS, HUMAN
from benchmarks.runner.guards import TIMEOUT
from benchmarks.runner.plan import (
    Agents,
    Cast,
    Condition,
    PathArgument,
    Plan,
    check_agents,
    make_cast,
)
from benchmarks.scoring.exam import set_exam
from benchmarks.scoring.summary import CALM, EMERGENCY, summarise
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument, load_dataset
from highd_env.errors import InputError, require_count

DEFAULT_AGENTS = ("scmpc", "idm", "ppo", "human")


def score(
    agents: Agents = DEFAULT_AGENTS,
    *,
    data: DataArgument = None,
    recordings: RecordingsArgument = None,
    split: str = "all",
    scenes: int = 1000,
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
    """Give each agent one safety score from 0 to 100, and return what ``summary.json`` holds.

    Args:
        agents: As for ``evaluate``. They are compared with ``scmpc`` if that is among them, and
            otherwise with the first.
        scenes: How many, of which half have an event.
        **settings: The environment's ``dt``, ``limits``, ``noise`` and ``action``.

    The other arguments are those of ``evaluate``.
    """
    crew = Crew(workers, scheduler)
    if fixed := {"traffic", "hazard"} & set(settings):
        raise InputError(f"{fixed.pop()}: the score sets its own traffic and hazards")
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agents, dataset, seed, backend, filter_file, timeout)
    plan = plan_exam(cast, EnvConfig(**settings), scenes)
    return run_benchmark(plan, out, crew, trajectories=trajectories)


def plan_exam(cast: Cast, config: EnvConfig, scenes: int) -> Plan:
    require_count("scenes", scenes)
    if scenes < 2:
        raise InputError("scenes must be at least 2: one calm, and one with an event")
    config = replace(config, traffic="reactive")
    notes, batched = check_agents(cast, config)
    quiet, staged, left_out = set_exam(cast.dataset, config, int(scenes), cast.seed)
    if len(quiet) + len(staged) < scenes:
        notes.append(f"{cast.dataset.label} has only enough episodes for {2 * len(staged)} scenes")
    if HUMAN in cast.agents.values():
        notes.append("human has calm only, since the recorded drivers never saw the events")
    hosts = len(cast.dataset.episodes) - left_out
    conditions = [
        Condition(CALM, config, quiet, hosts),
        Condition(EMERGENCY, config, staged, hosts),
    ]
    size = {"scenes": int(scenes), "score_version": calm.VERSION}
    return Plan("score", cast, conditions, size, notes, batched, summarise, COLUMNS + calm.COLUMNS)
