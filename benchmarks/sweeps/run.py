"""The function behind ``highd sweep``."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from benchmarks.analysis import hindsight
from benchmarks.analysis.witness import NO_ESCAPE
from benchmarks.metrics import METRICS
from benchmarks.report import stories
from benchmarks.report.player import Listed
from benchmarks.runner.agents import Agents
from benchmarks.runner.conditions import Condition
from benchmarks.runner.episodes import EpisodeRunner, Rows, Scene
from benchmarks.runner.options import RunOptions, takes_options
from benchmarks.runner.workers import Task
from benchmarks.sweeps.case_run import CaseRun
from benchmarks.sweeps.choosing import Chosen, Grid, GridArgument, choose, parse_grid, scenario_set
from benchmarks.sweeps.naming import FamilyArgument
from controllers.adapters.policy import Policy
from controllers.learned.models import read_card
from highd_env.data.recording import FRAME_TIME
from highd_env.errors import InputError
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.sim.view import EpisodeView

DEFAULT_AGENTS = ("scmpc", "idm", "ppo")
# The columns of cases.csv, between which the parameters stand.
FIRST_COLUMNS = ("agent", "family")
LAST_COLUMNS = ("crash", "avoidable", "brakes_suffice", "episode_id", "outcome", "cue_time")


@takes_options("episode", "measures", "running", "trajectories")
def sweep(
    family: FamilyArgument,
    agents: Agents = DEFAULT_AGENTS,
    *,
    grid: GridArgument = None,
    cases: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Drive the cases of a family of scenarios, and return what ``summary.json`` holds.

    Args:
        family: A function under ``@family``, a name in the library, ``"all"``, ``"module:attr"``,
            or a list of these. It may also be a scenario or a list of scenarios.
        agents: As for ``evaluate``, but for ``"human"``.
        grid: The values to cross, such as ``{"gap": "10:60:11", "speed": [15, 20, 25]}``. Other
            parameters are in the middle of their ranges, unless ``cases`` is given.
        cases: How many to draw from each family, or at each point of the grid. The default is 100
            without a grid.
        **options: Those of ``evaluate``, but for the data, ``traffic`` and ``hazard``.
    """
    run = Sweep(agents, Sweep.options_of(options), family, grid, cases)
    return run.complete(options.get("out"))


class SweepTask(Task):
    """A task whose rows also say whether each crash could have been avoided."""

    def measure(self, view: EpisodeView) -> dict[str, Any]:
        return super().measure(view) | {"drive": hindsight.Drive.of(view)}

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        rows = super().run(runner, policy)
        drives = {row["episode_id"]: row.pop("drive") for row in rows}
        for row in rows:
            row |= {"crash": int(row["outcome"] != "completed"), "avoidable": 0}
            row |= {"brakes_suffice": 0, "cue_time": None, "evasion": NO_ESCAPE}
        lost = [row for row in rows if row["crash"]]
        scenarios = cast(ScenarioSet, runner.simulator.dataset)
        lost_drives = [drives[row["episode_id"]] for row in lost]
        verdicts = hindsight.judge(scenarios, self.config, lost_drives)
        for row, verdict in zip(lost, verdicts, strict=True):
            row["avoidable"] = int(verdict.evasion != NO_ESCAPE)
            row["brakes_suffice"] = int(verdict.evasion == hindsight.BRAKES_SUFFICE)
            row["cue_time"] = verdict.cue * FRAME_TIME
            row["evasion"] = verdict.evasion
        return rows


