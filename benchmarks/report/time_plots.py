"""Drives of one episode, plotted over time for a paper."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner.single import SingleDrive
from benchmarks.runner.traces import signals_of
from benchmarks.support.plotting import COLOURS, literal, new_figure, write_pdf
from highd_env.data.recording import FRAME_TIME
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
    for drive, colour, dashes in zip(drives, cycle(COLOURS), cycle(_DASHES)):
        for _ in drive.steps():
            pass
        _plot(drive, panels, colour, dashes)

    views = [drive.simulator.view() for drive in drives]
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
    shown = len(drives) + bool(onsets)
    figure.legend(
        handles[:shown], labels[:shown], loc="outside lower center", ncols=2, frameon=False
    )
    data = drives[0].simulator.dataset.label
    figure.suptitle(literal(f"Episode {views[0].id} of {data}"), fontsize=10)
    write_pdf(out, [figure])


def _plot(drive: SingleDrive, panels: dict[str, Any], colour: str, dashes: str) -> None:
    """Draw a finished drive in every panel. A cross marks the end of one that was cut short."""
    view = drive.simulator.view()
    signals = signals_of(view)
    signals["gap"] = np.where(signals["gap"] < _LONGEST_GAP, signals["gap"], np.nan)
    times = np.arange(len(view.trace)) * FRAME_TIME
    is_completed = view.outcome == "completed"
    label = drive.name if is_completed else f"{drive.name} ({drive.ending})"
    for name, panel in panels.items():
        panel.plot(times, signals[name], dashes, color=colour, linewidth=1.3, label=literal(label))
        if not is_completed:
            panel.plot(times[-1], signals[name][-1], "x", color=colour)


def _draw_lanes(panel: Any, markings: Array) -> None:
    """Draw the markings, and number the lanes from 0 on the right."""
    centres = (markings[:-1] + markings[1:]) / 2
    panel.set_yticks(centres, [str(lane) for lane in range(len(centres))])
    panel.grid(False, axis="y")
    for marking in markings:
        panel.axhline(marking, color=_GREY, linewidth=0.6, linestyle=(0, (6, 6)))
