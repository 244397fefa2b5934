"""Who crashes in a case: the agent, and each reference in JRC's steps and in our kernel."""

import functools
from typing import Any

import numpy as np

from benchmarks.regulation.drivers import CC, CRASH, FSM, HIDDEN_CRASH, LENGTH
from benchmarks.regulation.grids import others_in
from benchmarks.regulation.scenarios import case_of, references_in, stage, stage_reference
from benchmarks.runner.episodes import EpisodeRunner, Rows
from benchmarks.runner.workers import Task
from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig
from highd_env.sim.simulator import Simulator

_REPLAY = EnvConfig(dt=1.0)  # long steps are quicker, and every frame is still tested for contact


class CaseTask(Task):
    """A task whose rows also have each case's parameters, and who crashes in it."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        staged = stage(scene.episode_id for scene in self.scenes)
        own_runner = EpisodeRunner(staged, self.config, runner.seed, len(self.scenes))
        rows = super().run(own_runner, policy)
        for row in rows:
            row |= _case_columns(row["episode_id"])
            crashes = row["outcome"] != "completed"
            row["crash"] = int(crashes)
            row["avoidable"] = int(crashes and (avoids(row, "cc") or avoids(row, "fsm")))
        return rows


def avoids(rows: Any, name: str) -> Any:
    """Return whether the reference "cc" or "fsm" gets through, both for JRC and in our kernel.

    ``rows`` is one row, or a table of them.
    """
    return (rows[f"{name}_crash"] == 0) & (rows[f"{name}_crash_kernel"] == 0)


def crashes_in_kernel(episode_id: str, model: int) -> bool:
    """Return whether the drive of ``CC`` or ``FSM`` ends in a crash when the kernel replays it.

    The kernel tests for contact every 0.04 s, as it does for agents. JRC tests every 0.1 s.
    """
    simulator = Simulator(stage_reference(episode_id, model), _REPLAY.settings())
    order = simulator.order_for({"episode_id": episode_id})
    simulator.reset(np.array([order]), recorded_driver=True)
    for _ in simulator.drive(np.array([True])):
        pass
    return simulator.view().outcome != "completed"


@functools.cache
def _case_columns(episode_id: str) -> dict[str, Any]:
    """Return the columns that are the same for every agent."""
    case = case_of(episode_id)
    references = references_in(episode_id)
    starting_gap = None
    if not case.is_cut_in:
        leader = others_in(case, CC)[0]
        starting_gap = leader.path[0].lon - LENGTH
    return case._asdict() | {
        "cc_gap0_m": starting_gap,
        "cc_crash": int(references[CC].outcome == CRASH),
        "fsm_crash": int(references[FSM].outcome == CRASH),
        "cc_crash_hidden": int(references[CC].outcome == HIDDEN_CRASH),
        "cc_crash_kernel": int(crashes_in_kernel(episode_id, CC)),
        "fsm_crash_kernel": int(crashes_in_kernel(episode_id, FSM)),
    }
