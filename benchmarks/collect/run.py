"""The function behind ``highd collect``."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.collect.recorder import Recorder, is_own, reset_seed, unpack
from benchmarks.evaluation.run import require_same_behaviour, run_missing
from benchmarks.runner.dispatch import Crew
from benchmarks.runner.journal import Journal
from benchmarks.runner.plan import Plan
from benchmarks.support.folders import claim_folder
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

FILE = "transitions.npz"


def collect(plan: Plan, out: Path, crew: Crew) -> Journal:
    """Drive what ``out`` lacks of a plan with one agent, and write its transitions."""
    (agent,), config = plan.cast.agents, plan.conditions[0].config
    if plan.cast.seed >= 2**32:
        raise InputError(f"seed must be below {2**32}, not {plan.cast.seed}")
    if config.action == "discrete" and not is_own(plan.cast.policy(agent, config), config):
        raise InputError(f"action: what {agent} does cannot be stored as discrete actions")
    cast = crew.adopt(plan.cast)
    with claim_folder(out, plan.identity() | {"command": "collect"}, plan.cast.dataset):
        journal, tasks = Journal(out), list[Any](Recorder(*task) for task in plan.tasks())
        require_same_behaviour(cast, tasks, journal, out)
        run_missing(cast, tasks, journal, crew)
        journal.write_csv(out / "episodes.csv", plan.columns)
        _write_transitions(journal, plan.cast.seed, out / FILE)
    return journal


def rows_of(journal: Journal) -> Iterator[dict[str, Any]]:
    for task in sorted(journal.offsets):
        yield from journal.rows(task)


def _transitions(row: dict[str, Any], seed: int) -> dict[str, Array]:
    arrays, steps = unpack(row), row["steps"]
    return arrays | {
        "observations": arrays["observations"][:-1],
        "next_observations": arrays["observations"][1:],
        "episode_ids": np.full(steps, row["episode_id"], "U20"),
        "seeds": np.full(steps, reset_seed(seed, row["episode_id"]), np.uint64),
    }


def _write_transitions(journal: Journal, seed: int, path: Path) -> None:
    """Through mapped files, since all of highD's would not fit in memory."""
    total = sum(row["steps"] for row in rows_of(journal) if not row["error"])
    if not total:
        raise InputError(f"the agent failed in every episode: {next(rows_of(journal))['error']}")
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        arrays, start = dict[str, Any](), 0
        for row in (row for row in rows_of(journal) if not row["error"]):
            for name, part in _transitions(row, seed).items():
                if not start:
                    shape = (total, *part.shape[1:])
                    arrays[name] = np.memmap(Path(folder, name), part.dtype, "w+", shape=shape)
                arrays[name][start : start + len(part)] = part
            start += row["steps"]
        with replacing(path) as scratch:
            np.savez(scratch, **arrays)
        arrays.clear()  # Windows cannot delete a mapped file
