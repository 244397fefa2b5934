"""The function behind ``highd r157``."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.regulation.grids import GRIDS, Case, cases_of
from benchmarks.regulation.page import write_report
from benchmarks.regulation.staging import CaseTask, episode_id_of, stage
from benchmarks.runner.agents import Agents
from benchmarks.runner.conditions import Condition, ConditionRun
from benchmarks.runner.episodes import AGENT_ERROR, Scene
from benchmarks.runner.journal import read_episodes
from benchmarks.runner.options import RunOptions, option_fields, takes_options
from highd_env.errors import InputError, require_choice, require_count
from highd_env.support.digest import short_hash

DEFAULT_AGENTS = ("scmpc", "idm", "ppo")
CASE_COLUMNS = (
    *("agent", *Case._fields, "cc_gap0_m", "crash", "cc_crash", "fsm_crash", "cc_crash_hidden"),
    *("episode_id", "outcome"),
)


@takes_options("episode", "running")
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
    if given := [each.name for each in option_fields("source") if each.name in options]:
        raise InputError(f"{given[0]}: r157 drives the regulation's own scenarios")
    run = Regulation(agents, RunOptions.for_own_events(options), grids, cases)
    return run.complete(options.get("out"))


class Regulation(ConditionRun):
    command, format, task_type = "r157", 1, CaseTask
    write_page = write_report

    def __init__(
        self, agents: Agents, options: RunOptions, grids: str | Sequence[str], cases: int | str
    ) -> None:
        if cases != "all":
            require_count("cases (a number, or 'all')", cases)
            cases = int(cases)
        named = (grids if isinstance(grids, str) else ",".join(map(str, grids))).split(",")
        for grid in (named := [name.strip() for name in named]):
            require_choice("a grid", grid, GRIDS)
        # Each task stages its own cases. These stand for them all in the run's identity.
        super().__init__(agents, replace(options, data=stage(episode_id_of(g, 1) for g in GRIDS)))
        if self.agents.has_human:
            raise InputError("agent 'human' never drove these cases; the references stand for it")
        self.conditions = [self._draw(grid, cases) for grid in GRIDS if grid in named]
        self.size = {"grids": [each.name for each in self.conditions], "cases": cases}

    def _draw(self, grid: str, cases: int | str) -> Condition:
        drawn = np.random.default_rng(self.agents.seed).permutation(len(cases_of(grid)))
        chosen = np.sort(drawn if cases == "all" else drawn[: int(cases)])
        scenes = [Scene(episode_id_of(grid, index)) for index in chosen]
        return Condition(grid, self.config, scenes, len(drawn))

    def summarise(self, folder: Path) -> dict[str, Any]:
        self.journal.write_csv(folder / "episodes.csv", self.columns)
        self.journal.write_csv(folder / "cases.csv", CASE_COLUMNS)
        self.table, agents = read_episodes(folder / "cases.csv"), {}
        for name in self.agents.specs:
            rows = self.table[self.table["agent"] == name]
            grids = {grid: _counts(rows[rows["grid"] == grid]) for grid in self.size["grids"]}
            agents[name] = _counts(rows) | {"grids": grids}
        fingerprint = short_hash(repr([cases_of(grid) for grid in self.size["grids"]]))
        data = {"label": "UN Regulation 157's scenarios (synthetic)", "synthetic": True}
        return {"data": data | {"recordings": [], "fingerprint": fingerprint}, "agents": agents}


def _counts(rows: pd.DataFrame) -> dict[str, int]:
    crash, cc, fsm, hidden = (
        rows[name] == 1 for name in ("crash", "cc_crash", "fsm_crash", "cc_crash_hidden")
    )
    counted = {
        "avoidable": crash & ~(cc & fsm),
        "cc_avoids": crash & ~cc,
        "fsm_avoids": crash & ~fsm,
        "only_hidden": crash & hidden & fsm,
        "crashes": crash,
        "cc_crashes": cc,
        "fsm_crashes": fsm,
        "agent_errors": rows["outcome"] == AGENT_ERROR,
    }
    return {"cases": len(rows)} | {name: int(flags.sum()) for name, flags in counted.items()}
