"""Maps of where an agent crashes, over two parameters. They come from ``cases.csv``."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.report import stories
from benchmarks.report.charts import Chart, Dot, Series
from benchmarks.runner.episodes import AGENT_ERROR
from benchmarks.runner.journal import rows_of
from benchmarks.support.plotting import literal, new_figure, write_pdf


class _Parameter(NamedTuple):
    column: str
    label: str


class _Key(NamedTuple):
    """How a command's maps are read."""

    group: str  # the column that has a map for each of its values
    axes: dict[str, tuple[_Parameter, _Parameter]]  # of each map
    labels: dict[str, str]  # of the verdicts, by their styles, from the mildest to the worst
    words: Callable[[dict[str, Any]], str]  # for a row


_SIDEWAYS_SPEED = _Parameter("vy_mps", "sideways speed (m/s)")
_CUT_IN_GAP = _Parameter("dx0_m", "gap as it cuts in (m)")
_REGULATION_AXES = {
    "cut_in_low": (_CUT_IN_GAP, _SIDEWAYS_SPEED),
    "cut_in_high": (_CUT_IN_GAP, _SIDEWAYS_SPEED),
    "cut_out": (_Parameter("dx0_f_m", "leader's gap to the standing car (m)"), _SIDEWAYS_SPEED),
    "deceleration": (
        _Parameter("cc_gap0_m", "gap, which is 2 s (m)"),
        _Parameter("decel_g", "leader's braking (g)"),
    ),
}
_REGULATION_LABELS = {
    "clear": "no crash",
    "lost": "a crash, as for both references",
    "avoidable": "a crash that a reference avoids",
}
_SWEEP_LABELS = {
    "clear": "no crash",
    "lost": "a crash, with no way out",
    "evadable": "a crash that an evasion avoids",
    "avoidable": "a crash that full braking avoids",
}
_ENDINGS = {
    "completed": "gets through",
    "collision": "collides",
    "off_road": "leaves the road",
    AGENT_ERROR: "fails with an error",
}
# Columns that are added to the table. No parameter can have a space in its name.
_VERDICT = "its verdict"  # an index of the key's labels
_IS_FILMED = "is filmed"
_NUMBER = _Parameter("its number", "case")  # for a family with fewer than two parameters that vary

_PRINTED = {  # each style's colour and marker, which differ in grey print too
    "clear": ("#b8c1ca", "."),
    "lost": ("#59616b", "x"),
    "evadable": ("#e69500", "^"),
    "avoidable": ("#d1242f", "o"),
}
_PANEL_SIZE = (3.6, 3.0)  # inches
_MOST_PANELS_IN_A_ROW = 4


def crash_maps(summary: dict[str, Any], cases: pd.DataFrame, places: dict[str, int]) -> list[Chart]:
    """Return a map for each family or grid. A dot stands for the worst of the cases at its point.

    Args:
        cases: One agent's rows of ``cases.csv``.
        places: Where its filmed cases are in the player's list, by their episode ids.
    """
    if summary["command"] == "sweep":
        key = _key_of_sweep(summary)
        verdicts = cases["crash"] + cases["avoidable"] + cases["brakes_suffice"]
    else:
        key = _Key("grid", _REGULATION_AXES, _REGULATION_LABELS, _regulation_words)
        verdicts = cases["crash"] + _avoided_by_a_reference(cases)
    added = {
        _VERDICT: verdicts,
        _IS_FILMED: cases["episode_id"].isin(places),
        _NUMBER.column: [int(name.partition(":")[2]) for name in cases["episode_id"]],
    }
    groups = cases.assign(**added).groupby(key.group, observed=True, sort=False)
    return [_map(key, group, rows, places) for group, rows in groups]


def _key_of_sweep(summary: dict[str, Any]) -> _Key:
    families = summary["families"]
    axes = {}
    for name, family in families.items():
        x, y, *_ = *(_Parameter(axis, axis) for axis in family["axes"]), _NUMBER, _NUMBER
        axes[name] = (x, y)

    def words(row: dict[str, Any]) -> str:
        family = families[row["family"]]
        parameters = {name: float(row[name]) for name in family["parameters"]}
        text = f"{stories.case_of_family(parameters)} The agent {_ENDINGS[row['outcome']]}."
        if family["reference"] and not row[_IS_FILMED]:
            flag = stories.scenarios_flag(family["reference"], parameters)
            text += f" To film it, give highd render {shlex.join(flag)}"
            text += f" --episode {row['episode_id']}"
        return text

    return _Key("family", axes, _SWEEP_LABELS, words)


def _regulation_words(row: dict[str, Any]) -> str:
    return f"{stories.case_of_regulation(row)} The agent {_ENDINGS[row['outcome']]}."


def _avoided_by_a_reference(cases: pd.DataFrame) -> pd.Series:
    """Return 1 for each crash that the run counted as avoidable, and 0 for the other cases."""
    if "avoidable" in cases:
        return cases["avoidable"]
    both_crash = cases["cc_crash"] & cases["fsm_crash"]  # format 1 goes by JRC's verdicts alone
    return cases["crash"].where(both_crash == 0, 0)


def _map(key: _Key, group: str, cases: pd.DataFrame, places: dict[str, int]) -> Chart:
    x, y = key.axes[group]
    worst_first = cases.sort_values([_VERDICT, _IS_FILMED], ascending=False, kind="stable")
    shown = worst_first.drop_duplicates([x.column, y.column])
    series = []
    for verdict, (style, label) in enumerate(key.labels.items()):
        own = shown[shown[_VERDICT] == verdict]
        dots = []
        for row in rows_of(own):
            words = f"Case {row['episode_id']}. {key.words(row)}"
            dots.append(Dot(words, places.get(row["episode_id"])))
        xs = list(map(float, own[x.column]))
        ys = list(map(float, own[y.column]))
        series.append(Series(label, xs, ys, has_line=False, style=style, dots=dots))
    title = f"{group}: crashes in {cases['crash'].sum():,} of {len(cases):,} cases"
    return Chart(title, x.label, y.label, series, from_zero=False)


def write_maps(path: Path, maps: dict[str, list[Chart]], label: str) -> None:
    """Write each agent's ``maps`` as a PDF, with a page for each family or grid."""
    pages = zip(*maps.values(), strict=True)
    write_pdf(path, (_page(dict(zip(maps, charts, strict=True)), label) for charts in pages))


def _page(charts: dict[str, Chart], label: str) -> Any:
    """Return a figure with the agents' maps of the same cases side by side."""
    columns = min(len(charts), _MOST_PANELS_IN_A_ROW)
    rows = -(-len(charts) // columns)
    width, height = _PANEL_SIZE
    size = (width * max(columns, 1.5), height * rows + 0.9)
    figure, panels = new_figure(rows, columns, size)
    for panel, (agent, chart) in zip(panels, charts.items(), strict=False):
        for series in chart.series:
            colour, marker = _PRINTED[series.style]
            panel.plot(series.x, series.y, marker, color=colour, markersize=5, label=series.label)
        panel.set_title(f"{literal(agent)}\n{literal(chart.title)}", fontsize=10)
        panel.set(xlabel=literal(chart.x_label), ylabel=literal(chart.y_label))
    for panel in panels[len(charts) :]:
        panel.set_visible(False)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    figure.suptitle(literal(label), fontsize=9)
    return figure
