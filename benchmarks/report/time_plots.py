"""Drives of one episode, plotted over time for a paper."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner.single import SingleDrive
from benchmarks.runner.traces import signals_of
from benchmarks.support.plotting import COLOURS, literal, new_figure, write_pdf
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array

_PANELS = {
    "v_lon": "speed (m/s)",
    "a_lon": "acceleration (m/s²)",
    "jerk_lon": "jerk (m/s³)",
    "gap": "gap (m)",
    "lat": "lane",
}
_SIZE = (6.5, 8.0)  # inches
_DASHES = ("-", "--", "-.", ":")  # so that the agents can be told apart in grey too
_GREY = "0.45"
_LONGEST_GAP = 150.0  # m: a leader that is further off would flatten the gaps that matter


def write_plots(drives: list[SingleDrive], out: Path) -> None:
    """Drive each, and write their signals as a PDF of one page."""
    figure, axes = new_figure(len(_PANELS), 1, _SIZE, sharex=True)
    panels = dict(zip(_PANELS, axes, strict=True))
    labelled = [each for drive in drives for each in _driven(drive)]
    for (label, view), colour, dashes in zip(labelled, cycle(COLOURS), cycle(_DASHES)):
        _plot(view, panels, {"color": colour, "linestyle": dashes, "label": literal(label)})

    views = [view for _, view in labelled]
    onsets = {view.onset for view in views if view.onset is not None}
    for name, panel in panels.items():
        panel.set_ylabel(_PANELS[name])
        for onset in onsets:
            panel.axvline(onset, color=_GREY, linewidth=0.8, label="the event begins")
    _draw_lanes(panels["lat"], views[0].road.markings)
    panels["gap"].set_ylim(bottom=0)
    axes[-1].set_xlabel("time (s)")
    axes[-1].set_xlim(left=0)
    figure.align_ylabels()

    handles, labels = axes[0].get_legend_handles_labels()
    shown = len(views) + bool(onsets)
    figure.legend(
        handles[:shown], labels[:shown], loc="outside lower center", ncols=2, frameon=False
    )
    data = drives[0].simulator.dataset.label
    figure.suptitle(literal(f"Episode {views[0].id} of {data}"), fontsize=10)
    write_pdf(out, [figure])


def _driven(drive: SingleDrive) -> list[tuple[str, EpisodeView]]:
    """Drive to the end, and return the label and the episode of each ego that counts."""
    for _ in drive.steps():
        pass
    labelled = []
    for number, ending in enumerate(drive.endings):
        name = drive.name if len(drive.endings) == 1 else f"{drive.name}, ego {number}"
        label = name if ending == "completed" else f"{name} ({ending})"
        labelled.append((label, drive.simulator.view(number)))
    return labelled


def _plot(view: EpisodeView, panels: dict[str, Any], style: dict[str, str]) -> None:
    """Draw a finished drive in every panel. A cross marks the end of one that was cut short."""
    signals = signals_of(view)
    signals["gap"] = np.where(signals["gap"] < _LONGEST_GAP, signals["gap"], np.nan)
    times = np.arange(len(view.trace)) * FRAME_TIME
    for name, panel in panels.items():
        panel.plot(times, signals[name], linewidth=1.3, **style)
        if view.outcome != "completed":
            panel.plot(times[-1], signals[name][-1], "x", color=style["color"])


def _draw_lanes(panel: Any, markings: Array) -> None:
    """Draw the markings, and number the lanes from 0 on the right."""
    centres = (markings[:-1] + markings[1:]) / 2
    panel.set_yticks(centres, [str(lane) for lane in range(len(centres))])
    panel.grid(False, axis="y")
    for marking in markings:
        panel.axhline(marking, color=_GREY, linewidth=0.6, linestyle=(0, (6, 6)))