class Sweep(CaseRun):
    """A run in which each family is a condition."""

    command = "sweep"
    format = 1
    task_type = SweepTask
    groups = "families"
    most_listed = 125  # enough to play every dot of an 11 by 11 grid

    def __init__(
        self,
        agents: Agents,
        options: RunOptions,
        family: FamilyArgument,
        grid: GridArgument,
        cases: int | None,
    ) -> None:
        self._grid = parse_grid(grid)
        chosen = choose(family, self._grid, cases, options.seed)
        self._chosen = {each.named.family.name: each for each in chosen}
        self.case_columns = (*FIRST_COLUMNS, *_parameter_names(chosen), *LAST_COLUMNS)
        super().__init__(agents, replace(options, data=scenario_set(chosen)))
        self.conditions = []
        for name, each in self._chosen.items():
            scenes = list(map(Scene, each.cases))
            self.conditions.append(Condition(name, self.config, scenes, len(scenes)))
            if each.senseless:
                self.notes.append(
                    f"{name} has no scenario at {each.senseless} of the grid's points"
                )
        self.size = {"families": list(self._chosen), "grid": self._grid}
        self.size["cases"] = None if cases is None else int(cases)
        self._note_training()

    def _note_training(self) -> None:
        for name, spec in self.agents.specs.items():
            trained_on = read_card(spec.model_file).get("families", []) if spec.model_file else []
            if seen := [family for family in self._chosen if family in trained_on]:
                self.notes.append(f"{name} was trained on {', '.join(seen)}")

    def _parameters(self, row: dict[str, Any]) -> dict[str, float]:
        return self._chosen[row["condition"]].cases[row["episode_id"]].parameters

    def case_rows(self) -> Iterator[dict[str, Any]]:
        for row in self.journal:
            own = {name: row[name] for name in ("agent", *LAST_COLUMNS)}
            yield own | {"family": row["condition"]} | self._parameters(row)

    def more_counts(self, rows: pd.DataFrame) -> dict[str, Any]:
        desired = rows["driver_distance"].sum()
        means = {name: rows[name].mean() for name in METRICS}
        return {
            "brakes_suffice": int(rows["brakes_suffice"].sum()),
            "progress": float(rows["distance"].sum() / desired) if desired > 0 else None,
            "means": {name: None if pd.isna(mean) else float(mean) for name, mean in means.items()},
        }

    def summarise(self, folder: Path) -> dict[str, Any]:
        families = {name: _description(each, self._grid) for name, each in self._chosen.items()}
        return {"families": families, "agents": self.tabulate_cases(folder)}

    def candidates(self, agent: str) -> Rows:
        rows = [row for row in self.journal if row["agent"] == agent]
        return sorted(rows, key=_closest_first)

    def listing(self, row: dict[str, Any]) -> Listed:
        parameters = self._parameters(row)
        why = f"{stories.case_of_family(parameters)} The agent {stories.ending(row)}"
        if row["crash"]:
            why += f". {stories.hindsight(row)}"
        staging = None
        if reference := self._chosen[row["condition"]].named.reference:
            staging = stories.scenarios_flag(reference, parameters)
        return Listed(row["agent"], row["episode_id"], None, row, self.config, why, None, staging)


def _parameter_names(chosen: list[Chosen]) -> list[str]:
    names = []
    for each in chosen:
        family = each.named.family
        for name in family.ranges:
            if name in FIRST_COLUMNS + LAST_COLUMNS:
                raise InputError(f"{family.name}: cases.csv has a column {name!r}; rename that one")
            names.append(name)
    return list(dict.fromkeys(names))


def _description(chosen: Chosen, grid: Grid) -> dict[str, Any]:
    """Return what the summary says of a family. Its map has the first parameters that vary."""
    family = chosen.named.family
    names = dict.fromkeys([*(name for name in grid if name in family.ranges), *family.ranges])
    varying = []
    for name in names:
        if len({case.parameters[name] for case in chosen.cases.values()}) > 1:
            varying.append(name)
    return {
        "about": (family.__doc__ or "").strip().partition("\n")[0],
        "reference": chosen.named.reference,
        "parameters": list(family.ranges),
        "axes": varying[:2],
    }


def _closest_first(row: dict[str, Any]) -> tuple[float, float]:
    """Sort cases by the harder impact, and then by the shorter time to collision."""
    least_ttc = row.get("min_ttc")
    return -(row["impact_speed"] or 0), math.inf if least_ttc is None else least_ttc
