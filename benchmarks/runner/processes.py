"""A Python process that calls functions for us: a worker, or the home of one agent.

Not ``multiprocessing``, which runs the user's script again, and which Dask forbids.
"""

import ctypes
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_TICK = 0.05  # s. A limit is counted in ticks, which do not come while a run is suspended.
_TIME_TO_EXIT = 2.0  # s
_WATCH_PARENT_EVERY = 1.0  # s
_FROM_OUTSIDE = ("SIGTERM", "SIGKILL", "SIGHUP", "SIGINT")
_PR_SET_PDEATHSIG = 1
# The pipes are moved before anything is imported, so that nothing can print into them.
_BOOTSTRAP = f"""
import os, sys
requests = os.dup(0)
answers = os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve(requests, answers)
"""


class ProcessLost(Exception):
    """A process has ended, in the way that the text says.

    Attributes:
        late: Whether it was killed for exceeding its time limit.
        from_outside: Whether a signal ended it of the kind that users and schedulers send.
    """

    def __init__(self, exit_code: int, late: bool) -> None:
        signal_names = {-each: each.name for each in signal.Signals}  # by exit code
        self.late = late
        self.from_outside = signal_names.get(exit_code) in _FROM_OUTSIDE
        if exit_code in signal_names:
            super().__init__(f"was killed by {signal_names[exit_code]}")
        else:
            super().__init__(f"ended with exit code {exit_code}")


class ChildProcess:
    """A process that runs ``serve``, with these variables added to its environment."""

    def __init__(self, **environment: str) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            start_new_session=True,
        )
        self._ticks = 0
        self._deadline = math.inf  # in ticks
        self._late = False
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def has_ended(self) -> bool:
        return self._process.returncode is not None

    def call(self, function: Callable[..., Any], *arguments: Any, seconds: float = math.inf) -> Any:
        """Return or raise what the function does there, or else raise ``ProcessLost``."""
        self._deadline = self._ticks + 1 + seconds / _TICK
        try:
            self._process.stdin.write(pickle.dumps((function, arguments)))
            self._process.stdin.flush()
            failure, answer = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ProcessLost(self._process.wait(), self._late) from None
        self._deadline = math.inf
        if failure is not None:
            raise failure
        return answer

    def kill(self) -> None:
        self._process.kill()
        if hasattr(os, "killpg"):  # processes that it started would hold the pipes open
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def stop(self) -> None:
        """Close its input, which lets an idle agent finish what it does at exit, and wait."""
        self._deadline = self._ticks + _TIME_TO_EXIT / _TICK
        with suppress(OSError):
            self._process.stdin.close()
        self._process.wait()
        self._process.stdout.close()

    def _watch(self) -> None:
        while self._process.poll() is None and not self._late:
            time.sleep(_TICK)
            self._ticks += 1
            self._late = self._ticks > self._deadline
        self.kill()


def serve(requests_descriptor: int, answers_descriptor: int) -> None:
    """Call each function that is requested, and answer with its failure and its result."""
    end_with_parent(os.getppid())
    with (
        suppress(EOFError, BrokenPipeError, KeyboardInterrupt),
        os.fdopen(requests_descriptor, "rb") as requests,
        os.fdopen(answers_descriptor, "wb") as answers,
    ):
        while True:
            function, arguments = pickle.load(requests)
            try:
                answer: tuple[Any, Any] = None, function(*arguments)
            except Exception as failure:
                failure.add_note(traceback.format_exc())
                answer = failure, None
            answers.write(pickle.dumps(answer))
            answers.flush()


def end_with_parent(parent: int) -> None:
    """Make this process end when the one that started it does, however that ends."""
    if sys.platform == "linux":  # this works even in a loop in C
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    elif sys.platform == "win32":
        parent = os.getppid()  # a virtual environment's launcher may stand in between
    if os.getppid() != parent:
        os._exit(1)
    if sys.platform != "linux":
        threading.Thread(target=_watch_parent, args=[parent], daemon=True).start()


def _watch_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_WATCH_PARENT_EVERY)
    os._exit(1)
