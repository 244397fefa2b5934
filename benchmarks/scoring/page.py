"""The report of a score."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.report import formats
from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.journal import rows_of
from benchmarks.scoring.summary import CALM, played_kinds, scene_losses
from highd_env.config import EnvConfig

_LISTED = 10  # scenes of each agent


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    write_page(folder, summary, make_player(run, _costliest(run.table, run.config, summary)))


def _costliest(table: pd.DataFrame, config: EnvConfig, summary: dict[str, Any]) -> list[Listed]:
    """Each agent's costliest scenes, taking turns among the rules that cost it points."""
    is_calm = table["condition"] == CALM
    losses = 100 * pd.DataFrame(scene_losses(table)).astype(float)
    rows = table.assign(
        lost=losses.sum(axis=1).where(is_calm, 100 - 100 * table["conduct"].fillna(0)).round(1),
        rule=losses.idxmax(axis=1).where(
            is_calm, played_kinds(table).where(table["outcome"] != "completed", "conduct")
        ),
    )
    rows = rows[rows["lost"] >= 1].sort_values(["lost", "impact_speed"], ascending=False)
    rules = rows.groupby(["agent", "rule"], observed=True)["lost"]
    rows = rows.assign(turn=rules.cumcount(), total=-rules.transform("sum"))
    rows = rows.sort_values(["turn", "total"]).groupby("agent", observed=True).head(_LISTED)
    rows = rows.sort_values(["lost", "total"], ascending=[False, True])
    episodes = []
    for agent in formats.ranked(summary):
        own = rows[rows["agent"] == agent]
        for index, row in zip(own.index, rows_of(own), strict=True):
            why = _cost(row, losses.loc[index])
            episodes.append(Listed(agent, row["episode_id"], row["hazard"], row, config, why))
    return episodes


def _cost(row: dict[str, Any], losses: pd.Series) -> str:
    if row["outcome"] != "completed":
        return f"{formats.ending(row)}: the scene is lost"
    if row["condition"] != CALM:
        faults = ", and ".join(words for rule, words in formats.MISCONDUCT.items() if row[rule] < 1)
        return f"got through, but lost {row['lost']:.0f} of the scene's 100 points: it {faults}"
    costs = losses[losses >= 0.5].sort_values(ascending=False)
    named = ", ".join(f"{lost:.0f} to {formats.RULES[rule]}" for rule, lost in costs.items())
    return f"of the scene's 100 points, lost {named or 'a fraction to several rules'}"
