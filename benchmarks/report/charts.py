"""The report's charts as numbers. The macro ``charts`` in ``parts.html`` draws them as SVG."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from highd_env.sim.hazards.catalogue import KINDS
from highd_env.support.arrays import Array

# The plot's edges in pixels, within a picture of 400 by 244.
_LEFT = 46
_RIGHT = 384
_TOP = 10
_BOTTOM = 200

_MOST_STEPS = 5  # of an axis, over the span of its values
_LEAST_SPAN = 1e-6  # values that are closer together count as one
_ROUNDING = 1e-9  # of a step: a value this near a tick needs no further one
_CURVE_POINTS = 121
_LONGEST_TTC = 15.0  # s on the axis
_JERK_QUANTILE = 0.99  # at which the axis ends
_SHORTEST_JERK_AXIS = 0.1  # m/s³


class Dot(NamedTuple):
    """What a point stands for."""

    words: str
    place: int | None  # of its episode in the player's list, if it can be played


class Series(NamedTuple):
    """Points of one colour."""

    label: str  # an agent's name, which gives the colour unless there is a style
    x: Sequence[float]
    y: Sequence[float]
    x_ends: Sequence[Sequence[float]] = ()  # an interval for each point
    y_ends: Sequence[Sequence[float]] = ()
    has_line: bool = True
    has_dots: bool = True
    style: str = ""  # a class of the style sheet
    dots: Sequence[Dot] = ()  # one for each point, if they can be chosen


class Axis:
    """Round ticks that cover the values, laid from the pixel ``start`` to ``end``."""

    def __init__(self, values: Sequence[float], start: float, end: float) -> None:
        low = min(values, default=0)
        high = max(values, default=0)
        span = high - low if high - low > _LEAST_SPAN else 1
        step = _round_step(span / _MOST_STEPS)
        first = math.floor(low / step + _ROUNDING)
        last = max(math.ceil(high / step - _ROUNDING), first + 1)
        self.ticks = [round(step * count, 9) for count in range(first, last + 1)]
        self.start = start
        self.end = end

    def __call__(self, value: float) -> float:
        """Return the pixel of a value."""
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


def _round_step(least: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is about ``least`` or more."""
    decade = 10.0 ** math.floor(math.log10(least))
    for size in (1, 2, 5):
        if decade * size >= least * 0.999:
            return decade * size
    return decade * 10


@dataclass
class Chart:
    """A plot of some series."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    falling: bool = False  # whether x falls towards the right
    from_zero: bool = True  # whether the vertical axis includes zero

    @cached_property
    def x(self) -> Axis:
        values: list[float] = []
        for series in self.series:
            values += chain(series.x, *series.x_ends)
        if self.falling:
            return Axis(values, _RIGHT, _LEFT)
        return Axis(values, _LEFT, _RIGHT)

    @cached_property
    def y(self) -> Axis:
        values = [0.0] if self.from_zero else []
        for series in self.series:
            values += chain(series.y, *series.y_ends)
        return Axis(values, _BOTTOM, _TOP)


def safety_against_progress(summary: dict[str, Any], agents: list[str]) -> list[Chart]:
    """Return a chart of failures and one of collisions, with a point for each agent."""
    charts = []
    for event in ("failures", "collisions"):
        points = []
        for agent in agents:
            scores = summary["agents"][agent]
            progress = scores["progress"] or 0.0
            interval = scores["progress_ci"] or [progress, progress]
            points.append(_rates(agent, [progress], [scores], event)._replace(x_ends=[interval]))
        x_label = "progress (1 = the recorded drivers)"
        charts.append(Chart(event.capitalize(), x_label, "% of episodes", points))
    return charts


def distributions(ttc: dict[str, Array], jerk: dict[str, Array]) -> list[Chart]:
    """Return the cumulative distributions of the smallest time to collision and of the jerk.

    Each agent has a value for each episode, which is NaN where there is none.
    """
    jerks = np.sort(np.nan_to_num(np.concatenate(list(jerk.values()))))
    largest_jerk = max(jerks[int(_JERK_QUANTILE * len(jerks))], _SHORTEST_JERK_AXIS)
    y_label = "% of episodes at or below"
    return [
        Chart("Smallest time to collision", "seconds", y_label, _cumulative(ttc, _LONGEST_TTC)),
        Chart("RMS jerk along the road", "m/s³", y_label, _cumulative(jerk, largest_jerk)),
    ]


def severity(summary: dict[str, Any], agents: list[str]) -> list[Chart]:
    """Return charts of collisions against each hazard's severity, if the run is a suite."""
    if len(summary["conditions"]) == 1:
        return []
    ladders: dict[str, dict[float, Any]] = defaultdict(dict)
    for name, condition in summary["conditions"].items():
        kind, _, value = name.partition(":")
        if value and condition["agents"]:
            ladders[kind][float(value)] = condition["agents"]
    charts = []
    for kind, ladder in ladders.items():
        for event in ("collisions", "at_fault_collisions"):
            charts.append(_ladder_chart(kind, ladder, event, agents))
    return charts


def _ladder_chart(kind: str, ladder: dict[float, Any], event: str, agents: list[str]) -> Chart:
    """Return one event's rates. ``ladder`` has the agents' results for each severity."""
    steps = list(ladder.values())
    lines = []
    for agent in agents:
        if agent in steps[0]:  # the recorded driver is in no staged condition
            lines.append(_rates(agent, list(ladder), [step[agent] for step in steps], event))
    parameter = KINDS[kind].severity
    title = f"{kind}: {event.replace('_', ' ')}"
    is_falling = parameter.mild > parameter.severe
    return Chart(title, parameter.meaning, "% of episodes", lines, falling=is_falling)


def _rates(agent: str, x: list[float], results: list[dict[str, Any]], event: str) -> Series:
    """Return an event's rate in % of the episodes, for one of the ``results`` at each ``x``."""
    percentages = []
    intervals = []
    for scores in results:
        rate = scores["rates"][event]
        percentages.append(100 * rate["per_episode"])
        intervals.append([100 * end for end in rate["per_episode_ci"]])
    return Series(agent, x, percentages, y_ends=intervals)


def _cumulative(values: dict[str, Array], end: float) -> list[Series]:
    """Return for each agent the % of its values that are at most x, from 0 to ``end``."""
    grid = np.linspace(0, end, _CURVE_POINTS)
    curves = []
    for agent, own in values.items():
        shares = (own[:, None] <= grid).mean(axis=0)
        curves.append(Series(agent, grid.tolist(), (100 * shares).tolist(), has_dots=False))
    return curves
