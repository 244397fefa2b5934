"""The agents of several runs, and the groups that they form."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

import pandas as pd

from benchmarks.comparison.stored_runs import StoredRun
from benchmarks.runner.journal import failed_agents
from benchmarks.support.text import printable
from highd_env.errors import InputError

GroupsArgument = Mapping[str, str] | Iterable[str] | None

_SAME_DRIVE = ["condition", "episode_id", "outcome", "distance", "return"]


class Member(NamedTuple):
    """An agent of a run. Its ``label`` also names the run, if another run's agent has its name."""

    name: str
    label: str
    rows: pd.DataFrame  # sorted by condition and episode
    has_failed: bool  # with an error in every episode


class Entry(NamedTuple):
    """A line of the table: a group, or an agent that is in none."""

    name: str
    members: list[Member]
    is_group: bool


def members_of(runs: list[StoredRun]) -> list[Member]:
    """Return the runs' agents. One that drove alike in several runs is there once."""
    by_name: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for run, run_name in zip(runs, _names_of(runs), strict=True):
        for name in run.table["agent"].unique():
            rows = _rows_of(run, name)
            namesakes = by_name[name]
            twins = [place for place, other in namesakes.items() if _drove_alike(rows, other)]
            if twins:  # either run may have metrics that the other lacks
                namesakes[twins[0]] = _merged(namesakes[twins[0]], rows, run.metrics)
            else:
                namesakes[run_name] = rows
    members = []
    for name, namesakes in by_name.items():
        for run_name, rows in namesakes.items():
            label = name if len(namesakes) == 1 else f"{name} ({run_name})"
            members.append(Member(name, label, rows, has_failed=bool(failed_agents(rows))))
    return members


def _names_of(runs: list[StoredRun]) -> list[str]:
    """Return the names of the runs' folders, or their paths if the names do not tell them apart."""
    names = [run.folder.resolve().name for run in runs]
    if len(set(names)) < len(names):
        names = [run.folder.as_posix() for run in runs]
    return [printable(name) for name in names]


def _rows_of(run: StoredRun, agent: str) -> pd.DataFrame:
    rows = run.table[run.table["agent"] == agent]
    rows = rows.astype(dict.fromkeys(("condition", "episode_id", "outcome"), str))
    return rows.sort_values(["condition", "episode_id"], ignore_index=True)


def _merged(rows: pd.DataFrame, other: pd.DataFrame, metrics: list[str]) -> pd.DataFrame:
    """Return the rows with the values of the ``other`` rows' metrics, where they have none."""
    for metric in metrics:
        rows[metric] = rows[metric].fillna(other[metric]) if metric in rows else other[metric]
    return rows


def _drove_alike(rows: pd.DataFrame, other: pd.DataFrame) -> bool:
    return bool(rows[_SAME_DRIVE].equals(other[_SAME_DRIVE]))


def entries_of(members: list[Member], groups: GroupsArgument) -> list[Entry]:
    """Return the groups in the order that they are given in, and then the other agents."""
    entries = []
    group_of: dict[str, str] = {}
    for name, pattern in _patterns(groups).items():
        chosen = [member for member in members if _matches(member, pattern)]
        if not chosen:
            known = ", ".join(member.label for member in members)
            raise InputError(f"group {name!r}: {pattern!r} matches none of {known}")
        for member in chosen:
            if group_of.setdefault(member.label, name) != name:
                other = group_of[member.label]
                raise InputError(f"group {name!r}: {member.label} is in the group {other!r} too")
            _require_fit(name, member, chosen[0])
        entries.append(Entry(name, chosen, is_group=True))
    for member in members:
        if member.label in group_of or member.has_failed:
            continue
        if member.label in group_of.values():
            raise InputError(f"group {member.label!r}: an agent outside it has that name too")
        entries.append(Entry(member.label, [member], is_group=False))
    if not entries:
        raise InputError("runs: every agent failed with an error in every episode")
    return entries


def _matches(member: Member, pattern: str) -> bool:
    names = (member.name, member.label)
    return pattern in names or any(fnmatchcase(name, pattern) for name in names)


def _require_fit(group: str, member: Member, first: Member) -> None:
    if member.has_failed:
        raise InputError(
            f"group {group!r}: {member.label} failed with an error in every episode, so it has no "
            "result. Mend it, or leave it out of the pattern"
        )
    if len(member.rows) != len(first.rows):
        raise InputError(f"group {group!r}: {first.label} and {member.label} drove other scenes")


def _patterns(groups: GroupsArgument) -> dict[str, str]:
    """Return the pattern of each group, from a mapping or from texts such as ``ours=ours-*``."""
    if isinstance(groups, Mapping):
        pairs = list(groups.items())
    else:
        texts = [groups] if isinstance(groups, str) else groups or []
        pairs = [str(text).partition("=")[::2] for text in texts]
    patterns = {}
    for given_name, pattern in pairs:
        name = printable(str(given_name))
        if not (name and pattern and isinstance(pattern, str)):
            raise InputError(f"group {name!r}: give a name and a pattern, as in 'ours=ours-seed*'")
        if name in patterns:
            raise InputError(f"group {name!r} is given twice")
        patterns[name] = pattern
    return patterns
