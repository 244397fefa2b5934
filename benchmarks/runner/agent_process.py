"""The process in which ``guards.Apart`` keeps an agent. It gets only observations."""

import ctypes
import os
import pickle
import signal
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

from benchmarks.runner.guards import describe, from_wire, is_batched, marks_of, to_wire
from controllers.adapters.user_code import source_file
from controllers.registry import load_agent, model_file
from highd_env.interface.actions import action_type

_GRACE = 10  # s after its time limit at which it ends itself, in case nobody is left to do that
_PR_SET_PDEATHSIG = 1


class _Agent:
    def load(self, recipe: bytes) -> Any:
        agent, config = pickle.loads(recipe)
        with warnings.catch_warnings():
            # The plan has given these.
            warnings.filterwarnings("ignore", ".* (was trained|is normalised) ")
            self._policy, dialect = load_agent(agent, config)
        self._actions = action_type(replace(config, action=dialect.action))
        source = source_file(agent) if isinstance(agent, str) and not model_file(agent) else None
        return is_batched(self._policy), marks_of(self._policy), source, dialect

    def answer(self, request: Any) -> Any:
        """To a recipe, to None for a reset, or to observations."""
        if isinstance(request, bytes):
            return self.load(request)
        if request is None:
            self._policy.reset()
            return None
        observations, *more = map(from_wire, request)
        began = time.perf_counter()
        action = self._policy(observations, *more)
        seconds = time.perf_counter() - began
        checked = self._actions.checked(action, observations.shape[:-1])
        return to_wire(checked), marks_of(self._policy), seconds


def serve(requests_descriptor: int, answers_descriptor: int) -> None:
    if sys.platform == "linux":  # leave with the parent, even from a loop in C
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    agent, alarm = _Agent(), getattr(signal, "alarm", lambda seconds: 0)
    with (
        suppress(EOFError, BrokenPipeError, KeyboardInterrupt),
        os.fdopen(requests_descriptor, "rb") as requests,
        os.fdopen(answers_descriptor, "wb") as answers,
    ):
        while True:
            request, seconds = pickle.load(requests)
            alarm(int(min(seconds, 1e8)) + _GRACE)
            try:
                answer = "", agent.answer(request)
            except BaseException as failure:  # it is the user's code, and can raise anything
                answer = describe(failure), None
            alarm(0)
            answers.write(pickle.dumps(answer))
            answers.flush()
