"""The function behind ``highd r157``."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.regulation.grids import GRIDS, Case, cases_of
from benchmarks.regulation.listing import clearest_first, listed_crash
from benchmarks.regulation.scenarios import episode_id_of, stage
from benchmarks.regulation.verdicts import CaseTask, avoids
from benchmarks.report.player import Listed
from benchmarks.runner.agents import Agents
from benchmarks.runner.conditions import Condition
from benchmarks.runner.drawing import checked_count, draw
from benchmarks.runner.episodes import Rows, Scene
from benchmarks.runner.options import RunOptions, takes_options
from benchmarks.support.provenance import describe_data
from benchmarks.sweeps.case_run import CaseRun
from highd_env.data.dataset import Dataset
from highd_env.errors import require_choice
from highd_env.support.digest import short_hash

DEFAULT_AGENTS = ("scmpc", "idm", "ppo")
CASE_COLUMNS = (
    "agent",
    *Case._fields,
    "cc_gap0_m",
    "crash",
    "cc_crash",
    "fsm_crash",
    "cc_crash_hidden",
    "episode_id",
    "outcome",
    "cc_crash_kernel",
    "fsm_crash_kernel",
    "avoidable",
    "seed",
)


@takes_options("episode", "measures", "running", "trajectories")
def r157(
    agents: Agents = DEFAULT_AGENTS,
    *,
    grids: str | Sequence[str] = GRIDS,
    cases: int | str = 100,
    **options: Any,
) -> dict[str, Any]:
    """Drive the scenarios of UN Regulation 157, and return what ``summary.json`` holds.

    Args:
        agents: As for ``evaluate``, but for ``"human"``.
        grids: Any of ``cut_in_low``, ``cut_in_high``, ``cut_out`` and ``deceleration``.
        cases: How many to draw from each, or ``"all"``.
        **options: Those of ``evaluate``, but for the data, ``traffic`` and ``hazard``.
    """
    run = Regulation(agents, Regulation.options_of(options), grids, cases)
    return run.complete(options.get("out"))


class Regulation(CaseRun):
    """A run in which each grid is a condition."""

    command = "r157"
    format = 2
    task_type = CaseTask
    rules = ("format", "data")  # the cases are the same, but release 0.3 laid them out otherwise
    groups = "grids"
    case_columns = CASE_COLUMNS
    most_listed = 100  # enough to play every crash on most maps of the default size

    def __init__(
        self, agents: Agents, options: RunOptions, grids: str | Sequence[str], cases: int | str
    ) -> None:
        count = checked_count("cases", cases)
        chosen_grids = _checked_grids(grids)
        # Each task stages its own cases. These stand for them all in the run's identity.
        samples = stage(episode_id_of(grid, 1) for grid in GRIDS)
        super().__init__(agents, replace(options, data=samples))
        self.conditions = [self._condition(grid, count) for grid in chosen_grids]
        self.size = {"grids": chosen_grids, "cases": count}

    def _condition(self, grid: str, count: int | str) -> Condition:
        total = len(cases_of(grid))
        drawn = draw(np.arange(total), count, self.agents.seed)
        scenes = [Scene(episode_id_of(grid, index)) for index in drawn]
        return Condition(grid, self.config, scenes, total)

    def summarise(self, folder: Path) -> dict[str, Any]:
        grids = self.size["grids"]
        agents = self.tabulate_cases(folder)
        self.notes += _notes_on_jrc(agents)
        fingerprint = short_hash(repr([cases_of(grid) for grid in grids]))
        data = describe_data(self.dataset) | {"fingerprint": fingerprint}
        return {"data": data, "agents": agents}

    def more_counts(self, rows: pd.DataFrame) -> dict[str, Any]:
        crashes = rows["crash"] == 1
        avoidable = rows["avoidable"] == 1
        cc_crashes = rows["cc_crash"] == 1
        fsm_crashes = rows["fsm_crash"] == 1
        avoidable_for_jrc = crashes & ~(cc_crashes & fsm_crashes)
        counted = {
            "cc_avoids": crashes & avoids(rows, "cc"),
            "fsm_avoids": crashes & avoids(rows, "fsm"),
            "only_hidden": avoidable & (rows["cc_crash_hidden"] == 1) & ~avoids(rows, "fsm"),
            "only_by_jrc": avoidable_for_jrc & ~avoidable,
            "cc_crashes": cc_crashes,
            "fsm_crashes": fsm_crashes,
        }
        return {name: int(flags.sum()) for name, flags in counted.items()}

    def candidates(self, agent: str) -> Rows:
        lost = [row for row in self.journal if row["crash"] and row["agent"] == agent]
        return sorted(lost, key=clearest_first)

    def listing(self, row: dict[str, Any]) -> Listed:
        return listed_crash(row, self.config)

    def filmed_data(self, episode_ids: list[str]) -> Dataset:
        return stage(episode_ids)


def _checked_grids(grids: str | Sequence[str]) -> list[str]:
    """Return the named grids in their usual order. Commas may separate the names."""
    text = grids if isinstance(grids, str) else ",".join(map(str, grids))
    names = [name.strip() for name in text.split(",")]
    for name in names:
        require_choice("a grid", name, GRIDS)
    return [grid for grid in GRIDS if grid in names]


def _notes_on_jrc(agents: dict[str, Any]) -> list[str]:
    """Return a note on the crashes that only JRC's verdicts would call avoidable, if any."""
    counts = []
    for name, own in agents.items():
        if own["only_by_jrc"]:
            counts.append(f"{own['only_by_jrc']:,} of {name}")
    if not counts:
        return []
    return [
        f"JRC's verdicts alone would count more crashes as avoidable: {', '.join(counts)}. "
        "There the reference crashes in our kernel, which drives each case to its end and tests "
        "for contact every 0.04 s."
    ]
