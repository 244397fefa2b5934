"""Local worker processes, which are replaced if one dies."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.runner.episodes import Rows
from benchmarks.runner.workers import RESUMES, Runnable, run_packed
from highd_env.errors import InputError

_MOST_ON_WINDOWS = 61
_MOST_DEATHS = 3  # in a row, with no task finished in between


class Pool:
    def __init__(self, workers: int, packed_cast: bytes) -> None:
        self._size = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
        self._packed_cast, self._deaths = packed_cast, 0
        self._open()

    def _open(self) -> None:
        self._others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(self._size, context, _prepare_process, (Path.cwd(),))

    def width(self) -> int:
        return self._size

    def submit(self, task: Runnable) -> Future[Rows]:
        try:
            return self._executor.submit(run_packed, "", self._packed_cast, task)
        except BrokenProcessPool:
            self._deaths += 1
        if self._deaths == _MOST_DEATHS:
            raise InputError(
                f"worker processes keep dying, perhaps for lack of memory. {RESUMES}. "
                "In a script, call evaluate() under `if __name__ == '__main__':`"
            )
        self.close()
        self._open()
        return self.submit(task)

    def result(self, future: Future[Rows]) -> Rows | None:
        if isinstance(future.exception(), BrokenProcessPool):
            return None
        self._deaths = 0
        return future.result()

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()  # so that Ctrl-C does not wait for running tasks
        self._executor.shutdown(cancel_futures=True)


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
