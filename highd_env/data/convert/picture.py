"""The lanes that a converter found, drawn over the tracks."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from highd_env.data.convert.straighten import Straightened
from highd_env.data.convert.survey import Road
from highd_env.data.indices import LAT, LON

_FRAMES_APART = 5
_MOST_TRACKS = 400  # of a carriageway; more would hide the lanes


def draw_lanes(found: list[Straightened], path: Path) -> None:
    """Save a map of the road, and beside it each carriageway straightened."""
    figure = Figure(figsize=(15, 7), dpi=110, layout="constrained")
    mosaic: list[Any] = [["map", str(index)] for index in range(len(found))]
    panels = figure.subplot_mosaic(mosaic, width_ratios=[1, 2.6])
    for index, side in enumerate(found):
        colour = f"C{index}"
        _draw_straightened(panels[str(index)], side, colour)
        _draw_on_map(panels["map"], side.road, colour)
    panels["map"].set(title="The markings found", xlabel="x (m)", ylabel="y (m), pointing up")
    panels["map"].set_aspect("equal", "datalim")
    panels["map"].locator_params(nbins=4)
    figure.savefig(path)


def _draw_straightened(panel: Axes, side: Straightened, colour: str) -> None:
    markings = side.road.markings
    stride = 1 + len(side.vehicles) // _MOST_TRACKS
    tracks = [vehicle.states[::_FRAMES_APART, [LON, LAT]] for vehicle in side.vehicles[::stride]]
    panel.add_collection(LineCollection(tracks, colors=colour, linewidths=0.5, alpha=0.5))
    for begin, end in side.sections:
        panel.axvspan(begin, end, facecolor="0.94", edgecolor="0.6", zorder=0)
        panel.hlines(markings, begin, end, "black", linewidth=1)
    panel.set(
        title=f"{len(markings) - 1} lanes, {len(side.vehicles):,} vehicles; "
        "the shaded sections are kept",
        xlabel="along the road (m)",
        ylabel="from the right edge (m)",
        xlim=(-20, side.road.line.stations[-1] + 20),
        ylim=(-7, markings[-1] + 3),
    )


def _draw_on_map(panel: Axes, road: Road, colour: str) -> None:
    """Draw the markings, and on their right an arrow in the direction of travel."""
    stations = road.line.stations
    for marking in road.markings:
        points = road.line.point(stations, road.right_edge + marking)
        panel.plot(points.real, points.imag, color=colour, linewidth=0.6)
    length = stations[-1]
    tail, tip = road.line.point(length * np.array([0.45, 0.55]), -length / 25)
    arrow = {"arrowstyle": "->", "color": colour}
    panel.annotate("", (tip.real, tip.imag), (tail.real, tail.imag), arrowprops=arrow)
