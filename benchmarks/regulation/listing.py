"""How the page lists a crash in one of the regulation's cases."""

from typing import Any

from benchmarks.regulation.drivers import CC, FSM
from benchmarks.regulation.scenarios import NAME, case_of, stage_reference
from benchmarks.regulation.verdicts import avoids
from benchmarks.report import stories
from benchmarks.report.player import Listed, RecordedDriver
from highd_env.config import EnvConfig


def listed_crash(row: dict[str, Any], config: EnvConfig) -> Listed:
    """Return a lost case, with the reference that is filmed beside the agent."""
    reference = _shown_reference(row)
    staging = ["--scenarios", NAME]
    return Listed(row["agent"], row["episode_id"], None, row, config, _why(row), reference, staging)


def clearest_first(row: dict[str, Any]) -> tuple[int, float]:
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
    return f"{stories.case_of_regulation(row)} The agent {stories.ending(row)}. {references}"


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
