"""The two problems of a manoeuvre, as data that either back end can solve.

Given a manoeuvre the axes separate: the lateral plan comes first, and decides which vehicles
bound the longitudinal one. A plan has a row for each of the grid's times.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from controllers.safety.records import Rules
from controllers.scmpc.settings import SCMPCSettings
from highd_env.config import EnvConfig
from highd_env.data.recording import FRAME_RATE
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from predictors import Prediction
from predictors.model import jerk_model

UNBOUNDED = 1e4  # m
JERK_TOLERANCE = 1e-7  # m/s³ added to a bound on the first input, so that meeting it is feasible


class Along(IntEnum):
    """The rows of ``AlongProblem.bounds``. The first four come from the scenarios."""

    FRONT = 0  # the most of `lon + headway * v`
    REAR = 1  # the least `lon`, ahead of the follower in a lane that is being entered
    FOLLOWER = 2  # the least `lon`, ahead of any other follower; it is soft
    COMFORT = 3  # the most of `lon + comfort_headway * v`; it is soft
    SPEED_FLOOR = 4  # the least `v`


class Across(IntEnum):
    """The rows of ``AcrossProblem.bounds``."""

    LOW = 0  # the least `lat`
    HIGH = 1  # the most
    SPEED_LOW = 2  # the least `v_lat`
    SPEED_HIGH = 3  # the most


ALONG_ROWS = len(Along)
ACROSS_ROWS = len(Across)


class Grid(NamedTuple):
    """The nominal plan's steps. ``shares`` weighs each step's cost by its length."""

    intervals: Array
    times: Array
    shares: Array

    @classmethod
    def of(cls, config: EnvConfig, settings: SCMPCSettings) -> "Grid":
        """Return one step of ``dt``, and then steps of ``step_time`` in whole frames."""
        step = max(round(settings.step_time * FRAME_RATE), 1) / FRAME_RATE
        intervals = np.array([config.dt] + [step] * (settings.steps - 1))
        return cls(intervals, np.cumsum(intervals), intervals / step)


class Modes(NamedTuple):
    """What the vehicles are predicted to do, at the grid's times.

    Attributes:
        probabilities: (vehicles, modes).
        paths: (vehicles, modes, steps, 2) lon and lat.
        binding: (vehicles, modes) whether the nominal plan must allow for a mode.
    """

    probabilities: Array
    paths: Array
    binding: Array


class AcrossProblem(NamedTuple):
    """Steer from ``state`` (3,) to ``target``, within ``bounds`` (4, steps)."""

    state: Array
    target: float
    bounds: Array
    prediction: Prediction  # only for a user's hook


class AlongProblem(NamedTuple):
    """Track ``reference_speed`` from ``state`` (3,), while a worst-case stop stays possible.

    Attributes:
        bounds: (5, steps), with the rows of ``Along``.
        strict: Whether ``FRONT`` and ``REAR`` are hard. Otherwise they carry slack.
        rules, stop_limits: The worst-case plan's constraints.
        highest_jerk: The same, condensed into a bound on the first input.
        cautious_jerk: Another such bound, from the contingency plan, the way back and the sensors'
            range.
    """

    state: Array
    reference_speed: float
    bounds: Array
    strict: bool
    rules: Rules
    stop_limits: Array
    highest_jerk: float
    cautious_jerk: float
    prediction: Prediction  # only for a user's hook


class Solution(NamedTuple):
    """``jerks`` is (steps,), and ``states`` (steps, 3)."""

    cost: float
    jerks: Array
    states: Array


class Backend(Protocol):
    """A solver. ``series`` names a run of similar problems, which share their warm starts."""

    def reset(self) -> None:
        """Forget the warm starts."""

    def lateral(self, series: str, problem: AcrossProblem) -> Solution | None:
        """Return the best plan across the road, or None if there is none."""

    def longitudinal(self, series: str, problem: AlongProblem) -> Solution | None:
        """Return the best plan along the road, or None if there is none."""


@compiled
def value_at(time: float, times: Array, values: Array, value_now: float) -> float:
    """Interpolate linearly from ``value_now`` at time 0, and on past the last two points."""
    step = 0
    while step < len(times) - 1 and times[step] < time:
        step += 1
    time_before = 0.0
    value_before = value_now
    if step > 0:
        time_before = times[step - 1]
        value_before = values[step - 1]
    rise = values[step] - value_before
    return value_before + rise * (time - time_before) / (times[step] - time_before)


def free_cost(grid: Grid, weights: Sequence[float]) -> Array:
    """Return (3, 3) P, such that without any bound the best plan from an error e costs eᵀPe.

    ``weights`` are of the three states and of the jerk. This is the Riccati recursion.
    """
    *state_weights, jerk_weight = weights
    cost = np.zeros((3, 3))
    for interval, share in zip(grid.intervals[::-1], grid.shares[::-1], strict=True):
        a, b = jerk_model(interval)
        after = cost + share * np.diag(state_weights)
        coupling = a.T @ after @ b
        curvature = share * jerk_weight + b @ after @ b
        cost = a.T @ after @ a - np.outer(coupling, coupling) / curvature
    return cost
