"""Local worker processes, which are replaced if one dies."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from benchmarks.runner.episodes import Rows
from benchmarks.runner.processes import ChildProcess, ProcessLost
from benchmarks.runner.workers import RESUMES, Task, run_packed
from highd_env.errors import InputError

_MOST_DEATHS = 3  # over one task
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class LocalPool:
    """Runs tasks on threads, each of which hands them to a process of its own and waits."""

    def __init__(self, workers: int, packed_agents: bytes) -> None:
        self._size = workers
        self._packed_agents = packed_agents
        self._threads = ThreadPoolExecutor(workers)
        self._hiring = threading.Lock()  # held while processes are started or stopped
        self._children: dict[int, ChildProcess] = {}  # by thread
        self._closed = False

    def width(self) -> int:
        return self._size

    def submit(self, task: Task) -> Future[Rows]:
        return self._threads.submit(self._run, task)

    def result(self, future: Future[Rows]) -> Rows:
        return future.result()

    def _run(self, task: Task) -> Rows:
        thread = threading.get_ident()
        for _ in range(_MOST_DEATHS):
            with self._hiring:
                if self._closed:
                    break
                if thread not in self._children:
                    self._children[thread] = ChildProcess(**_ONE_THREAD)
            with suppress(ProcessLost):
                return self._children[thread].call(run_packed, "", self._packed_agents, task)
            with self._hiring:
                self._children.pop(thread).stop()
        raise InputError(f"worker processes keep dying, perhaps for lack of memory. {RESUMES}")

    def close(self) -> None:
        with self._hiring:
            self._closed = True
            for child in self._children.values():
                child.kill()  # so that Ctrl-C does not wait for running tasks
        self._threads.shutdown(cancel_futures=True)
        for child in self._children.values():
            child.stop()
