"""Users' agents under a time limit, so that one which hangs or dies costs only its episode.

Both guards are policies that raise ``AgentFault``. ``agent_process`` is the far end of ``Apart``.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from controllers.adapters.translation import Translated
from controllers.registry import Policy
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.decision import RUNGS
from controllers.shield import Shielded
from highd_env.errors import InputError
from highd_env.support.arrays import Array

TIMEOUT = 60.0  # s for one call
_LOADING_TIME = 300.0  # s, since a short limit is not meant for importing torch
_LONGEST_ALARM = 1e8  # s
# The pipes are moved before anything is imported, so that nothing can print into them.
_BOOTSTRAP = (
    "import os, sys; pipes = os.dup(0), os.dup(1); os.dup2(2, 1); "
    "os.dup2(os.open(os.devnull, os.O_RDONLY), 0); sys.path[:] = sys.argv[1:]; "
    "from benchmarks.runner.agent_process import serve; serve(*pipes)"
)


class AgentFault(Exception):
    """Its text is the episode's ``error``."""


class _Overdue(BaseException):
    """No ``Exception``, so that an agent's own handlers let it pass."""


def describe(failure: BaseException) -> str:
    named = "" if isinstance(failure, AgentFault) else f"{type(failure).__name__}: "
    return f"{named}{failure}"


def is_batched(policy: object) -> bool:
    """Whether a policy declares that it keeps no state and takes (episodes, size) observations."""
    return getattr(policy, "batched", False) is True


def marks_of(policy: object) -> dict[str, bool]:
    """The columns that count a policy's steps, and whether its last step adds to each."""
    if isinstance(policy, SCMPC):
        taken = None if policy.decision is None else policy.decision.rung
        return {f"rung_{rung}": rung == taken for rung in RUNGS}
    if isinstance(policy, Shielded):
        return marks_of(policy.policy) | {"shield_steps": bool(policy.intervened)}
    if isinstance(policy, Alarmed | Translated):
        return marks_of(policy.policy)
    return policy.marks if isinstance(policy, Apart) else {}


def overhead_of(policy: object) -> float:
    """The seconds of the last call that were the guard's, and not the agent's."""
    if isinstance(policy, Shielded | Translated):
        return overhead_of(policy.policy)
    return policy.overhead if isinstance(policy, Alarmed | Apart) else 0.0


def to_wire(array: Array) -> tuple[Any, ...]:
    """This pickles several times faster than an array."""
    return array.shape, array.dtype.str, bytearray(array.tobytes())


def from_wire(parts: tuple[Any, ...]) -> Array:
    return np.ndarray(*parts)


def _too_slow(seconds: float) -> AgentFault:
    return AgentFault(f"Timeout: the agent did not return within {seconds:g} s")


class Alarmed:
    """A policy in this process. An alarm interrupts Python and waiting, but no loop in C."""

    def __init__(self, policy: Policy, timeout: float) -> None:
        self.policy, self._timeout = policy, timeout
        self.batched, self.overhead = is_batched(policy), 0.0

    def reset(self) -> None:
        self._call(self.policy.reset)

    def __call__(self, *arguments: Array) -> Array:
        return self._call(self.policy, *arguments)

    def _call(self, function: Callable[..., Any], *arguments: Array) -> Any:
        if (
            not hasattr(signal, "setitimer")
            or threading.current_thread() != threading.main_thread()
        ):
            return function(*arguments)
        entered, seconds, calling = time.perf_counter(), 0.0, True

        def ring(*_: object) -> None:
            if calling:
                raise _Overdue

        handler = signal.signal(signal.SIGALRM, ring) or signal.SIG_DFL
        # It rings again each second, for an agent that catches everything.
        left, interval = signal.setitimer(signal.ITIMER_REAL, min(self._timeout, _LONGEST_ALARM), 1)
        try:
            began = time.perf_counter()
            result = function(*arguments)
            seconds = time.perf_counter() - began
        except _Overdue:
            raise _too_slow(self._timeout) from None
        finally:
            calling = False
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, handler)
            if left:  # the caller's own alarm goes on
                signal.setitimer(signal.ITIMER_REAL, max(left - seconds, 1e-6), interval)
        if seconds > self._timeout:
            raise _too_slow(self._timeout)
        self.overhead = time.perf_counter() - entered - seconds
        return result


class Apart:
    """A policy in a process of its own, which is started again after it was lost.

    Args:
        recipe: The pickled arguments of ``load_agent``.
    """

    def __init__(self, name: str, recipe: bytes, timeout: float) -> None:
        self._recipe, self._timeout = recipe, timeout
        self.marks: dict[str, bool] = {}
        self.overhead = 0.0
        try:
            self._start()
        except AgentFault as fault:
            if str(fault).startswith("InputError: "):
                raise InputError(str(fault).removeprefix("InputError: ")) from None
            raise InputError(f"agent {name!r} cannot be loaded: {fault}") from None

    def _start(self) -> None:
        self._child = _Child()
        self._stop = weakref.finalize(self, self._child.stop)
        try:
            loaded = self._child.ask(self._recipe, max(self._timeout, _LOADING_TIME))
        except AgentFault:
            self._stop()
            raise
        self.batched, self.marks, self.source, self.dialect = loaded

    def reset(self) -> None:
        if self._child.process.returncode is not None:
            self._stop()
            self._start()
        self._child.ask(None, self._timeout)

    def __call__(self, *arguments: Array) -> Array:
        began = time.perf_counter()
        action, self.marks, seconds = self._child.ask([*map(to_wire, arguments)], self._timeout)
        self.overhead = time.perf_counter() - began - seconds
        return from_wire(action)


class _Child:
    """Not ``multiprocessing``, which runs the user's script again, and which Dask forbids."""

    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._deadline, self._late = float("inf"), False
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, request: object, seconds: float) -> Any:
        self._deadline = time.monotonic() + seconds
        try:
            self.process.stdin.write(pickle.dumps((request, seconds)))
            self.process.stdin.flush()
            error, answer = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.process.wait()
            raise (_too_slow(seconds) if self._late else self._obituary()) from None
        self._deadline = float("inf")
        if error:
            raise AgentFault(error)
        return answer

    def stop(self) -> None:
        """Closing its input lets an idle agent finish what it does at exit."""
        self._deadline = time.monotonic() + 2.0
        with suppress(OSError):
            self.process.stdin.close()
        self.process.wait()
        self.process.stdout.close()

    def _watch(self) -> None:
        while self.process.poll() is None and not self._late:
            time.sleep(0.05)
            self._late = time.monotonic() > self._deadline
        self.process.kill()
        if hasattr(os, "killpg"):  # processes that the agent started would hold the pipes open
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def _obituary(self) -> AgentFault:
        code, names = self.process.returncode, {-each: each.name for each in signal.Signals}
        how = f"was killed by {names[code]}" if code in names else f"ended with exit code {code}"
        return AgentFault(f"Died: the agent's process {how}")
