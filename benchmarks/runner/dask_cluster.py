"""The workers of a Dask scheduler, who may come and go."""

import asyncio
import logging
import math
import platform
import time
import uuid
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from pathlib import Path

from benchmarks.runner.episodes import Rows
from benchmarks.runner.workers import RESUMES, Task, dismiss, run_packed
from benchmarks.support.provenance import PROJECT_DIGEST
from benchmarks.support.terminal import say
from highd_env.errors import InputError

PATIENCE = 60.0  # s without any worker
_ANSWER_TIME = 10.0  # s for the scheduler
_COUNTING_TIME = 60.0  # s for the scheduler to count its workers
_DISMISSING_TIME = 5.0  # s for the workers to free a run's simulators
_CLOSING_TIME = 2.0  # s
_COUNT_EVERY = 1.0  # s
# These log a traceback for each loss that we put in one line.
_LOGS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]


class DaskCluster:
    """Runs tasks as ``LocalPool`` does, on the workers of the scheduler at ``address``."""

    def __init__(self, address: str, packed_agents: bytes) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler needs Dask: pip install 'highd-env[cluster]'") from None
        try:
            self._client = Client(address, timeout=_ANSWER_TIME, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot connect to {address}: {error}") from None
        self._address = address
        self._packed_agents = packed_agents
        self._run_id = uuid.uuid4().hex
        self._threads = 0
        self._counted_at = -math.inf
        self._deserted_at: float | None = None  # when the last worker was found to have left
        for log in _LOGS:
            log.addFilter(_drop)

    def width(self) -> int:
        """Return how many threads there are. Raise once the scheduler or all workers are gone."""
        now = time.monotonic()
        if now < self._counted_at + _COUNT_EVERY:
            return self._threads
        try:
            counts = self._client.sync(self._client.nthreads, callback_timeout=_COUNTING_TIME)
        except (Exception, CancelledError):  # its kind depends on when the connection broke
            raise self._lost() from None
        self._threads = sum(counts.values())
        self._counted_at = now
        if self._threads:
            self._deserted_at = None
        elif self._deserted_at is None:
            self._deserted_at = now
            say(f"{self._address} has no worker. Waiting {PATIENCE:g} s for one.", error=True)
        elif now > self._deserted_at + PATIENCE:
            raise InputError(
                f"scheduler: {self._address} has had no worker for {PATIENCE:g} s. {RESUMES}"
            )
        return self._threads

    def submit(self, task: Task) -> Future[Rows]:
        """Start a task. Dask's own executor would fail if a result left with its worker."""
        work = self._run_id, self._packed_agents, task

        async def fetch() -> Rows:
            sent = self._client.submit(_run_there, PROJECT_DIGEST, *work, pure=False)
            return list(await self._client.gather(sent, asynchronous=True))

        if self._client.status != "running":
            raise self._lost()
        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)

    def result(self, future: Future[Rows]) -> Rows:
        """Return a task's rows. Dask retries a dead worker's, up to its ``allowed-failures``."""
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise InputError(
                f"scheduler: the workers of {self._address} keep dying, perhaps for lack of "
                f"memory. {RESUMES}"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise self._lost() from None

    def close(self) -> None:
        with suppress(Exception):
            if self._client.status == "running":
                self._client.sync(
                    self._client.run, dismiss, self._run_id, callback_timeout=_DISMISSING_TIME
                )
        with suppress(Exception):
            self._client.close(timeout=_CLOSING_TIME)
        for log in _LOGS:
            log.removeFilter(_drop)

    def _lost(self) -> InputError:
        return InputError(f"scheduler: lost the connection to {self._address}. {RESUMES}")


def _run_there(project: str, run_id: str, packed_agents: bytes, task: Task) -> Rows:
    """Run a task on a worker. Its errors name that worker, since the fault may be only there."""
    try:
        if project != PROJECT_DIGEST:
            raise InputError("its highd-env is other code; install the same, and restart it")
        return run_packed(run_id, packed_agents, task)
    except (InputError, OSError) as error:
        place = f"the Dask worker on {platform.node()}, in {Path.cwd()}"
        raise InputError(f"{place}: {error}. {RESUMES}") from None


def _drop(record: logging.LogRecord) -> bool:
    return False
