"""Figures in one style, without pyplot's global state or a display."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure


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


def literal(text: str) -> str:
    """Return a user's text as a label. matplotlib reads ``$`` as maths, and hides ``_label``."""
    label = text.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label
