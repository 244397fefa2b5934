"""The report of an evaluation."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.evaluation.summary import events
from benchmarks.report.page import DISTRIBUTIONS, write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.report.selection import LISTED, crashes_first
from benchmarks.report.stories import ending_with_fault
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import EpisodeRunner, Rows, Scene
from benchmarks.runner.journal import rows_of
from benchmarks.runner.workers import BATCH
from controllers.registry import HUMAN
from highd_env.config import EnvConfig

_HUMAN_SAMPLE = 300  # scenes at most


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    configs = {condition.name: condition.config for condition in run.conditions}
    listed = []
    for agent in run.agents.specs:
        for row in _worst(run.table[run.table["agent"] == agent], list(configs)):
            config = configs[row["condition"]]
            why = ending_with_fault(row)
            if "ego" in row:
                why = f"as ego {row['ego']}, {why}"
            listed.append(Listed(agent, row["episode_id"], None, row, config, why))
    player = make_player(run, listed)
    if HUMAN not in summary["agents"]:
        player["recorded_drivers"] = _recorded_drivers(run)
    write_page(folder, summary, player)


def _worst(table: pd.DataFrame, conditions: list[str]) -> Rows:
    """Return an agent's crashes, those of its own fault first, its errors and its closest calls.

    A suite's ``conditions`` take turns from the mildest on, which says the most about an agent.
    """
    table = table.assign(
        failed=events(table)["failures"],
        position=[conditions.index(name) for name in table["condition"]],
    )
    table = table.sort_values(
        ["position", "impact_speed", "min_ttc"], ascending=[True, False, True], kind="stable"
    )
    ranked = crashes_first(table, turns_by="condition", is_minor=~table["failed"])
    return rows_of(ranked[:LISTED])


def _recorded_drivers(run: ConditionRun) -> dict[str, list[float | None]]:
    """Return the recorded drivers' values for the distributions, in a sample of the scenes."""
    scenes = [Scene(scene.episode_id) for scene in run.conditions[0].scenes]
    stride = len(scenes) // _HUMAN_SAMPLE + 1
    runner = EpisodeRunner(run.dataset, EnvConfig(), 0, BATCH)
    table = pd.DataFrame(runner.drive_all(scenes[::stride], None))
    rows = rows_of(table[list(DISTRIBUTIONS)].round(4))
    return {column: [row[column] for row in rows] for column in DISTRIBUTIONS}
