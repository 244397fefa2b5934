"""The report's charts as numbers. The macro ``charts`` in ``parts.html`` draws them as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from highd_env.sim.hazards.catalogue import KINDS
from highd_env.support.arrays import Array

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 384, 10, 200  # the plot within a picture of 400 by 244
_VERDICTS = {
    "clear": "no crash",
    "lost": "a crash, as for both references",
    "avoidable": "a crash that a reference avoids",
}
_SIDEWAYS = "vy_mps", "sideways speed (m/s)"
_CUT_IN = ("dx0_m", "gap as it cuts in (m)"), _SIDEWAYS
_MAPS = {  # the column and the label of each axis
    "cut_out": (("dx0_f_m", "leader's gap to the standing car (m)"), _SIDEWAYS),
    "deceleration": (("cc_gap0_m", "gap, which is 2 s (m)"), ("decel_g", "leader's braking (g)")),
}


class Series(NamedTuple):
    """One agent's points. ``x_ends`` and ``y_ends`` have an interval for each.

    With a ``style``, which is a class of the style sheet, ``agent`` may be any label.
    """

    agent: str
    x: Sequence[float]
    y: Sequence[float]
    x_ends: Sequence[Sequence[float]] = ()
    y_ends: Sequence[Sequence[float]] = ()
    line: bool = True
    dots: bool = True
    style: str = ""


class Axis:
    """Round ticks that cover the values, laid from the pixel ``start`` to ``end``."""

    def __init__(self, values: Sequence[float], start: float, end: float) -> None:
        low, high = min(values, default=0), max(values, default=0)
        rough = (high - low if high - low > 1e-6 else 1) / 5
        decade = 10 ** math.floor(math.log10(rough))
        step = next(decade * size for size in (1, 2, 5, 10) if decade * size >= rough * 0.999)
        first = math.floor(low / step + 1e-9)
        last = max(math.ceil(high / step - 1e-9), first + 1)
        self.ticks = [round(step * count, 9) for count in range(first, last + 1)]
        self.start, self.end = start, end

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


@dataclass
class Chart:
    """The vertical axis includes zero. With ``falling``, x falls towards the right."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    falling: bool = False

    @cached_property
    def x(self) -> Axis:
        values = [v for s in self.series for part in (s.x, *s.x_ends) for v in part]
        return Axis(values, *((_RIGHT, _LEFT) if self.falling else (_LEFT, _RIGHT)))

    @cached_property
    def y(self) -> Axis:
        values = [v for s in self.series for part in (s.y, *s.y_ends) for v in part]
        return Axis([0, *values], _BOTTOM, _TOP)


def _rates(agent: str, x: list[float], results: list[dict[str, Any]], event: str) -> Series:
    rates = [scores["rates"][event] for scores in results]
    ends = [[100 * end for end in rate["per_episode_ci"]] for rate in rates]
    return Series(agent, x, [100 * rate["per_episode"] for rate in rates], y_ends=ends)


def safety_against_progress(summary: dict[str, Any]) -> list[Chart]:
    def point(agent: str, scores: dict[str, Any], event: str) -> Series:
        series = _rates(agent, [scores["progress"] or 0.0], [scores], event)
        return series._replace(x_ends=[scores["progress_ci"] or [*series.x] * 2])

    return [
        Chart(
            event.capitalize(),
            "progress (1 = the recorded drivers)",
            "% of episodes",
            [point(agent, scores, event) for agent, scores in summary["agents"].items()],
        )
        for event in ("failures", "collisions")
    ]


def distributions(ttc: dict[str, Array], jerk: dict[str, Array]) -> list[Chart]:
    """Each agent has a value for each episode, which is NaN where there is none."""

    def curves(values: dict[str, Array], end: float) -> list[Series]:
        grid = np.linspace(0, end, 121)
        shares = {agent: (own[:, None] <= grid).mean(axis=0) for agent, own in values.items()}
        return [
            Series(agent, grid.tolist(), (100 * share).tolist(), dots=False)
            for agent, share in shares.items()
        ]

    jerks = np.sort(np.nan_to_num(np.concatenate(list(jerk.values()))))
    most, below = max(jerks[int(0.99 * len(jerks))], 0.1), "% of episodes at or below"
    return [
        Chart("Smallest time to collision", "seconds", below, curves(ttc, 15)),
        Chart("RMS jerk along the road", "m/s³", below, curves(jerk, most)),
    ]


def severity(summary: dict[str, Any]) -> list[Chart]:
    """Nothing, unless the run has a ladder of severities."""
    ladders: dict[str, dict[float, Any]] = {}
    for name, condition in summary["conditions"].items():
        kind, _, value = name.partition(":")
        if value and condition["agents"] and len(summary["conditions"]) > 1:
            ladders.setdefault(kind, {})[float(value)] = condition["agents"]
    return [
        Chart(
            f"{kind}: {event.replace('_', ' ')}",
            KINDS[kind].severity.meaning,
            "% of episodes",
            [
                _rates(agent, list(ladder), [step[agent] for step in ladder.values()], event)
                for agent in next(iter(ladder.values()))
            ],
            falling=KINDS[kind].severity.mild > KINDS[kind].severity.severe,
        )
        for kind, ladder in ladders.items()
        for event in ("collisions", "at_fault_collisions")
    ]


def crash_maps(cases: pd.DataFrame) -> list[Chart]:
    """A map for each grid in one agent's rows of ``cases.csv``."""
    worst = cases["crash"] * (2 - cases["cc_crash"] * cases["fsm_crash"])
    charts = []
    for grid, rows in cases.groupby("grid", observed=True, sort=False):
        (x, x_label), (y, y_label) = _MAPS.get(grid, _CUT_IN)
        dots = worst[rows.index].groupby([rows[x], rows[y]]).max()
        series = [
            Series(label, own[x].tolist(), own[y].tolist(), line=False, style=style)
            for level, (style, label) in enumerate(_VERDICTS.items())
            for own in [dots[dots == level].index.to_frame()]
        ]
        charts.append(
            Chart(
                f"{grid}: {rows['crash'].sum():,} crashes in {len(rows):,}",
                x_label,
                y_label,
                series,
            )
        )
    return charts
