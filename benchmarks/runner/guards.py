"""Users' agents under a time limit, so that one which hangs or dies costs only its episode."""

import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from benchmarks.runner.fingerprints import files_of
from benchmarks.runner.mismatches import mismatches_of
from benchmarks.runner.processes import ChildProcess, ProcessLost
from benchmarks.support.text import printable
from controllers.adapters.policy import Policy, Step, Wrapper
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.interface.observation import decode_observation
from highd_env.sim.layout import SIZE
from highd_env.support.arrays import Array

KILLED = "killed"  # the kind of error in which a signal from outside ended the agent's process

_LOADING_TIME = 300.0  # s, since a short limit is not meant for importing torch
_LONGEST_ALARM = 1e8  # s
_RINGS = 10  # of the alarm within a time limit. However long a run is suspended, that is one.


class AgentFault(Exception):
    """Its arguments are the episode's ``error`` and ``error_kind``."""


def describe(failure: BaseException) -> tuple[str, str]:
    """An episode's ``error`` and ``error_kind``. What a handler of SIGTERM raised is passed on."""
    handler = getattr(signal.getsignal(signal.SIGTERM), "__code__", None)
    if any(frame.f_code is handler for frame, _ in traceback.walk_tb(failure.__traceback__)):
        raise failure
    if isinstance(failure, AgentFault):
        return failure.args[0], failure.args[1]
    return printable(f"{type(failure).__name__}: {failure}"[:300]), "raised"


class AgentChanged(InputError):
    """This ends the run, which would otherwise mix two agents."""


class _Overdue(BaseException):
    """No ``Exception``, so that an agent's own handlers let it pass."""


def _too_slow(seconds: float) -> AgentFault:
    return AgentFault(f"Timeout: the agent did not return within {seconds:g} s", "timeout")


def pack(value: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"agents: cannot be sent to workers ({error}); use one worker") from None


def _prepare_decoding() -> None:
    """Most agents call it, and compiling it must not count against their time."""
    decode_observation(np.zeros(SIZE))


class InProcessGuard(Wrapper):
    """An alarm interrupts Python and waiting, but no loop in C."""

    def __init__(self, policy: Policy, timeout: float) -> None:
        super().__init__(policy)
        self._timeout, self._overhead = timeout, 0.0
        _prepare_decoding()

    def reset(self) -> None:
        self._call(self.policy.reset)

    def __call__(self, *arguments: Array) -> Array:
        return self._call(self.policy, *arguments)

    def last_step(self) -> Step:
        return Step(super().last_step().counts, self._overhead)

    def _call(self, function: Callable[..., Any], *arguments: Array) -> Any:
        if (
            not hasattr(signal, "setitimer")
            or threading.current_thread() != threading.main_thread()
        ):
            return function(*arguments)
        entered, seconds, calling, rings = time.perf_counter(), 0.0, True, 0

        def ring(*_: object) -> None:
            nonlocal rings
            rings += 1
            if calling and rings >= _RINGS:
                raise _Overdue

        handler = signal.signal(signal.SIGALRM, ring) or signal.SIG_DFL
        tick = max(min(self._timeout, _LONGEST_ALARM) / _RINGS, 1e-3)
        left, interval = signal.setitimer(signal.ITIMER_REAL, tick, tick)
        try:
            began, worked = time.perf_counter(), time.thread_time()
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
        # The agent may have caught the alarm, or been in C all the while.
        if seconds > self._timeout and (
            rings >= _RINGS or time.thread_time() - worked > self._timeout
        ):
            raise _too_slow(self._timeout)
        self._overhead = time.perf_counter() - entered - seconds
        return result


class SubprocessGuard(Policy):
    """An agent in a process of its own, which is started again after it was lost.

    Args:
        recipe: Its ``AgentSpec``, ``EnvConfig`` and options, packed.
        files: The digests of the files that it must load. Those of a first start are added.
    """

    def __init__(self, name: str, recipe: bytes, timeout: float, files: dict[str, str]) -> None:
        self._name, self._recipe, self._timeout, self._overhead = name, recipe, timeout, 0.0
        self._files = files
        try:
            self._start()
        except AgentFault as fault:
            raise InputError(f"agent {name!r} cannot be loaded: {fault.args[0]}") from None

    def _start(self) -> None:
        self._child = ChildProcess()
        self._stop = weakref.finalize(self, self._child.stop)
        try:
            loaded = self._ask(max(self._timeout, _LOADING_TIME), _load, self._recipe)
            self.action, self.batched, self.masked, self._counts, files, self.mismatches = loaded
            if other := [
                key for key, own in files.items() if self._files.setdefault(key, own) != own
            ]:
                raise AgentChanged(
                    f"agent {self._name!r}: {other[0]} is not the one that the run was started with"
                )
        except (AgentFault, InputError):
            self._stop()
            raise

    def _ask(self, seconds: float, *request: Any) -> Any:
        try:
            return self._child.call(_attempt, *request, seconds=seconds)
        except ProcessLost as loss:
            kind = KILLED if loss.from_outside else "died"
            died = AgentFault(f"Died: the agent's process {loss}", kind)
            raise _too_slow(seconds) if loss.late else died from None

    def reset(self) -> None:
        if self._child.has_ended:
            self._stop()
            self._start()
        self._ask(self._timeout, _reset)

    def __call__(self, *arguments: Array) -> Array:
        began, wired = time.perf_counter(), map(_to_wire, arguments)
        action, self._counts, seconds = self._ask(self._timeout, _act, *wired)
        self._overhead = time.perf_counter() - began - seconds
        return np.ndarray(*action)

    def last_step(self) -> Step:
        return Step(self._counts, self._overhead)


# What a SubprocessGuard calls in its agent's process, and keeps there.
_loaded: dict[str, Any] = {}


def _to_wire(array: Array) -> tuple[Any, ...]:
    """The arguments of ``np.ndarray``, which pickle several times faster than the array."""
    return array.shape, array.dtype.str, bytearray(array.tobytes())


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """It is the user's code, which can raise anything, even what does not pickle."""
    try:
        return function(*arguments)
    except BaseException as failure:
        is_refusal = function is _load and isinstance(failure, InputError)
        raise InputError(str(failure)) if is_refusal else AgentFault(*describe(failure)) from None


def _load(recipe: bytes) -> tuple[Any, ...]:
    _prepare_decoding()
    read = _watch_reading()
    spec, config, options = pickle.loads(recipe)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* (was trained|is normalised) ")  # as the run has
        policy = spec.load(config, **options)
    _loaded.update(policy=policy, actions=action_type(replace(config, action=policy.action)))
    files = files_of(spec, read)
    counts = policy.last_step().counts
    mismatches = mismatches_of(policy, config)
    return policy.action, policy.batched, policy.masked, counts, files, mismatches


def _watch_reading() -> set[str]:
    """A set that gets the files which are opened for reading while the agent is loaded."""
    read = set[str]()

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not _loaded and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            read.add(str(arguments[0]))

    sys.addaudithook(hear)
    return read


def _reset() -> None:
    _loaded["policy"].reset()


def _act(*wired: Any) -> tuple[Any, dict[str, bool], float]:
    """The action, the step's counts, and the seconds that it took."""
    policy, arguments = _loaded["policy"], [np.ndarray(*parts) for parts in wired]
    began = time.perf_counter()
    action = policy(*arguments)
    seconds = time.perf_counter() - began
    checked = _loaded["actions"].checked(action, arguments[0].shape[:-1])
    return _to_wire(checked), policy.last_step().counts, seconds
