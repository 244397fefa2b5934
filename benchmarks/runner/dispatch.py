"""Handing out tasks: here, to local processes or to a Dask cluster."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.dask_cluster import DaskCluster
from benchmarks.runner.episodes import Rows
from benchmarks.runner.guards import pack
from benchmarks.runner.options import RunOptions
from benchmarks.runner.pool import LocalPool
from benchmarks.runner.workers import Task, Worker

Numbered = tuple[int, Task]
RunTasks = Callable[[Iterable[Numbered]], Iterator[tuple[int, Rows]]]

_LOOK_EVERY = 0.5  # s, for workers that have come or gone
_IN_FLIGHT = 3  # tasks for each worker: so few that some are left for workers who join


@contextmanager
def dispatching(agents: AgentSet, options: RunOptions) -> Iterator[RunTasks]:
    """Yield a function that runs numbered tasks, and gives their rows in any order.

    Workers start with the first task, and stay from one call to the next.
    """
    if not options.is_parallel:
        worker = Worker(agents)
        yield lambda tasks: ((number, worker(task)) for number, task in tasks)
        return
    packed = pack(agents)

    @functools.cache
    def workers() -> LocalPool | DaskCluster:
        started: LocalPool | DaskCluster
        if options.scheduler:
            started = DaskCluster(options.scheduler, packed)
        else:
            started = LocalPool(options.workers, packed)
        stack.callback(started.close)
        return started

    def run(tasks: Iterable[Numbered]) -> Iterator[tuple[int, Rows]]:
        if waiting := deque(tasks):
            yield from _hand_out(waiting, workers())

    with ExitStack() as stack:
        yield run


def _hand_out(
    waiting: deque[Numbered], workers: LocalPool | DaskCluster
) -> Iterator[tuple[int, Rows]]:
    running: dict[Future[Rows], int] = {}
    while waiting or running:
        most_running = _IN_FLIGHT * workers.width()
        while waiting and len(running) < most_running:
            number, task = waiting.popleft()
            running[workers.submit(task)] = number
        if not running:
            time.sleep(_LOOK_EVERY)
        done, _ = wait(running, _LOOK_EVERY, "FIRST_COMPLETED")
        # Results come before failures, so that none is lost to one.
        for future in sorted(done, key=_has_failed):
            yield running.pop(future), workers.result(future)


def _has_failed(future: Future[Rows]) -> bool:
    return future.cancelled() or future.exception() is not None
