"""The paper's kinds of figure for a driven case."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from benchmarks.cases.setups import NAMES
from benchmarks.cases.study import Study
from benchmarks.support.plotting import literal, new_figure
from highd_env.data.recording import FRAME_RATE
from predictors import MODES

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_SNAPSHOTS = {1: (5, 9), 2: (3, 6)}  # s, as in the paper
_SCENARIOS_SHOWN = 4


def save_figures(study: Study, folder: Path) -> None:
    for draw in (_trajectories, _velocities, _costs, _scenarios):
        figure = draw(study)
        figure.suptitle(f"Case {study.case.number}: {literal(study.case.description)}")
        figure.savefig(folder / f"case{study.case.number}{draw.__name__}.png")


def _road(panel: Any, study: Study) -> None:
    for index, marking in enumerate(study.markings):
        inner = 0 < index < len(study.markings) - 1
        panel.axhline(marking, color="black", linewidth=1, linestyle="--" if inner else "-")
    panel.grid(False)
    panel.set(xlabel="lon (m)", ylabel="lat (m)")


def _trajectories(study: Study) -> Any:
    figure, (panel,) = new_figure(1, 1, size=(11, 3.6))
    _road(panel, study)
    label = "open-loop plans"
    for step in range(0, len(study.times), 10):
        if (plan := study.decisions[step].nominal_plan) is not None:
            lon = plan[:, 0] + study.states[step, 0, 0]
            panel.plot(lon, plan[:, 3], color="grey", linewidth=0.6, alpha=0.6, label=label)
            label = ""
    for path, name, colour in zip(study.states.swapaxes(0, 1), NAMES, _COLOURS, strict=True):
        every = {"marker": "o", "markevery": 2 * FRAME_RATE, "markersize": 4}
        panel.plot(path[:, 0], path[:, 3], color=colour, label=f"{name}, a dot every 2 s", **every)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _velocities(study: Study) -> Any:
    figure, axes = new_figure(1, 2, size=(10, 3.4))
    for panel, entry, label in zip(axes, (1, 4), ("v_lon (m/s)", "v_lat (m/s)"), strict=True):
        for vehicle, (name, colour) in enumerate(zip(NAMES, _COLOURS, strict=True)):
            panel.plot(study.times, study.states[:, vehicle, entry], color=colour, label=name)
        panel.set(xlabel="time (s)", ylabel=label)
    axes[1].legend()
    return figure


def _costs(study: Study) -> Any:
    figure, (panel,) = new_figure(1, 1, size=(9, 3.8))
    names = {"keep": "keep the lane", "left": "change to the left", "right": "change to the right"}
    for (manoeuvre, name), colour in zip(names.items(), _COLOURS, strict=True):
        costs = study.costs(manoeuvre)
        if not np.isnan(costs).all():
            panel.plot(
                study.times, np.where(np.isinf(costs), np.nan, costs), color=colour, label=name
            )
        if np.isinf(costs).any():
            shade = {"color": colour, "alpha": 0.12, "transform": panel.get_xaxis_transform()}
            panel.fill_between(
                study.times, 0, 1, np.isinf(costs), label=f"{name}: infeasible", **shade
            )
    panel.set(xlabel="time (s)", ylabel="cost", yscale="symlog", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _scenarios(study: Study) -> Any:
    figure, axes = new_figure(2, 1, size=(11, 6))
    for panel, time in zip(axes, _SNAPSHOTS[study.case.number], strict=True):
        step = min(time * FRAME_RATE, len(study.times) - 1)
        decision, origin = study.decisions[step], study.states[step, 0, 0]
        prediction = decision.prediction
        _road(panel, study)
        named = {}
        for vehicle, (state, size) in enumerate(
            zip(prediction.states, prediction.sizes, strict=True)
        ):
            centre = np.array([state[0] + origin, state[3]])
            distances = np.abs(study.states[step][:, [0, 3]] - centre).sum(axis=1)
            colour = "grey"
            if distances.min() < 0.5:
                named[vehicle], colour = NAMES[distances.argmin()], _COLOURS[distances.argmin()]
                chances = prediction.probabilities[vehicle]
                likeliest = f": {MODES[chances.argmax()]} {chances.max():.2f}" if vehicle else ""
                top = centre[0] + size[0] / 2 + 1, centre[1] + size[1] / 2
                panel.annotate(named[vehicle] + likeliest, top, va="top")
            panel.add_patch(Rectangle(tuple(centre - size / 2), *size, color=colour))
        for rank, (probability, modes) in enumerate(decision.scenarios[:_SCENARIOS_SHOWN]):
            parts = sorted(f"{name} {MODES[modes[at - 1]]}" for at, name in named.items() if at)
            label = f"{probability:.2f}: {', '.join(parts)}"
            for vehicle, mode in enumerate(modes, start=1):
                lon, lat = prediction.paths[vehicle, mode].T
                style = {"color": f"C{rank + 3}", "markersize": 9 - 2 * rank, "fillstyle": "none"}
                panel.plot(lon + origin, lat, "o", label=label if vehicle == 1 else "", **style)
        if (plan := decision.nominal_plan) is not None:
            panel.plot(plan[:, 0] + origin, plan[:, 3], ".-", color=_COLOURS[0], label="EV's plan")
        panel.set_title(f"Scenarios at {study.times[step]:g} s")
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return figure
