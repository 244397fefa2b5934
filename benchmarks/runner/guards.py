"""Users' agents under a time limit, so that one which hangs or dies costs only its episode."""

import pickle
import signal
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from benchmarks.runner.processes import ChildProcess, ProcessLost
from controllers.adapters.policy import Policy, Step, Wrapper
from controllers.adapters.user_code import source_file
from controllers.registry import AgentSpec
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.interface.actions import action_type
from highd_env.support.arrays import Array

_LOADING_TIME = 300.0  # s, since a short limit is not meant for importing torch
_LONGEST_ALARM = 1e8  # s


class AgentFault(Exception):
    """Its text is the episode's ``error``."""


def describe(failure: BaseException) -> str:
    named = "" if isinstance(failure, AgentFault) else f"{type(failure).__name__}: "
    return f"{named}{failure}"


class _Overdue(BaseException):
    """No ``Exception``, so that an agent's own handlers let it pass."""


def _too_slow(seconds: float) -> AgentFault:
    return AgentFault(f"Timeout: the agent did not return within {seconds:g} s")


def pack(value: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"agents: cannot be sent to workers ({error}); use one worker") from None


class InProcessGuard(Wrapper):
    """An alarm interrupts Python and waiting, but no loop in C."""

    def __init__(self, policy: Policy, timeout: float) -> None:
        super().__init__(policy)
        self._timeout, self._overhead = timeout, 0.0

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
        self._overhead = time.perf_counter() - entered - seconds
        return result


class SubprocessGuard(Policy):
    """An agent in a process of its own, which is started again after it was lost.

    ``source`` is the file of a ``module:attr``.
    """

    def __init__(self, name: str, spec: AgentSpec, config: EnvConfig, timeout: float) -> None:
        self._recipe, self._timeout, self._overhead = pack((spec, config)), timeout, 0.0
        try:
            self._start()
        except AgentFault as fault:
            raise InputError(f"agent {name!r} cannot be loaded: {fault}") from None

    def _start(self) -> None:
        self._child = ChildProcess()
        self._stop = weakref.finalize(self, self._child.stop)
        try:
            loaded = self._ask(max(self._timeout, _LOADING_TIME), _load, self._recipe)
        except (AgentFault, InputError):
            self._stop()
            raise
        self.action, self.batched, self.masked, self._counts, self.source = loaded

    def _ask(self, seconds: float, *request: Any) -> Any:
        try:
            return self._child.call(_attempt, *request, seconds=seconds)
        except ProcessLost as loss:
            died = AgentFault(f"Died: the agent's process {loss}")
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
        raise InputError(str(failure)) if is_refusal else AgentFault(describe(failure)) from None


def _load(recipe: bytes) -> tuple[Any, ...]:
    spec, config = pickle.loads(recipe)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* (was trained|is normalised) ")  # as the run has
        policy = spec.load(config)
    _loaded.update(policy=policy, actions=action_type(replace(config, action=policy.action)))
    source = source_file(spec.module) if spec.module else None
    return policy.action, policy.batched, policy.masked, policy.last_step().counts, source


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
