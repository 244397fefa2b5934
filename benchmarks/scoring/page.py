"""The report of a score."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.report import formats
from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.report.selection import LISTED, crashes_first, ending_of
from benchmarks.report.stories import ending_with_fault
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import Rows
from benchmarks.runner.journal import rows_of
from benchmarks.scoring.summary import CALM, played_kinds, scene_losses

_LEAST_LISTED_LOSS = 1.0  # of a scene's 100 points
_LEAST_NAMED_LOSS = 0.5  # of those, to one rule
_MISCONDUCT = {
    "moves_on": "did not move on",
    "ends_in_lane": "ended astride a line",
    "spares_others": "made a bystander brake hard",
}


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    table = _with_losses(run.table)
    listed = []
    for agent in formats.ranked(summary):
        for row in _costliest(table[table["agent"] == agent]):
            why = _cost(row)
            listed.append(Listed(agent, row["episode_id"], row["hazard"], row, run.config, why))
    write_page(folder, summary, make_player(run, listed))


def _with_losses(table: pd.DataFrame) -> pd.DataFrame:
    """Add the points that each scene ``lost``, its costliest ``rule``, and its ``calm_losses``."""
    is_calm = table["condition"] == CALM
    calm_losses = 100 * pd.DataFrame(scene_losses(table)).astype(float)
    emergency_loss = 100 - 100 * table["conduct"].fillna(0)
    emergency_rule = played_kinds(table).where(table["outcome"] != "completed", "conduct")
    return table.assign(
        lost=calm_losses.sum(axis=1).where(is_calm, emergency_loss).round(1),
        rule=calm_losses.idxmax(axis=1).where(is_calm, emergency_rule),
        calm_losses=calm_losses.to_dict("records"),
    )


def _costliest(table: pd.DataFrame) -> Rows:
    """Return an agent's crashes and errors, and then its costliest other scenes.

    The rules take turns, from the one that costs the agent most.
    """
    table = table[table["lost"] >= _LEAST_LISTED_LOSS]
    table = table.assign(lost_to_rule=table.groupby("rule")["lost"].transform("sum"))
    table = table.sort_values(["lost_to_rule", "lost", "impact_speed"], ascending=False)
    chosen = rows_of(crashes_first(table, turns_by="rule")[:LISTED])
    return sorted(chosen, key=lambda row: (ending_of(row["outcome"]), -row["lost"]))


def _cost(row: dict[str, Any]) -> str:
    """Return what a scene lost its points to, to follow the agent's name."""
    if row["outcome"] == "collision" and not row["at_fault"]:
        return f"{ending_with_fault(row)}: the scene is lost, since every collision counts"
    if row["outcome"] != "completed":
        return f"{ending_with_fault(row)}: the scene is lost"
    if row["condition"] != CALM:
        faults = ", and ".join(words for rule, words in _MISCONDUCT.items() if row[rule] < 1)
        return f"got through, but lost {row['lost']:.0f} of the scene's 100 points: it {faults}"
    losses = row["calm_losses"]
    named = []
    for rule in sorted(losses, key=losses.get, reverse=True):
        if losses[rule] >= _LEAST_NAMED_LOSS:
            named.append(f"{losses[rule]:.0f} to {formats.RULES[rule]}")
    return f"of the scene's 100 points, lost {', '.join(named) or 'a fraction to several rules'}"
