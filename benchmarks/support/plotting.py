"""Figures in one style, without pyplot's global state or a display."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from highd_env.support.files import replacing

# The page's colours of agents, in its order.
COLOURS = ("#1f7ae0", "#d55e00", "#0f9d74", "#b061d6", "#c99700", "#3db5d0", "#8c564b", "#8b939c")


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **layout: Any
) -> tuple[Any, Any]:
    """Return a figure of ``size`` inches, and its axes as a flat array."""
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    axes = np.ravel(figure.subplots(rows, columns, **layout))
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, axes


def write_pdf(path: Path, figures: Iterable[Figure]) -> None:
    """Write a page for each figure. Fonts are embedded as TrueType, as publishers ask."""
    from matplotlib.backends.backend_pdf import PdfPages

    with (
        rc_context({"pdf.fonttype": 42}),
        replacing(path) as scratch,
        PdfPages(scratch, metadata={"CreationDate": None}) as pdf,
    ):
        for figure in figures:
            pdf.savefig(figure)


def literal(text: str) -> str:
    """Return a user's text as a label. matplotlib reads ``$`` as maths, and hides ``_label``."""
    label = text.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label
