"""The lanes that a converter found, drawn over the tracks."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from highd_env.data.convert.straighten import Straightened

_FRAMES_APART = 5
_MOST_TRACKS = 400  # of a carriageway; more would hide the lanes


def draw_lanes(found: list[Straightened], path: Path) -> None:
    """A map of the road, and beside it each carriageway straightened."""
    figure = Figure(figsize=(15, 7), dpi=110, layout="constrained")
    panels = figure.subplot_mosaic(
        [["map", str(side)] for side in range(len(found))], width_ratios=[1, 2.6]
    )
    for side, (road, _, vehicles, sections) in enumerate(found):
        colour, panel, stations = f"C{side}", panels[str(side)], road.line.stations
        shown = vehicles[:: 1 + len(vehicles) // _MOST_TRACKS]
        tracks = [vehicle.states[::_FRAMES_APART, [0, 3]] for vehicle in shown]
        panel.add_collection(LineCollection(tracks, colors=colour, linewidths=0.5, alpha=0.5))
        for begin, end in sections:
            panel.axvspan(begin, end, facecolor="0.94", edgecolor="0.6", zorder=0)
            panel.hlines(road.markings, begin, end, "black", linewidth=1)
        panel.set(
            title=f"{len(road.markings) - 1} lanes, {len(vehicles):,} vehicles; "
            "the shaded sections are kept",
            xlabel="along the road (m)",
            ylabel="from the right edge (m)",
            xlim=(-20, stations[-1] + 20),
            ylim=(-7, road.markings[-1] + 3),
        )
        for marking in road.markings:
            points = road.line.point(stations, road.right_edge + marking)
            panels["map"].plot(points.real, points.imag, color=colour, linewidth=0.6)
        tail, tip = road.line.point(stations[-1] * np.array([0.45, 0.55]), -stations[-1] / 25)
        arrow = {"arrowstyle": "->", "color": colour}
        panels["map"].annotate("", (tip.real, tip.imag), (tail.real, tail.imag), arrowprops=arrow)
    panels["map"].set(title="The markings found", xlabel="x (m)", ylabel="y (m), pointing up")
    panels["map"].set_aspect("equal", "datalim")
    panels["map"].locator_params(nbins=4)
    figure.savefig(path)
