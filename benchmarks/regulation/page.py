"""The report of the regulation's cases."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.regulation.drivers import CC, FSM
from benchmarks.regulation.staging import case_of, stage, stage_reference
from benchmarks.regulation.verdicts import avoids
from benchmarks.report import stories
from benchmarks.report.crash_maps import case_in_words
from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, RecordedDriver, make_player
from benchmarks.report.selection import LISTED, crashes_first
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import AGENT_ERROR, Rows
from benchmarks.runner.journal import rows_of

_LISTED_CRASHES = 100  # of each agent: enough to play every crash on most maps of the default size


def write_report(run: ConditionRun, folder: Path, summary: dict[str, Any]) -> None:
    lost = [row for row in run.journal if row["crash"]]
    listed = []
    for agent in run.agents.specs:
        for row in _most_telling([row for row in lost if row["agent"] == agent]):
            reference = _shown_reference(row)
            listed.append(
                Listed(agent, row["episode_id"], None, row, run.config, _why(row), reference)
            )
    staged = stage(episode.episode_id for episode in listed) if listed else None
    write_page(folder, summary, make_player(run, listed, dataset=staged))


def _most_telling(lost: Rows) -> Rows:
    """Return the cases to list: avoidable crashes, other crashes and errors, the grids in turn."""
    if not lost:
        return []
    table = pd.DataFrame(sorted(lost, key=_clearest_first))
    rows = rows_of(crashes_first(table, turns_by="grid", is_minor=table["avoidable"] == 0))
    crashes = [row for row in rows if row["outcome"] != AGENT_ERROR]
    errors = [row for row in rows if row["outcome"] == AGENT_ERROR]
    return crashes[:_LISTED_CRASHES] + errors[:LISTED]


def _clearest_first(row: dict[str, Any]) -> tuple[int, float]:
    """Sort crashes by how many references avoid them, and then by the harder impact."""
    avoiding = [name for name in ("cc", "fsm") if avoids(row, name)]
    return -len(avoiding), -(row["impact_speed"] or 0)


def _shown_reference(row: dict[str, Any]) -> RecordedDriver:
    """Return the reference to film, which is CC unless only FSM avoids the crash."""
    if avoids(row, "fsm") and not avoids(row, "cc"):
        return RecordedDriver("FSM", stage_reference(row["episode_id"], FSM))
    return RecordedDriver("CC", stage_reference(row["episode_id"], CC))


def _why(row: dict[str, Any]) -> str:
    references = f"CC {_fate(row, 'cc')}. FSM {_fate(row, 'fsm')}"
    if avoids(row, "fsm") and not case_of(row["episode_id"]).is_cut_in:
        references += ", from its own starting gap"
    return f"{case_in_words(row)} The agent {stories.ending(row)}. {references}"


def _fate(row: dict[str, Any], name: str) -> str:
    """Return how the reference "cc" or "fsm" fares, to follow its name."""
    if avoids(row, name):
        return "avoids it"
    if not row[f"{name}_crash_kernel"]:
        return "crashes for JRC, but not in our kernel"
    if row[f"{name}_crash"]:
        return "crashes"
    if name == "cc" and row["cc_crash_hidden"]:
        return "is clear when JRC ends its run, but crashes if driven on"
    return "is clear in JRC's steps of 0.1 s, but crashes between two of them"
