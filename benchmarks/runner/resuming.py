"""Which stored results still hold, and keeping those that do not."""

import math
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.episodes import Rows
from benchmarks.runner.journal import JOURNAL
from benchmarks.runner.workers import Task, Worker
from benchmarks.support.folders import IDENTITY_FILE

EARLIER = "earlier"  # the folder of a run's earlier results, numbered from 1
FINGERPRINTS = "fingerprints.json"
# The files of a run. Those that it needs to go on are copied aside, and the others are moved.
_STAYING = (IDENTITY_FILE, FINGERPRINTS, JOURNAL)
_PUBLISHED = (
    "episodes.csv",
    "cases.csv",
    "summary.json",
    "report.html",
    "player.json",
    "maps.pdf",
    "traces.parquet",
    "transitions.npz",
)
_REPEATS = 8  # stored episodes of each condition that a user's agent drives again
_TOLERANCE = 1e-3  # of a distance in m, and of a return

Stored = list[tuple[Task, Rows]]


def drives_as_stored(agents: AgentSet, name: str, stored: Stored) -> bool:
    """Return whether a few stored episodes repeat. An agent can change though no file shows it."""
    worker = Worker(agents)
    repeats = 1 if agents.is_shipped(name) else _REPEATS
    for task, row in _sample(stored, repeats):
        again = worker(task)[0]
        if not _differ(again, row):
            continue
        once_more = worker(task)[0]
        is_random = _differ(once_more, again)
        if is_random:
            warnings.warn(f"{name} is random, so a change in it may go unseen", stacklevel=1)
        return is_random
    return True


def _sample(stored: Stored, count: int) -> Iterator[tuple[Task, dict[str, Any]]]:
    """Yield up to ``count`` episodes of each condition, each as a task with its stored row."""
    by_condition = defaultdict(list)
    for task, rows in stored:
        for scene, row in zip(task.scenes, of_first_egos(rows), strict=True):
            if row.get("error_kind") in (None, "", "raised"):  # a hang or a death may take long
                by_condition[task.condition].append((task._replace(scenes=[scene]), row))
    for episodes in by_condition.values():
        stride = math.ceil(len(episodes) / count)
        yield from episodes[::stride]


def of_first_egos(rows: Rows) -> Rows:
    """Return one row for each scene: that of its first ego."""
    return [row for row in rows if row.get("ego", 0) == 0]


def _differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
    if one["outcome"] != other["outcome"]:
        return True
    return any(abs(one[key] - other[key]) > _TOLERANCE for key in ("distance", "return"))


@contextmanager
def setting_aside(folder: Path) -> Iterator[Path]:
    """Keep the run in a new folder, and yield that while the caller prunes the journals.

    The published files go last: as long as they are there, the run counts as finished.
    """
    number = 1
    while (folder / EARLIER / str(number)).exists():
        number += 1
    target = folder / EARLIER / str(number)
    for path in _files_named(folder, _STAYING):
        shutil.copy2(path, _place_in(target, path.relative_to(folder)))
    yield target
    for path in _files_named(folder, _PUBLISHED):
        path.replace(_place_in(target, path.relative_to(folder)))


def _files_named(folder: Path, names: tuple[str, ...]) -> list[Path]:
    """Return such files of the folder, and of each subfolder that has a journal of its own."""
    places = [folder, *(journal.parent for journal in folder.glob(f"*/{JOURNAL}"))]
    paths = [place / name for place in places for name in names]
    return [path for path in paths if path.is_file()]


def _place_in(target: Path, relative: Path) -> Path:
    (target / relative).parent.mkdir(parents=True, exist_ok=True)
    return target / relative
