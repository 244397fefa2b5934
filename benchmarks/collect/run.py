"""The run behind ``highd collect``."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.collect.recorder import Recorder, unpack
from benchmarks.evaluation.run import Evaluation
from benchmarks.runner.agents import Agents
from benchmarks.runner.episodes import reset_seed
from benchmarks.runner.journal import Journal
from benchmarks.runner.options import RunOptions
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

FILE = "transitions.npz"
_SEED_LIMIT = 2**32  # below it, the episodes' seeds fit the file's 64 bits


class Collection(Evaluation):
    """The episodes that ``evaluate`` would drive with one agent, step by step."""

    command = "collect"
    task_type = Recorder
    result = FILE

    def __init__(
        self, agent: Agents, options: RunOptions, episodes: int | str, minari_id: str | None = None
    ) -> None:
        if options.seed >= _SEED_LIMIT:
            raise InputError(f"seed must be below {_SEED_LIMIT}, not {options.seed}")
        super().__init__(agent, options, episodes)
        self._minari_id = minari_id
        self.minari_folder: Path | None = None
        (name,) = self.agents.specs
        policy = self.agents.policy(name)
        acts_discretely = policy is not None and policy.action == "discrete"
        if options.action == "discrete" and not acts_discretely:
            raise InputError(f"action: what {name} does cannot be stored as discrete actions")

    def publish(self, folder: Path, *, page: bool) -> dict[str, Any]:
        """Write the table and the transitions, and return how many episodes had each outcome."""
        self.write_episodes(folder)
        _write_transitions(self.journal, self.agents.seed, folder / FILE)
        if self._minari_id is not None:
            from benchmarks.collect import minari_export

            self.minari_folder = minari_export.export(self._minari_id, self)
        return Counter(row["outcome"] for row in self.journal)


def _transitions(row: dict[str, Any], seed: int) -> dict[str, Array]:
    arrays = unpack(row)
    steps = row["steps"]
    return arrays | {
        "observations": arrays["observations"][:-1],
        "next_observations": arrays["observations"][1:],
        "episode_ids": np.full(steps, row["episode_id"], "U20"),
        "seeds": np.full(steps, reset_seed(seed, row["episode_id"]), np.uint64),
    }


def _write_transitions(journal: Journal, seed: int, path: Path) -> None:
    """Write them through mapped files, since all of highD's would not fit in memory."""
    total = sum(row["steps"] for row in journal if not row["error"])
    if not total:
        raise InputError(f"the agent failed in every episode: {next(iter(journal))['error']}")
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        arrays: dict[str, Any] = {}
        start = 0
        for row in journal:
            if row["error"]:
                continue
            for name, part in _transitions(row, seed).items():
                if name not in arrays:
                    shape = (total, *part.shape[1:])
                    arrays[name] = np.memmap(Path(folder, name), part.dtype, "w+", shape=shape)
                arrays[name][start : start + len(part)] = part
            start += row["steps"]
        with replacing(path) as scratch:
            np.savez(scratch, **arrays)
        arrays.clear()  # Windows cannot delete a mapped file
