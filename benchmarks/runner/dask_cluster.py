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
_COUNT_EVERY = 1.0  # s
# These log a traceback for each loss that we put in one line.
_LOGS = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]


class DaskCluster:
    def __init__(self, address: str, packed_agents: bytes) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler needs Dask: pip install 'highd-env[cluster]'") from None
        try:
            self._client = Client(address, timeout=_ANSWER_TIME, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot connect to {address}: {error}") from None
        self._address, self._packed_agents, self._run = address, packed_agents, uuid.uuid4().hex
        self._threads, self._counted, self._deserted = 0, -math.inf, math.inf
        for log in _LOGS:
            log.addFilter(_drop)

    def width(self) -> int:
        """The threads that there are now. Raises once the scheduler or all workers are gone."""
        if (now := time.monotonic()) < self._counted + _COUNT_EVERY:
            return self._threads
        try:
            counts = self._client.sync(self._client.nthreads, callback_timeout=6 * _ANSWER_TIME)
        except (Exception, CancelledError):  # its kind depends on when the connection broke
            raise self._lost() from None
        self._threads, self._counted = sum(counts.values()), now
        if not self._threads and self._deserted == math.inf:
            say(f"{self._address} has no worker. Waiting {PATIENCE:g} s for one.", error=True)
        self._deserted = math.inf if self._threads else min(self._deserted, now)
        if now > self._deserted + PATIENCE:
            raise InputError(
                f"scheduler: {self._address} has had no worker for {PATIENCE:g} s. {RESUMES}"
            )
        return self._threads

    def submit(self, task: Task) -> Future[Rows]:
        """Not through Dask's own executor, which fails if a result leaves with its worker."""

        work = self._run, self._packed_agents, task

        async def fetch() -> Rows:
            sent = self._client.submit(_run_there, PROJECT_DIGEST, *work, pure=False)
            return list(await self._client.gather(sent, asynchronous=True))

        if self._client.status != "running":
            raise self._lost()
        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)

    def result(self, future: Future[Rows]) -> Rows:
        """Dask itself gives a dead worker's task to another, up to its ``allowed-failures``."""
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
                self._client.sync(self._client.run, dismiss, self._run, callback_timeout=5)
        with suppress(Exception):
            self._client.close(timeout=2)
        for log in _LOGS:
            log.removeFilter(_drop)

    def _lost(self) -> InputError:
        return InputError(f"scheduler: lost the connection to {self._address}. {RESUMES}")


def _run_there(project: str, run: str, packed_agents: bytes, task: Task) -> Rows:
    """What is missing or different on a worker must not seem to be so here."""
    try:
        if project != PROJECT_DIGEST:
            raise InputError("its highd-env is other code; install the same, and restart it")
        return run_packed(run, packed_agents, task)
    except (InputError, OSError) as error:
        place = f"the Dask worker on {platform.node()}, in {Path.cwd()}"
        raise InputError(f"{place}: {error}. {RESUMES}") from None


def _drop(record: logging.LogRecord) -> bool:
    return False
