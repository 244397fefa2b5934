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
from typing import Any, NamedTuple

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
from highd_env.sim.layout import size_for
from highd_env.support.arrays import Array

KILLED = "killed"  # the kind of error in which a signal from outside ended the agent's process

_LOADING_TIME = 300.0  # s, since a short limit is not meant for importing torch
_LONGEST_ALARM = 1e8  # s
_SHORTEST_ALARM = 1e-3  # s
_AT_ONCE = 1e-6  # s, since an alarm of 0 s is none
_RINGS = 10  # of the alarm within a time limit. A suspension, however long, counts as one.
_LONGEST_ERROR = 300  # characters


class AgentFault(Exception):
    """An agent has failed. The arguments are the episode's ``error`` and ``error_kind``."""


def describe(failure: BaseException) -> tuple[str, str]:
    """Return an episode's ``error`` and ``error_kind``, or raise what is not the agent's doing."""
    if _is_from_sigterm_handler(failure):
        raise failure
    if isinstance(failure, AgentFault):
        error, kind = failure.args
        return error, kind
    error = f"{type(failure).__name__}: {failure}"
    return printable(error[:_LONGEST_ERROR]), "raised"


def _is_from_sigterm_handler(failure: BaseException) -> bool:
    handler = getattr(signal.getsignal(signal.SIGTERM), "__code__", None)
    return any(frame.f_code is handler for frame, _ in traceback.walk_tb(failure.__traceback__))


class AgentChanged(InputError):
    """An agent's files have changed. This ends the run, which would otherwise mix two agents."""


class _Overdue(BaseException):
    """The time is up. It is no ``Exception``, so that an agent's own handlers let it pass."""


def _too_slow(seconds: float) -> AgentFault:
    return AgentFault(f"Timeout: the agent did not return within {seconds:g} s", "timeout")


def pack(value: object) -> bytes:
    """Return a pickle for another process, which may hold the user's functions."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"agents: cannot be sent to workers ({error}); use one worker") from None


def _prepare_decoding() -> None:
    """Compile ``decode_observation``, which most agents call, before their time counts."""
    decode_observation(np.zeros(size_for()))


class InProcessGuard(Wrapper):
    """An agent in this process, under an alarm that interrupts anything but a loop in C."""

    def __init__(self, policy: Policy, timeout: float) -> None:
        super().__init__(policy)
        self._timeout = timeout
        self._overhead = 0.0
        _prepare_decoding()

    def reset(self) -> None:
        self._call(self.policy.reset)

    def __call__(self, *arguments: Array) -> Array:
        return self._call(self.policy, *arguments)

    def last_step(self) -> Step:
        return Step(super().last_step().counts, self._overhead)

    def _call(self, function: Callable[..., Any], *arguments: Array) -> Any:
        is_main_thread = threading.current_thread() == threading.main_thread()
        if not (hasattr(signal, "setitimer") and is_main_thread):
            return function(*arguments)
        entered = time.perf_counter()
        seconds = 0.0
        rings = 0
        is_calling = True

        def ring(*_: object) -> None:
            nonlocal rings
            rings += 1
            if is_calling and rings >= _RINGS:
                raise _Overdue

        callers_handler = signal.signal(signal.SIGALRM, ring) or signal.SIG_DFL
        period = max(min(self._timeout, _LONGEST_ALARM) / _RINGS, _SHORTEST_ALARM)
        callers_delay, callers_period = signal.setitimer(signal.ITIMER_REAL, period, period)
        try:
            began = time.perf_counter()
            cpu_began = time.thread_time()
            result = function(*arguments)
            seconds = time.perf_counter() - began
        except _Overdue:
            raise _too_slow(self._timeout) from None
        finally:
            is_calling = False
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, callers_handler)
            if callers_delay:  # the caller's own alarm goes on
                delay = max(callers_delay - seconds, _AT_ONCE)
                signal.setitimer(signal.ITIMER_REAL, delay, callers_period)
        if seconds > self._timeout:  # which is no fault if the run was merely suspended
            caught_the_alarm = rings >= _RINGS
            was_busy_in_c = time.thread_time() - cpu_began > self._timeout
            if caught_the_alarm or was_busy_in_c:
                raise _too_slow(self._timeout)
        self._overhead = time.perf_counter() - entered - seconds
        return result


class _Loaded(NamedTuple):
    """What an agent's process reports once it has loaded the agent."""

    action: str
    batched: bool
    masked: bool
    slots: int
    counts: dict[str, bool]
    files: dict[str, str]
    mismatches: list[str]


