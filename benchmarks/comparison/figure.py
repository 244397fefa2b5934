"""A comparison's figure: a panel for each quantity, and a page for each condition."""

import math
from pathlib import Path
from typing import Any

from benchmarks.comparison.tables import Comparison, Row, shown
from benchmarks.support.plotting import COLOURS, literal, new_figure, write_pdf

_PANELS_IN_A_ROW = 4
_PANEL_WIDTH = 2.0  # inches
_LETTER_WIDTH = 0.085  # inches, of the agents' names
_LINE_HEIGHT = 0.35  # inches, for each agent
_MARGIN = 0.7  # inches, for a row's axis, and again for the title and the legend
_MEMBERS_BELOW = 0.28  # of a line


def write_figure(comparison: Comparison, path: Path) -> None:
    """Write the PDF."""
    conditions = dict.fromkeys(row["condition"] for row in comparison["table"])
    write_pdf(path, (_page(comparison, condition) for condition in conditions))


def _page(comparison: Comparison, condition: str) -> Any:
    rows = [row for row in comparison["table"] if row["condition"] == condition]
    names = [row["agent"] for row in rows if row["group"] is None]
    quantities = comparison["quantities"]
    lines = math.ceil(len(quantities) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(quantities) / lines)
    width = columns * _PANEL_WIDTH + _LETTER_WIDTH * max(map(len, names))
    height = lines * (len(names) * _LINE_HEIGHT + _MARGIN) + _MARGIN
    figure, panels = new_figure(lines, columns, (width, height), sharey=True)
    for panel, (name, about) in zip(panels, quantities.items(), strict=False):
        for row in rows:
            _draw(panel, row, shown(comparison, row, name), names)
        panel.set_xlabel(literal(about["title"]))
        panel.locator_params(axis="x", nbins=4)
    for panel in panels[len(quantities) :]:
        panel.set_visible(False)
    panels[0].set_yticks(range(len(names)), [literal(name) for name in names])
    panels[0].set_ylim(len(names) - 0.4, -0.6)

    title = comparison["title"]
    if len(rows) < len(comparison["table"]):
        title += f": {condition}"
    figure.suptitle(literal(title), fontsize=10)
    key = "Bars are 95% intervals."
    if len(rows) > len(names):
        key += " Small marks are the members of a group."
    figure.supxlabel(key, fontsize=8)
    return figure


def _draw(panel: Any, row: Row, figure: list[float | None], names: list[str]) -> None:
    """Draw a figure with its interval, or a member's as a mark below that of its group."""
    value, low, high = figure
    if value is None:
        return
    line = names.index(row["agent"] if row["group"] is None else row["group"])
    colour = COLOURS[line % len(COLOURS)]
    if row["group"] is not None:
        panel.plot(value, line + _MEMBERS_BELOW, "|", color=colour, markersize=6)
        return
    panel.plot(value, line, "o", color=colour, markersize=5)
    if low is not None:
        panel.plot([low, high], [line, line], color=colour, linewidth=1.5)
