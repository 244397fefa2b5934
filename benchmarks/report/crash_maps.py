"""The maps of the regulation's cases, and a case in words. Both come from ``cases.csv``."""

from typing import Any, NamedTuple

import pandas as pd

from benchmarks.report.charts import Chart, Dot, Series
from benchmarks.runner.episodes import AGENT_ERROR
from benchmarks.runner.journal import rows_of


class _Parameter(NamedTuple):
    column: str
    label: str


# Each verdict's class in the style sheet and its label, from the mildest to the worst.
_VERDICTS = (
    ("clear", "no crash"),
    ("lost", "a crash, as for both references"),
    ("avoidable", "a crash that a reference avoids"),
)
_SIDEWAYS_SPEED = _Parameter("vy_mps", "sideways speed (m/s)")
_CUT_IN_GAP = _Parameter("dx0_m", "gap as it cuts in (m)")
_AXES = {
    "cut_in_low": (_CUT_IN_GAP, _SIDEWAYS_SPEED),
    "cut_in_high": (_CUT_IN_GAP, _SIDEWAYS_SPEED),
    "cut_out": (_Parameter("dx0_f_m", "leader's gap to the standing car (m)"), _SIDEWAYS_SPEED),
    "deceleration": (
        _Parameter("cc_gap0_m", "gap, which is 2 s (m)"),
        _Parameter("decel_g", "leader's braking (g)"),
    ),
}
_ENDINGS = {
    "completed": "gets through",
    "collision": "collides",
    "off_road": "leaves the road",
    AGENT_ERROR: "fails with an error",
}


def crash_maps(cases: pd.DataFrame, places: dict[str, int]) -> list[Chart]:
    """Return a map for each grid. A dot stands for the worst of the cases at its point.

    Args:
        cases: One agent's rows of ``cases.csv``.
        places: Where its filmed cases are in the player's list, by their episode ids.
    """
    cases = cases.assign(
        verdict=cases["crash"] + _avoidable(cases),  # an index of _VERDICTS
        is_filmed=cases["episode_id"].isin(places),
    )
    grids = cases.groupby("grid", observed=True, sort=False)
    return [_map(grid, rows, places) for grid, rows in grids]


def case_in_words(row: dict[str, Any]) -> str:
    """Return what happens in a case, as a sentence."""
    if row["other_kmh"]:
        event = "a car at {other_kmh:g} km/h cuts in at {vy_mps:g} m/s, {dx0_m:g} m ahead"
    elif row["dx0_f_m"]:
        event = "the leader moves out at {vy_mps:g} m/s, {dx0_f_m:g} m short of a standing car"
    else:
        event = "the leader brakes at {decel_g:g} g"
    return f"At {row['ego_kmh']} km/h, {event.format(**row)}."


def _avoidable(cases: pd.DataFrame) -> pd.Series:
    """Return 1 for each crash that the run counted as avoidable, and 0 for the other cases."""
    if "avoidable" in cases:
        return cases["avoidable"]
    both_crash = cases["cc_crash"] & cases["fsm_crash"]  # format 1 goes by JRC's verdicts alone
    return cases["crash"].where(both_crash == 0, 0)


def _map(grid: str, cases: pd.DataFrame, places: dict[str, int]) -> Chart:
    x, y = _AXES[grid]
    worst_first = cases.sort_values(["verdict", "is_filmed"], ascending=False, kind="stable")
    shown = worst_first.drop_duplicates([x.column, y.column])
    series = []
    for verdict, (style, label) in enumerate(_VERDICTS):
        own = shown[shown["verdict"] == verdict]
        dots = [_dot(row, places) for row in rows_of(own)]
        xs = own[x.column].tolist()
        ys = own[y.column].tolist()
        series.append(Series(label, xs, ys, has_line=False, style=style, dots=dots))
    title = f"{grid}: crashes in {cases['crash'].sum():,} of {len(cases):,} cases"
    return Chart(title, x.label, y.label, series)


def _dot(row: dict[str, Any], places: dict[str, int]) -> Dot:
    words = f"Case {row['episode_id']}. {case_in_words(row)} The agent {_ENDINGS[row['outcome']]}."
    return Dot(words, places.get(row["episode_id"]))
