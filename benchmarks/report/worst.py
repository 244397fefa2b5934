"""Which episodes a report lists."""

from typing import Any

import pandas as pd

from benchmarks.evaluation.summary import events
from benchmarks.report import formats
from benchmarks.report.player import Episode
from benchmarks.runner.plan import Plan
from benchmarks.scoring.summary import CALM, scene_losses

_IN_EVALUATION, _IN_SCORE = 5, 10  # for each agent


def of_evaluation(plan: Plan, table: pd.DataFrame) -> list[Episode]:
    """Each agent's failures, then its other collisions, then its closest calls."""
    flags = events(table)
    rows = table.assign(failed=flags["failures"], collided=flags["collisions"])
    order = ["failed", "collided", "impact_speed", "min_ttc"]
    rows = rows.sort_values(order, ascending=[False, False, False, True], kind="stable")
    if len(plan.conditions) > 1:
        # In a suite, the mildest condition in which an agent fails says the most about it.
        rows = rows.drop_duplicates(["agent", "condition"]).sort_index()
        rows = rows.sort_values(order[:2], ascending=False, kind="stable")
    configs = {condition.name: condition.config for condition in plan.conditions}
    return [
        Episode(agent, row["episode_id"], None, row, configs[row["condition"]], _blame(row))
        for agent in plan.cast.agents
        for row in _records(rows[rows["agent"] == agent][:_IN_EVALUATION])
    ]


def of_score(plan: Plan, summary: dict[str, Any], table: pd.DataFrame) -> list[Episode]:
    """Each agent's costliest scenes, taking turns among the rules that cost it points."""
    is_calm = table["condition"] == CALM
    losses = 100 * pd.DataFrame(scene_losses(table)).astype(float)
    rows = table.assign(
        lost=losses.sum(axis=1).where(is_calm, 100.0 * (table["outcome"] != "completed")).round(1),
        rule=losses.idxmax(axis=1).where(
            is_calm, table["hazard"].astype(str).str.partition(":")[0]
        ),
    )
    rows = rows[rows["lost"] >= 1].sort_values(["lost", "impact_speed"], ascending=False)
    rules = rows.groupby(["agent", "rule"], observed=True)["lost"]
    rows = rows.assign(turn=rules.cumcount(), total=-rules.transform("sum"))
    rows = rows.sort_values(["turn", "total"]).groupby("agent", observed=True).head(_IN_SCORE)
    rows = rows.sort_values(["lost", "total"], ascending=[False, True])
    config, episodes = plan.conditions[0].config, []
    for agent in formats.ranked(summary):
        own = rows[rows["agent"] == agent]
        for index, row in zip(own.index, _records(own), strict=True):
            why = _cost(row, losses.loc[index])
            episodes.append(Episode(agent, row["episode_id"], row["hazard"], row, config, why))
    return episodes


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {name: None if pd.isna(value) else value for name, value in row.items()}
        for row in rows.to_dict("records")
    ]


def _blame(row: dict[str, Any]) -> str:
    fault = ", at fault" if row["at_fault"] else ", not at fault"
    return formats.ending(row) + fault * (row["outcome"] == "collision")


def _cost(row: dict[str, Any], losses: pd.Series) -> str:
    if row["outcome"] != "completed":
        return f"{formats.ending(row)}: the scene is lost"
    costs = losses[losses >= 0.5].sort_values(ascending=False)
    named = ", ".join(f"{lost:.0f} to {formats.RULES[rule]}" for rule, lost in costs.items())
    return f"of the scene's 100 points, lost {named or 'a fraction to several rules'}"
