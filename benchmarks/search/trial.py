"""The search's task: driving events, and asking the witness about each crash."""

import math
from typing import Any

import numpy as np

from benchmarks.analysis import witness
from benchmarks.runner.episodes import EpisodeRunner, Rows, Scene
from benchmarks.runner.workers import Task
from controllers.adapters.policy import Policy
from highd_env.sim.hazards.catalogue import parse_hazard
from highd_env.sim.simulator import Simulator, Snapshot
from highd_env.support.arrays import Array

CASE, UNAVOIDABLE, SURVIVED, VOID = VERDICTS = "case", "unavoidable", "survived", "void"


class Trial(Task):
    """Its rows also have a ``verdict``, the ``clearance`` in m, and a case's ``manoeuvre``."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        rows, crashes = [], []
        for scene in self.scenes:
            row, takeover = _drive(runner, policy, scene)
            row |= {"agent": self.agent, "condition": self.condition, "verdict": SURVIVED}
            is_as_ordered = row["event"] == parse_hazard(scene.hazard).name and not row["replaced"]
            if takeover is None or row["error"] or not is_as_ordered:
                row["verdict"] = VOID
            elif row["outcome"] != "completed":
                row["verdict"] = UNAVOIDABLE
                crashes.append((row, takeover))
            rows.append(row)
        escapes = _find_escapes(runner.simulator, [takeover for _, takeover in crashes])
        for (row, _), escape in zip(crashes, escapes.tolist(), strict=True):
            if escape >= 0:
                row |= {"verdict": CASE, "manoeuvre": escape}
        return rows


def _drive(
    runner: EpisodeRunner, policy: Policy | None, scene: Scene
) -> tuple[dict[str, Any], Snapshot | None]:
    """The row, and the state in which the witness is due, if the agent gets that far.

    Never in a batch, which rounds differently: a case lies at the edge, and has to repeat.
    """
    simulator, takeover, clearance = runner.simulator, None, math.inf
    for _ in runner.steps(scene.episode_id, policy, scene.hazard):
        if takeover is not None:
            clearance = min(clearance, _clearance(simulator))
        elif witness.is_due(simulator)[0]:
            takeover = simulator.snapshot(slice(1))
    return runner.row | {"clearance": clearance}, takeover


def _clearance(simulator: Simulator) -> float:
    """Metres between the boxes of the ego and the event's actor."""
    view = simulator.view()
    if not len(found := view.vehicles[view.vehicles["track"] == view.actor]):
        return math.inf
    ego, actor = view.vehicles[0], found[0]
    along = abs(actor["lon"] - ego["lon"]) - (actor["length"] + ego["length"]) / 2
    across = abs(actor["lat"] - ego["lat"]) - (actor["width"] + ego["width"]) / 2
    return math.hypot(max(along, 0), max(across, 0))


def _find_escapes(simulator: Simulator, takeovers: list[Snapshot]) -> Array:
    """For all at once, each in an environment of its own."""
    for index, takeover in enumerate(takeovers):
        simulator.restore(takeover, into=slice(index, index + 1))
    simulator.stop_tracing()
    return witness.find_escapes(simulator, np.ones(len(takeovers), bool))
