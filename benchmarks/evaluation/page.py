"""The report of an evaluation."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.evaluation.summary import events
from benchmarks.report import formats
from benchmarks.report.page import DISTRIBUTIONS, write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import EpisodeRunner, Scene
from benchmarks.runner.journal import rows_of
from benchmarks.runner.workers import BATCH
from controllers.registry import HUMAN
from highd_env.config import EnvConfig

_LISTED = 5  # episodes of each agent
_HUMAN_SAMPLE = 300


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    player = make_player(run, _worst(run))
    if HUMAN not in summary["agents"]:
        player["recorded_drivers"] = _recorded_drivers(run)
    write_page(folder, summary, player)


def _worst(run: ConditionRun) -> list[Listed]:
    """Each agent's failures, then its other collisions, then its closest calls."""
    flags = events(run.table)
    rows = run.table.assign(failed=flags["failures"], collided=flags["collisions"])
    order = ["failed", "collided", "impact_speed", "min_ttc"]
    rows = rows.sort_values(order, ascending=[False, False, False, True], kind="stable")
    if len(run.conditions) > 1:
        # In a suite, the mildest condition in which an agent fails says the most about it.
        rows = rows.drop_duplicates(["agent", "condition"]).sort_index()
        rows = rows.sort_values(order[:2], ascending=False, kind="stable")
    configs = {condition.name: condition.config for condition in run.conditions}
    return [
        Listed(agent, row["episode_id"], None, row, configs[row["condition"]], _blame(row))
        for agent in run.agents.specs
        for row in rows_of(rows[rows["agent"] == agent][:_LISTED])
    ]


def _blame(row: dict[str, Any]) -> str:
    fault = ", at fault" if row["at_fault"] else ", not at fault"
    return formats.ending(row) + fault * (row["outcome"] == "collision")


def _recorded_drivers(run: ConditionRun) -> dict[str, list[float | None]]:
    """The yardstick of the distributions, for a run that did not ask for it."""
    scenes = [Scene(scene.episode_id) for scene in run.conditions[0].scenes]
    runner = EpisodeRunner(run.dataset, EnvConfig(), 0, BATCH)
    table = pd.DataFrame(runner.drive_all(scenes[:: len(scenes) // _HUMAN_SAMPLE + 1], None))
    rows = rows_of(table[list(DISTRIBUTIONS)].round(4))
    return {column: [row[column] for row in rows] for column in DISTRIBUTIONS}
