"""Which stored results still hold, and keeping those that do not."""

import itertools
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
_STAYING = IDENTITY_FILE, FINGERPRINTS, JOURNAL
_PUBLISHED = "episodes.csv cases.csv summary.json report.html player.json transitions.npz"
_OURS = *_STAYING, *_PUBLISHED.split()
_REPEATS = 8  # stored episodes of each condition that a user's agent drives again

Stored = list[tuple[Task, Rows]]


def drives_as_stored(agents: AgentSet, name: str, stored: Stored) -> bool:
    """An agent can change in ways that no file shows."""
    worker, count = Worker(agents), 1 if agents.specs[name].is_shipped else _REPEATS
    episodes = defaultdict(list)
    for task, rows in stored:
        for scene, row in zip(task.scenes, rows, strict=True):
            if row.get("error_kind") in (None, "", "raised"):  # the others may take long
                episodes[task.condition].append((task._replace(scenes=[scene]), row))
    for own in episodes.values():
        for task, row in own[:: math.ceil(len(own) / count)]:
            if _differ(again := worker(task)[0], row):
                if not _differ(worker(task)[0], again):
                    return False
                warnings.warn(f"{name} is random, so a change in it may go unseen", stacklevel=1)
                return True
    return True


def _differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
    far = any(abs(one[key] - other[key]) > 1e-3 for key in ("distance", "return"))
    return far or one["outcome"] != other["outcome"]


@contextmanager
def setting_aside(folder: Path) -> Iterator[Path]:
    """Keep the run in a new folder, which is yielded for the caller to prune the journals.

    The published files go last: as long as they are there, the run counts as finished.
    """
    numbers = (folder / EARLIER / str(number) for number in itertools.count(1))
    target = next(path for path in numbers if not path.exists())
    places = [folder, *(path.parent for path in folder.glob(f"*/{JOURNAL}"))]
    files = [path for place in places for path in place.glob("[!.]*") if path.is_file()]
    moves = {path: target / path.relative_to(folder) for path in files if path.name in _OURS}
    for path, new in moves.items():
        new.parent.mkdir(parents=True, exist_ok=True)
        if path.name in _STAYING:
            shutil.copy2(path, new)
    yield target
    for path, new in moves.items():
        if path.name not in _STAYING:
            path.replace(new)
