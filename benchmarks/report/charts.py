"""The report's charts, as images that are embedded in the page."""

import base64
import io
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.evaluation.episode import HUMAN
from benchmarks.plotting import literal, new_figure
from highd_env.hazards.catalogue import KINDS

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c564b", "#7f7f7f")
_MARKERS = "osD^vPX*"


def _style(summary: dict[str, Any], agent: str) -> dict[str, Any]:
    index = summary["configuration"]["agents"].index(agent) % len(_COLOURS)
    colour = "black" if agent == HUMAN else _COLOURS[index]
    return {"color": colour, "label": literal(agent), "marker": _MARKERS[index]}


def _embed(figure: Any, legend_from: Any) -> str:
    handles, labels = legend_from.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _percent_with_bars(results: list[dict[str, Any]], event: str) -> tuple[Any, Any]:
    rates = [scores["rates"][event] for scores in results]
    middle = 100 * np.array([rate["per_episode"] for rate in rates])
    return middle, np.abs(100 * np.transpose([rate["per_episode_ci"] for rate in rates]) - middle)


def safety_against_progress(summary: dict[str, Any]) -> str:
    figure, axes = new_figure(1, 2, size=(10, 3.8), sharex=True)
    for panel, event in zip(axes, ("failures", "collisions"), strict=True):
        for agent, scores in summary["agents"].items():
            progress = scores["progress"] or 0.0
            across = np.abs(np.reshape(scores["progress_ci"] or [progress] * 2, (2, 1)) - progress)
            rate, up = _percent_with_bars([scores], event)
            panel.errorbar([progress], rate, up, across, capsize=3, **_style(summary, agent))
        panel.set(xlabel="progress (1 = the recorded drivers)", ylabel=f"{event} (% of episodes)")
    return _embed(figure, axes[0])


def distributions(summary: dict[str, Any], rows: pd.DataFrame) -> str:
    """``rows`` may hold the recorded drivers even where they are not one of the agents."""
    figure, (ttc, jerk) = new_figure(1, 2, size=(10, 3.8))
    seconds = np.linspace(0, 15, 301)
    jerks = np.linspace(0, max(rows["rms_jerk_lon"].fillna(0).quantile(0.99), 0.1), 301)
    for agent, own in rows.groupby("agent", observed=True, sort=False):
        style = {"color": "black", "label": HUMAN} if agent == HUMAN else _style(summary, agent)
        style |= {"marker": "", "linestyle": "--" if agent == HUMAN else "-"}
        for panel, column, grid in (ttc, "min_ttc", seconds), (jerk, "rms_jerk_lon", jerks):
            below = np.searchsorted(np.sort(own[column].dropna()), grid, side="right")
            panel.plot(grid, 100 * below / len(own), **style)
    ttc.set(xlabel="smallest time to collision (s)", ylabel="episodes at or below (%)")
    jerk.set(xlabel="RMS jerk along the road (m/s³)", ylabel="episodes at or below (%)")
    return _embed(figure, ttc)


def severity(summary: dict[str, Any]) -> str | None:
    ladders: dict[str, dict[float, Any]] = {}
    for name, condition in summary["conditions"].items():
        kind, _, value = name.partition(":")
        if value and condition["agents"]:
            ladders.setdefault(kind, {})[float(value)] = condition["agents"]
    if sum(map(len, ladders.values())) < 2:
        return None
    figure, axes = new_figure(2, len(ladders), size=(10, 6.2), sharey=True, sharex="col")
    for panels, event in zip(
        axes.reshape(2, -1), ("collisions", "at_fault_collisions"), strict=True
    ):
        panels[0].set_ylabel(f"{event.replace('_', ' ')} (%)")
        for panel, (kind, ladder) in zip(panels, ladders.items(), strict=True):
            for agent in next(iter(ladder.values())):
                rate, bars = _percent_with_bars([step[agent] for step in ladder.values()], event)
                panel.errorbar(list(ladder), rate, bars, capsize=2, ms=4, **_style(summary, agent))
            panel.set_xticks(list(ladder))
            panel.xaxis.set_inverted(kind != "lead_brake")
            panel.set(
                **{"title": kind}
                if event == "collisions"
                else {"xlabel": KINDS[kind].severity.meaning}
            )
    return _embed(figure, axes[0])
