"""What runs tasks, wherever it is."""

import threading
import warnings
from collections.abc import Sequence
from typing import Protocol

import cloudpickle

from benchmarks.runner.episodes import Rows, Scene, Stage
from benchmarks.runner.plan import BATCH, Cast
from controllers.registry import Policy
from highd_env.config import EnvConfig

RESUMES = "The results so far are saved, and the same command resumes"


class Runnable(Protocol):
    """What the runner needs of a task. ``plan.Task`` is the plainest."""

    @property
    def config(self) -> EnvConfig: ...
    @property
    def agent(self) -> str: ...
    @property
    def scenes(self) -> Sequence[Scene]: ...

    def run(self, stage: Stage, policy: Policy | None) -> Rows: ...


class Worker:
    """Keeps the current condition's stage and policies from one task to the next."""

    def __init__(self, cast: Cast) -> None:
        self._cast = cast
        self._stage: Stage | None = None
        self._policies: dict[str, Policy | None] = {}

    def __call__(self, task: Runnable) -> Rows:
        if self._stage is None or self._stage.simulator.config != task.config:
            self._stage = Stage(self._cast.dataset, task.config, self._cast.seed, BATCH)
        return task.run(self._stage, self._policy(task.agent, task.config))

    def _policy(self, agent: str, config: EnvConfig) -> Policy | None:
        """Conditions differ only in what no agent may know, so one policy serves them all."""
        if agent not in self._policies:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the plan has given each warning once
                self._policies[agent] = self._cast.policy(agent, config)
        return self._policies[agent]


# By run and thread: Dask's workers run several threads, which must not share a stage or a policy.
_workers: dict[tuple[str, int], Worker] = {}
_MOST_RUNS = 4  # whose workers are kept, since a run that is killed cannot dismiss its own


def run_packed(run: str, packed_cast: bytes, task: Runnable) -> Rows:
    key = run, threading.get_ident()
    if (worker := _workers.get(key)) is None:
        worker = _workers[key] = Worker(cloudpickle.loads(packed_cast))
        for old in [*dict.fromkeys(name for name, _ in list(_workers))][:-_MOST_RUNS]:
            dismiss(old)
    return worker(task)


def dismiss(run: str) -> None:
    """Free a run's stages and agents' processes, on a worker that outlives it."""
    for key in list(_workers):
        if key[0] == run:
            _workers.pop(key, None)
