"""The two problems of a manoeuvre, as data that either back end can solve.

Given a manoeuvre the axes separate: the lateral plan comes first, and decides which vehicles
bound the longitudinal one. A plan has a row for each of the grid's times.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.data.recording import FRAME_RATE
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled
from predictors.model import jerk_model

UNBOUNDED = 1e4  # m


class Along(IntEnum):
    """The rows of ``AlongProblem.bounds``. The first four come from the scenarios."""

    FRONT, REAR, FOLLOWER, COMFORT, SPEED_FLOOR = range(5)


class Across(IntEnum):
    """The rows of ``AcrossProblem.bounds``."""

    LOW, HIGH, SPEED_LOW, SPEED_HIGH = range(4)


class Grid(NamedTuple):
    """The nominal plan's steps. ``shares`` weighs each step's cost by its length."""

    intervals: Array
    times: Array
    shares: Array

    @classmethod
    def of(cls, config: EnvConfig, settings: SCMPCSettings) -> "Grid":
        step = max(round(settings.step_time * FRAME_RATE), 1) / FRAME_RATE
        intervals = np.array([config.dt] + [step] * (settings.steps - 1))
        return cls(intervals, np.cumsum(intervals), intervals / step)


class AcrossProblem(NamedTuple):
    """Steer from ``state`` (3,) to ``target``, within ``bounds`` (4, steps)."""

    state: Array
    target: float
    bounds: Array


class AlongProblem(NamedTuple):
    """Track ``reference_speed`` from ``state`` (3,), while a worst-case stop stays possible.

    Attributes:
        bounds: (5, steps). ``FRONT`` limits ``lon + headway * v`` and ``REAR`` is the least
            ``lon``; they are hard if ``strict``, and else carry slack. ``COMFORT`` limits
            ``lon + comfort_headway * v`` and ``FOLLOWER`` is a least ``lon``; they are soft.
        rules, stop_limits: The worst-case plan's constraints.
        highest_jerk: The same, condensed into a bound on the first input.
        cautious_jerk: Another such bound, from the contingency plan and the sensors' range.
    """

    state: Array
    reference_speed: float
    bounds: Array
    strict: bool
    rules: Record
    stop_limits: Array
    highest_jerk: float
    cautious_jerk: float


class Solution(NamedTuple):
    """``jerks`` is (steps,), and ``states`` (steps, 3)."""

    cost: float
    jerks: Array
    states: Array


class Backend(Protocol):
    """``manoeuvre`` names a series of similar problems, for warm starts. None means infeasible."""

    def reset(self) -> None: ...

    def lateral(self, manoeuvre: str, problem: AcrossProblem) -> Solution | None: ...

    def longitudinal(self, manoeuvre: str, problem: AlongProblem) -> Solution | None: ...


@compiled
def value_at(time: float, times: Array, values: Array, now: float) -> float:
    """Linear interpolation from the value ``now``, and on past the last two points."""
    step = 0
    while step < len(times) - 1 and times[step] < time:
        step += 1
    began, before = (times[step - 1], values[step - 1]) if step else (0.0, now)
    return before + (values[step] - before) * (time - began) / (times[step] - began)


def free_cost(grid: Grid, weights: Sequence[float]) -> Array:
    """(3, 3) P, such that without any bound the best plan from an error e costs eᵀPe.

    ``weights`` are of the three states and of the jerk. This is the Riccati recursion.
    """
    cost = np.zeros((3, 3))
    for interval, share in zip(grid.intervals[::-1], grid.shares[::-1], strict=True):
        (a, b), after = jerk_model(interval), cost + share * np.diag(weights[:3])
        coupling = a.T @ after @ b
        cost = a.T @ after @ a - np.outer(coupling, coupling) / (share * weights[3] + b @ after @ b)
    return cost