class SubprocessGuard(Policy):
    """An agent in a process of its own, which is started again after it was lost.

    Args:
        recipe: Its ``AgentSpec``, ``EnvConfig`` and options, packed.
        files: The digests of the files that it must load. Those of a first start are added.
    """

    def __init__(self, name: str, recipe: bytes, timeout: float, files: dict[str, str]) -> None:
        self._name = name
        self._recipe = recipe
        self._timeout = timeout
        self._files = files
        self._overhead = 0.0
        try:
            self._start()
        except AgentFault as fault:
            raise InputError(f"agent {name!r} cannot be loaded: {fault.args[0]}") from None

    def _start(self) -> None:
        self._child = ChildProcess()
        self._stop = weakref.finalize(self, self._child.stop)
        try:
            loaded: _Loaded = self._ask(max(self._timeout, _LOADING_TIME), _load, self._recipe)
            self._require_same(loaded.files)
        except (AgentFault, InputError):
            self._stop()
            raise
        self.action = loaded.action
        self.batched = loaded.batched
        self.masked = loaded.masked
        self.slots = loaded.slots
        self.mismatches = loaded.mismatches
        self._counts = loaded.counts

    def _require_same(self, files: dict[str, str]) -> None:
        for file, digest in files.items():
            digest_at_start = self._files.setdefault(file, digest)
            if digest != digest_at_start:
                raise AgentChanged(
                    f"agent {self._name!r}: {file} is not the one that the run was started with"
                )

    def _ask(self, seconds: float, *request: Any) -> Any:
        """Call a function with its arguments in the agent's process, within ``seconds``."""
        try:
            return self._child.call(_attempt, *request, seconds=seconds)
        except ProcessLost as loss:
            if loss.late:
                raise _too_slow(seconds) from None
            kind = KILLED if loss.from_outside else "died"
            raise AgentFault(f"Died: the agent's process {loss}", kind) from None

    def reset(self) -> None:
        if self._child.has_ended:
            self._stop()
            self._start()
        self._ask(self._timeout, _reset)

    def __call__(self, *arguments: Array) -> Array:
        began = time.perf_counter()
        wired = [_to_wire(array) for array in arguments]
        action, self._counts, seconds = self._ask(self._timeout, _act, *wired)
        self._overhead = time.perf_counter() - began - seconds
        return np.ndarray(*action)

    def last_step(self) -> Step:
        return Step(self._counts, self._overhead)


# What a SubprocessGuard calls in its agent's process, and keeps there.
_loaded: dict[str, Any] = {}


def _to_wire(array: Array) -> tuple[Any, ...]:
    """Return the arguments of ``np.ndarray``, which pickle several times faster than the array."""
    return array.shape, array.dtype.str, bytearray(array.tobytes())


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the user's code, and turn whatever it raises into an error that can be pickled."""
    try:
        return function(*arguments)
    except BaseException as failure:
        if function is _load and isinstance(failure, InputError):
            raise InputError(str(failure)) from None
        raise AgentFault(*describe(failure)) from None


def _load(recipe: bytes) -> _Loaded:
    _prepare_decoding()
    read = _watch_reading()
    spec, config, options = pickle.loads(recipe)
    with warnings.catch_warnings():
        # The run itself gives these warnings.
        warnings.filterwarnings("ignore", ".* (was trained|is normalised) ")
        policy = spec.load(config, options)
    _loaded.update(policy=policy, actions=action_type(replace(config, action=policy.action)))
    return _Loaded(
        action=policy.action,
        batched=policy.batched,
        masked=policy.masked,
        slots=policy.slots,
        counts=policy.last_step().counts,
        files=files_of(spec, read),
        mismatches=mismatches_of(policy, config),
    )


def _watch_reading() -> set[str]:
    """Return a set that collects the files which are read until the agent is loaded."""
    read: set[str] = set()

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or _loaded:
            return
        path, _, flags = arguments
        if not flags & (os.O_WRONLY | os.O_RDWR):
            read.add(str(path))

    sys.addaudithook(hear)
    return read


def _reset() -> None:
    _loaded["policy"].reset()


def _act(*wired: Any) -> tuple[Any, dict[str, bool], float]:
    """Return the action, the step's counts, and the seconds that it took."""
    policy = _loaded["policy"]
    arguments = [np.ndarray(*parts) for parts in wired]
    began = time.perf_counter()
    action = policy(*arguments)
    seconds = time.perf_counter() - began
    checked = _loaded["actions"].checked(action, arguments[0].shape[:-1])
    return _to_wire(checked), policy.last_step().counts, seconds
