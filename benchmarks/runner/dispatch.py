"""Handing out tasks: here, to local processes or to a Dask cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

from benchmarks.runner.dask_cluster import DaskCluster
from benchmarks.runner.episodes import Rows
from benchmarks.runner.plan import Cast, pack
from benchmarks.runner.pool import Pool
from benchmarks.runner.workers import Runnable, Worker
from highd_env.errors import require_count

Numbered = tuple[int, Runnable]
RunTasks = Callable[[Iterable[Numbered]], Iterator[tuple[int, Rows]]]
_LOOK_EVERY = 0.5  # s, for workers that have come or gone


@dataclass(frozen=True)
class Crew:
    """Who runs the tasks: local processes, or the workers of a Dask scheduler."""

    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_count("workers", self.workers)

    @property
    def is_here(self) -> bool:
        return self.scheduler is None and self.workers == 1

    def adopt(self, cast: Cast) -> Cast:
        """Agents that are copied to workers anyway can all have processes of their own."""
        return cast if self.is_here else replace(cast, all_apart=True)

    @contextmanager
    def at_work(self, cast: Cast) -> Iterator[RunTasks]:
        """Yield a function that runs numbered tasks, and gives their rows in any order.

        Workers start with the first task, and stay from one call to the next.
        """
        if self.is_here:
            worker = Worker(cast)
            yield lambda tasks: ((number, worker(task)) for number, task in tasks)
            return
        packed, hired = pack(self.adopt(cast)), list[Pool | DaskCluster]()

        def run(tasks: Iterable[Numbered]) -> Iterator[tuple[int, Rows]]:
            if waiting := deque(tasks):
                hired[:] = hired or [stack.enter_context(closing(self._hire(packed)))]
                yield from _hand_out(waiting, hired[0])

        with ExitStack() as stack:
            yield run

    def _hire(self, packed: bytes) -> Pool | DaskCluster:
        return DaskCluster(self.scheduler, packed) if self.scheduler else Pool(self.workers, packed)


def _hand_out(waiting: deque[Numbered], workers: Pool | DaskCluster) -> Iterator[tuple[int, Rows]]:
    running: dict[Future[Rows], Numbered] = {}
    while waiting or running:
        # Only a few tasks are in flight, so that there are some for workers who join.
        for _ in range(min(3 * workers.width() - len(running), len(waiting))):
            running[workers.submit(waiting[0][1])] = waiting[0]
            waiting.popleft()
        if not running:
            time.sleep(_LOOK_EVERY)
        done, _ = wait(running, _LOOK_EVERY, "FIRST_COMPLETED")
        # Results come before failures, so that none is lost to one.
        for future in sorted(done, key=lambda each: each.cancelled() or bool(each.exception())):
            numbered = running.pop(future)
            if (rows := workers.result(future)) is None:
                waiting.appendleft(numbered)  # its worker died
            else:
                yield numbered[0], rows
