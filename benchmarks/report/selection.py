"""Choosing the episodes that a page lists, and saying of how many they are."""

from collections import Counter
from enum import IntEnum
from typing import Any

import pandas as pd

from benchmarks.runner.episodes import AGENT_ERROR, Rows

LISTED = 10  # episodes of each agent


class Ending(IntEnum):
    """How an episode ended, in the order in which a page lists them."""

    CRASH = 0  # a collision, or leaving the road
    ERROR = 1
    COMPLETED = 2


_NOUNS = {
    Ending.CRASH: ("crash", "crashes"),
    Ending.ERROR: ("error", "errors"),
    Ending.COMPLETED: ("completed episode", "completed episodes"),
}


def ending_of(outcome: str) -> Ending:
    if outcome == "completed":
        return Ending.COMPLETED
    return Ending.ERROR if outcome == AGENT_ERROR else Ending.CRASH


def crashes_first(
    table: pd.DataFrame, turns_by: str, is_minor: pd.Series | bool = False
) -> pd.DataFrame:
    """Return a table's crashes, then its errors, and then its completed episodes.

    Within each of the three, the minor rows come last, and the values of the column ``turns_by``
    take turns, so that a short list is a varied one. Otherwise the rows keep their order.
    """
    ranks = pd.DataFrame(index=table.index)
    ranks["ending"] = [ending_of(outcome) for outcome in table["outcome"]]
    ranks["is_minor"] = is_minor
    ranks["group"] = table[turns_by]
    ranks["turn"] = ranks.groupby(["ending", "is_minor", "group"], observed=True).cumcount()
    ranks = ranks.sort_values(["ending", "is_minor", "turn"], kind="stable")
    return table.loc[ranks.index]


def describe(summary: dict[str, Any], listed: Rows) -> dict[str, str]:
    """Return for each agent how much of its run is ``listed``, such as "8 of 11 crashes"."""
    if summary["command"] == "stress":
        return {summary["agent"]: _share(len(listed), len(summary["cases"]), "case", "cases")}
    descriptions = {}
    for agent in summary["configuration"]["agents"]:
        shown = Counter(ending_of(row["outcome"]) for row in listed if row["agent"] == agent)
        totals = _totals(summary, agent)
        shares = []
        if totals[Ending.CRASH] == 0 and totals[Ending.COMPLETED] > 0:
            shares.append("no crash")
        for ending in Ending:
            is_failure = ending != Ending.COMPLETED
            if shown[ending] or (is_failure and totals[ending]):
                shares.append(_share(shown[ending], totals[ending], *_NOUNS[ending]))
        if shares:
            descriptions[agent] = ", and ".join(shares)
    return descriptions


def _share(shown: int, total: int, singular: str, plural: str) -> str:
    return f"{shown:,} of {total:,} {singular if total == 1 else plural}"


def episode_count(summary: dict[str, Any], agent: str) -> int:
    """Return how many episodes an agent has driven, in all conditions."""
    return _totals(summary, agent).total()


def _totals(summary: dict[str, Any], agent: str) -> Counter[Ending]:
    """Return how many of an agent's episodes had each ending, in all conditions."""
    conditions = summary["conditions"].values() if summary["command"] == "evaluate" else [summary]
    totals = Counter[Ending]()
    for results in conditions:
        if agent not in results["agents"]:
            continue
        own = results["agents"][agent]
        errors = own["agent_errors"]
        if summary["command"] in ("r157", "sweep"):
            episodes = own["cases"]
            crashes = own["crashes"] - errors
        elif summary["command"] == "score":
            scenes = summary["scenes"]
            # The recorded driver has no score, and drives only the calm scenes.
            episodes = sum(scenes.values()) if "score" in own else scenes["calm"]
            crashes = own["collisions"] + own["off_road"]
        else:
            episodes = own["episodes"]
            crashes = own["collisions"] + own["off_road"]
        totals[Ending.CRASH] += crashes
        totals[Ending.ERROR] += errors
        totals[Ending.COMPLETED] += episodes - crashes - errors
    return totals
