"""The search's task: driving events, and asking the witness about each crash."""

import math
from typing import Any

import numpy as np

from benchmarks.analysis import witness
from benchmarks.runner.episodes import EpisodeRunner, Rows, Scene
from benchmarks.runner.workers import Task
from controllers.adapters.policy import Policy
from highd_env.models.bodies import EGO
from highd_env.sim.hazards.catalogue import parse_hazard
from highd_env.sim.simulator import Simulator, Snapshot
from highd_env.support.arrays import Array

CASE = "case"  # the agent crashed, and the witness gets through
UNAVOIDABLE = "unavoidable"  # the agent crashed, and so does the witness
SURVIVED = "survived"
VOID = "void"  # the event did not play as ordered, or the agent failed with an error
VERDICTS = (CASE, UNAVOIDABLE, SURVIVED, VOID)


class Trial(Task):
    """A task whose rows also have a ``verdict``, a ``clearance`` and a case's ``manoeuvre``."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        rows = []
        crashes = []
        takeovers = []
        for scene in self.scenes:
            row, takeover = _drive(runner, policy, scene)
            row |= {"agent": self.agent, "condition": self.condition}
            is_as_ordered = row["event"] == parse_hazard(scene.hazard).name and not row["replaced"]
            if takeover is None or row["error"] or not is_as_ordered:
                row["verdict"] = VOID
            elif row["outcome"] == "completed":
                row["verdict"] = SURVIVED
            else:
                row["verdict"] = UNAVOIDABLE  # unless the witness finds an escape
                crashes.append(row)
                takeovers.append(takeover)
            rows.append(row)
        escapes = _find_escapes(runner.simulator, takeovers)
        for row, escape in zip(crashes, escapes.tolist(), strict=True):
            if escape >= 0:
                row |= {"verdict": CASE, "manoeuvre": escape}
        return rows


def _drive(
    runner: EpisodeRunner, policy: Policy | None, scene: Scene
) -> tuple[dict[str, Any], Snapshot | None]:
    """Return a scene's row, and the state in which the witness is due, if the agent gets that far.

    It is never driven in a batch, which rounds differently: a case is marginal, and has to repeat.
    """
    simulator = runner.simulator
    takeover = None
    clearance = math.inf
    for _ in runner.steps(scene.episode_id, policy, scene.hazard):
        if takeover is not None:
            clearance = min(clearance, _clearance(simulator))
        elif witness.is_due(simulator)[0]:
            takeover = simulator.snapshot(slice(1))
    return runner.row | {"clearance": clearance}, takeover


def _clearance(simulator: Simulator) -> float:
    """Return the distance in m between the boxes of the ego and the event's actor."""
    view = simulator.view()
    actors = view.vehicles[view.vehicles["track"] == view.actor]
    if len(actors) == 0:
        return math.inf
    ego = view.vehicles[EGO]
    actor = actors[0]
    along = abs(actor.lon - ego.lon) - (actor.length + ego.length) / 2
    across = abs(actor.lat - ego.lat) - (actor.width + ego.width) / 2
    return math.hypot(max(along, 0), max(across, 0))


def _find_escapes(simulator: Simulator, takeovers: list[Snapshot]) -> Array:
    """Return the witness's manoeuvre from each state, or -1. All are tried at once."""
    for index, takeover in enumerate(takeovers):
        simulator.restore(takeover, into=slice(index, index + 1))
    simulator.stop_tracing()
    return witness.find_escapes(simulator, np.ones(len(takeovers), bool))
