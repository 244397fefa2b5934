"""Running tasks here, in local processes or on a Dask cluster. Results come in any order."""

import concurrent.futures
import functools
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from benchmarks.evaluation.episode import Rows, Stage
from benchmarks.evaluation.plan import BATCH, Cast, Task
from controllers.registry import Policy
from highd_env.config import EnvConfig
from highd_env.errors import InputError, require_count

Numbered = tuple[int, Task]


@dataclass(frozen=True)
class Crew:
    """Who runs the tasks: local processes, or the workers of a Dask scheduler."""

    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_count("workers", self.workers)


class Worker:
    """Keeps the current condition's stage and policies from one task to the next."""

    def __init__(self, cast: Cast) -> None:
        self._cast = cast
        self._stage: Stage | None = None
        self._policies: dict[str, Policy | None] = {}

    def __call__(self, task: Task) -> Rows:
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


def run_tasks(cast: Cast, tasks: Iterable[Numbered], crew: Crew) -> Generator[tuple[int, Rows]]:
    workers, scheduler = crew.workers, crew.scheduler
    if scheduler is None and workers == 1:
        worker = Worker(cast)
        yield from ((number, worker(task)) for number, task in tasks)
        return
    try:
        packed = cloudpickle.dumps(cast)
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"agents: cannot be sent to workers ({error}); use one worker") from None
    waiting, running = iter(tasks), dict[Any, int]()
    with _cluster(scheduler, packed) if scheduler else _pool(workers, packed) as (submit, width):
        while True:
            # Only a few tasks are in flight, so memory does not grow with the run.
            for number, task in islice(waiting, 3 * width - len(running)):
                running[submit(task)] = number
            if not running:
                return
            done, _ = concurrent.futures.wait(running, return_when="FIRST_COMPLETED")
            for future in done:
                yield running.pop(future), future.result()


@functools.lru_cache(maxsize=8)
def _worker_for(packed: bytes, thread: int) -> Worker:
    """Dask's workers run several threads, which must not share a stage or a policy."""
    return Worker(cloudpickle.loads(packed))


def _run_packed(packed: bytes, task: Task) -> Rows:
    return _worker_for(packed, threading.get_ident())(task)


def _prepare_process(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    os.chdir(folder)

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _pool(workers: int, packed: bytes) -> Iterator[tuple[Callable[[Task], Any], int]]:
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = concurrent.futures.ProcessPoolExecutor(workers, context, _prepare_process, (Path.cwd(),))
    try:
        yield (lambda task: pool.submit(_run_packed, packed, task)), workers
    except BrokenProcessPool:
        raise InputError(
            "a worker process died. The results so far are saved, and the same command resumes. "
            "In a script, call evaluate() under `if __name__ == '__main__':`"
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()  # so that Ctrl-C does not wait for running tasks
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str, packed: bytes) -> Iterator[tuple[Callable[[Task], Any], int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler needs Dask: pip install 'highd-env[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot connect to {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"scheduler: {address} has had no worker for a minute") from None
        submit = client.get_executor(pure=False).submit
        yield functools.partial(submit, _run_packed, packed), sum(client.nthreads().values())
