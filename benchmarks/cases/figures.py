"""The paper's kinds of figure for a driven case."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from benchmarks.cases.setups import LAT, LON, NAMES, V_LAT, V_LON
from benchmarks.cases.study import Study
from benchmarks.support.plotting import literal, new_figure
from controllers import Decision
from highd_env.data.recording import FRAME_RATE
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.support.arrays import Array
from predictors import MODES

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_MANOEUVRES = {
    "keep": "keep the lane",
    "left": "change to the left",
    "right": "change to the right",
}
_SNAPSHOTS = {1: (5, 9), 2: (3, 6)}  # s for each case, as in the paper
_SCENARIOS_SHOWN = 4
_STEPS_BETWEEN_PLANS = 10
_SAME_VEHICLE = 0.5  # m within which a predicted vehicle is taken for one of NAMES


def save_figures(study: Study, folder: Path) -> None:
    figures = {
        "trajectories": _trajectories,
        "velocities": _velocities,
        "costs": _costs,
        "scenarios": _scenarios,
    }
    for name, draw in figures.items():
        figure = draw(study)
        figure.suptitle(f"Case {study.case.number}: {literal(study.case.description)}")
        figure.savefig(folder / f"case{study.case.number}_{name}.png")


def _draw_road(panel: Any, study: Study) -> None:
    for index, marking in enumerate(study.markings):
        is_inner = 0 < index < len(study.markings) - 1
        panel.axhline(marking, color="black", linewidth=1, linestyle="--" if is_inner else "-")
    panel.grid(False)
    panel.set(xlabel="lon (m)", ylabel="lat (m)")


def _trajectories(study: Study) -> Any:
    """Return a figure of the vehicles' paths, over some of the EV's plans."""
    figure, (panel,) = new_figure(1, 1, size=(11, 3.6))
    _draw_road(panel, study)
    label = "open-loop plans"
    for step in range(0, len(study.times), _STEPS_BETWEEN_PLANS):
        plan = study.decisions[step].nominal_plan
        if plan is not None:
            lon = plan[:, LON] + study.states[step, EGO, LON]
            panel.plot(lon, plan[:, LAT], color="grey", linewidth=0.6, alpha=0.6, label=label)
            label = ""  # one entry in the legend stands for them all
    for vehicle, name in enumerate(NAMES):
        panel.plot(
            study.states[:, vehicle, LON],
            study.states[:, vehicle, LAT],
            color=_COLOURS[vehicle],
            label=f"{name}, a dot every 2 s",
            marker="o",
            markevery=2 * FRAME_RATE,
            markersize=4,
        )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _velocities(study: Study) -> Any:
    """Return a figure of the vehicles' speeds along and across the road."""
    figure, (along, across) = new_figure(1, 2, size=(10, 3.4))
    for vehicle, name in enumerate(NAMES):
        states = study.states[:, vehicle]
        along.plot(study.times, states[:, V_LON], color=_COLOURS[vehicle], label=name)
        across.plot(study.times, states[:, V_LAT], color=_COLOURS[vehicle], label=name)
    along.set(xlabel="time (s)", ylabel="v_lon (m/s)")
    across.set(xlabel="time (s)", ylabel="v_lat (m/s)")
    across.legend()
    return figure


def _costs(study: Study) -> Any:
    """Return a figure of each manoeuvre's cost, which is shaded while it is infeasible."""
    figure, (panel,) = new_figure(1, 1, size=(9, 3.8))
    for (manoeuvre, name), colour in zip(_MANOEUVRES.items(), _COLOURS, strict=True):
        costs = study.costs(manoeuvre)
        is_infeasible = np.isinf(costs)
        if not np.isnan(costs).all():
            feasible_costs = np.where(is_infeasible, np.nan, costs)
            panel.plot(study.times, feasible_costs, color=colour, label=name)
        if is_infeasible.any():
            panel.fill_between(
                study.times,
                0,
                1,
                where=is_infeasible,
                label=f"{name}: infeasible",
                color=colour,
                alpha=0.12,
                transform=panel.get_xaxis_transform(),
            )
    panel.set(xlabel="time (s)", ylabel="cost", yscale="symlog", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _scenarios(study: Study) -> Any:
    """Return a figure of the likeliest scenarios and the EV's plan, at two times."""
    figure, panels = new_figure(2, 1, size=(11, 6))
    for panel, time in zip(panels, _SNAPSHOTS[study.case.number], strict=True):
        step = min(time * FRAME_RATE, len(study.times) - 1)
        decision = study.decisions[step]
        origin = study.states[step, EGO, LON]  # a decision counts `lon` from the ego
        _draw_road(panel, study)
        names = _draw_vehicles(panel, decision, study.states[step])
        _draw_scenarios(panel, decision, origin, names)
        plan = decision.nominal_plan
        if plan is not None:
            lon = plan[:, LON] + origin
            panel.plot(lon, plan[:, LAT], ".-", color=_COLOURS[EGO], label="EV's plan")
        panel.set_title(f"Scenarios at {study.times[step]:g} s")
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return figure


def _draw_vehicles(panel: Any, decision: Decision, named_states: Array) -> dict[int, str]:
    """Draw a decision's vehicles, and return the names of the paper's ones by their indices.

    ``named_states`` is (3, 6), for each of ``NAMES``.
    """
    prediction = decision.prediction
    names = {}
    for vehicle, state in enumerate(prediction.states):
        size = prediction.sizes[vehicle]
        centre = np.array([state[LON] + named_states[EGO, LON], state[LAT]])
        distances = np.abs(named_states[:, [LON, LAT]] - centre).sum(axis=1)
        nearest = distances.argmin()
        colour = "grey"
        if distances[nearest] < _SAME_VEHICLE:
            colour = _COLOURS[nearest]
            names[vehicle] = NAMES[nearest]
            label = NAMES[nearest]
            if vehicle != EGO:
                chances = prediction.probabilities[vehicle]
                label += f": {MODES[chances.argmax()]} {chances.max():.2f}"
            front, left = centre + size / 2
            panel.annotate(label, (front + 1, left), va="top")
        panel.add_patch(Rectangle(tuple(centre - size / 2), *size, color=colour))
    return names


def _draw_scenarios(panel: Any, decision: Decision, origin: float, names: dict[int, str]) -> None:
    """Draw the others' paths in the likeliest scenarios, a likelier one with larger rings."""
    for rank, (probability, modes) in enumerate(decision.scenarios[:_SCENARIOS_SHOWN]):
        mode_of = dict(enumerate(modes, start=FIRST_OTHER))
        parts = [f"{names[other]} {MODES[mode_of[other]]}" for other in names if other != EGO]
        label = f"{probability:.2f}: {', '.join(sorted(parts))}"
        for vehicle, mode in mode_of.items():
            lon, lat = decision.prediction.paths[vehicle, mode].T
            panel.plot(
                lon + origin,
                lat,
                "o",
                label=label if vehicle == FIRST_OTHER else "",
                color=f"C{len(_COLOURS) + rank}",
                markersize=9 - 2 * rank,
                fillstyle="none",
            )
