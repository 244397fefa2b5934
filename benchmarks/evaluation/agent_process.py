"""The process in which ``guards.Apart`` keeps an agent. It gets only observations."""

import ctypes
import os
import pickle
import signal
import sys
import time
import warnings
from contextlib import suppress
from typing import Any

from benchmarks.evaluation.guards import describe, from_wire, is_batched, marks_of, to_wire
from controllers import make_policy
from controllers.registry import model_file
from controllers.user_code import source_file
from highd_env.action import checked_action

_GRACE = 10  # s after its time limit at which it ends itself, in case nobody is left to do that
_PR_SET_PDEATHSIG = 1


class _Agent:
    def load(self, recipe: bytes) -> Any:
        agent, config = pickle.loads(recipe)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* was trained with ")  # the plan has said so
            self._policy = make_policy(agent, config)
        source = source_file(agent) if isinstance(agent, str) and not model_file(agent) else None
        return is_batched(self._policy), marks_of(self._policy), source

    def answer(self, request: Any) -> Any:
        """To a recipe, to None for a reset, or to observations."""
        if isinstance(request, bytes):
            return self.load(request)
        if request is None:
            self._policy.reset()
            return None
        observations, *more = map(from_wire, request)
        shape, began = (*observations.shape[:-1], 2), time.perf_counter()
        action = self._policy(observations, *more)
        seconds = time.perf_counter() - began
        return to_wire(checked_action(action, shape)), marks_of(self._policy), seconds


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
