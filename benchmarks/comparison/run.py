"""The function behind ``highd compare``."""

import json
import os
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.comparison.figure import write_figure
from benchmarks.comparison.groups import Entry, GroupsArgument, Member, entries_of, members_of
from benchmarks.comparison.quantities import QUANTITIES, Group, Quantity, own_metric
from benchmarks.comparison.stored_runs import StoredRun, read_runs
from benchmarks.comparison.tables import OTHER_COLUMNS, flattened, write_tables
from benchmarks.report import formats
from benchmarks.runner.agents import BASELINE
from benchmarks.runner.options import PathArgument
from benchmarks.support.folders import claim_folder
from benchmarks.support.text import printable
from highd_env.errors import InputError
from highd_env.support.files import write_text

FORMAT = 1  # of summary.json and the tables
_ALL = "all"  # the condition that has every scene


def compare(
    runs: PathArgument | Iterable[PathArgument],
    *,
    groups: GroupsArgument = None,
    out: PathArgument | None = None,
) -> dict[str, Any]:
    """Put stored runs into one table, with intervals over training seeds and traffic.

    Args:
        runs: The folders of finished runs of ``score``, ``evaluate`` or ``sweep``. They must have
            the same scenes and settings.
        groups: A shell-style pattern of agents for each name, as in ``{"ours": "ours-seed*"}``.
            A group's figure is the mean over its members.
        out: A folder for the tables and the figure. Without one, nothing is written.

    Returns:
        What ``summary.json`` holds. Its ``table`` and ``differences`` have the rows of the two CSV
        files, so ``pandas.DataFrame(result["table"])`` is the table.
    """
    stored, notes = read_runs(_folders(runs))
    members = _with_all_metrics(members_of(stored), stored)
    entries = entries_of(members, groups)
    quantities = _quantities(stored)
    table = []
    differences = []
    for condition in _conditions(stored[0]):
        present = [entry for entry in entries if len(_in(condition, entry.members)[0])]
        for entry in present:
            table += _rows(entry, condition, quantities)
        for ours, theirs in _pairs(present):
            if row := _difference(ours, theirs, condition, quantities):
                differences.append(row)

    summary = stored[0].summary
    comparison = {
        "format": FORMAT,
        "command": "compare",
        "compared": summary["command"],
        "runs": [printable(run.folder.resolve().name) for run in stored],
        "title": _title(stored[0]),
        "data": summary["data"],
        "clusters": int(stored[0].table["cluster"].nunique()),
        "quantities": {each.name: {"title": each.title, "unit": each.unit} for each in quantities},
        "notes": notes + _notes(stored, members, entries),
        "table": table,
        "differences": differences,
    }
    if out is not None:
        _write(comparison, Path(out).expanduser())
    return comparison


def _folders(runs: PathArgument | Iterable[PathArgument]) -> list[Path]:
    given: list[Any] = [runs]
    if isinstance(runs, Iterable) and not isinstance(runs, str):
        given = list(runs)
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("runs must be the folders of stored runs, which is what their out= gave")
    paths = [Path(each).expanduser() for each in given]
    return [path.parent if path.is_file() else path for path in paths]


def _title(run: StoredRun) -> str:
    """Return what was driven. Several conditions are named where their figures stand."""
    summary = run.summary
    words = [summary["data"]["label"]]
    if summary["command"] == "evaluate" and len(_conditions(run)) == 1:
        words += _conditions(run)
    return ", ".join([*words, f"with {formats.equipment(summary)}"])


def _metrics(runs: list[StoredRun]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.metrics))


def _with_all_metrics(members: list[Member], runs: list[StoredRun]) -> list[Member]:
    """Give each member an empty column for each metric that its own run lacks."""
    completed = []
    for member in members:
        missing = [name for name in _metrics(runs) if name not in member.rows]
        rows = member.rows.reindex(columns=[*member.rows.columns, *missing])
        completed.append(member._replace(rows=rows))
    return completed


def _quantities(runs: list[StoredRun]) -> list[Quantity]:
    """Return those of the runs' command, and then the user's metrics."""
    quantities = list(QUANTITIES[runs[0].summary["command"]])
    for metric in _metrics(runs):
        taken = [*OTHER_COLUMNS, *(quantity.name for quantity in quantities)]
        is_taken = metric in taken or metric.endswith(("_low", "_high", "_p", "_beats"))
        quantities.append(own_metric(metric, f"{metric} (own)" if is_taken else metric))
    return quantities


def _conditions(run: StoredRun) -> list[str]:
    """Return the sets of scenes that get figures of their own."""
    configuration = run.summary["configuration"]
    if run.summary["command"] == "evaluate":
        return list(configuration["conditions"])
    families = configuration.get("families", [])
    return [_ALL, *families] if len(families) > 1 else [_ALL]


def _in(condition: str, members: list[Member]) -> list[pd.DataFrame]:
    tables = [member.rows for member in members]
    if condition == _ALL:
        return tables
    return [rows[rows["condition"] == condition] for rows in tables]


def _rows(entry: Entry, condition: str, quantities: list[Quantity]) -> list[dict[str, Any]]:
    """Return an entry's row of the table, and for a group then one for each member."""

    def row(name: str, members: list[Member], group: str | None) -> dict[str, Any]:
        tables = _in(condition, members)
        figures = flattened({quantity.name: quantity.of(tables) for quantity in quantities})
        about = {"group": group, "members": len(members), "condition": condition}
        return {"agent": name} | figures | about

    rows = [row(entry.name, entry.members, None)]
    if entry.is_group:
        rows += [row(member.label, [member], entry.name) for member in entry.members]
    return rows


def _pairs(entries: list[Entry]) -> list[tuple[Entry, Entry]]:
    """Return every two groups, and then each entry with ``scmpc``, or else with the first."""
    pairs = list(combinations([entry for entry in entries if entry.is_group], 2))
    if not entries:
        return pairs
    baseline = next((entry for entry in entries if entry.name == BASELINE), entries[0])
    for entry in entries:
        is_paired = entry.is_group and baseline.is_group
        if entry is not baseline and not is_paired:
            pairs.append((entry, baseline))
    return pairs


def _difference(
    ours: Entry, theirs: Entry, condition: str, quantities: list[Quantity]
) -> dict[str, Any] | None:
    """Return a row of the differences, or None if the two did not drive the same scenes."""
    our_tables: Group = _in(condition, ours.members)
    their_tables: Group = _in(condition, theirs.members)
    if len(our_tables[0]) != len(their_tables[0]):
        return None
    leads = {each.name: each.difference(our_tables, their_tables) for each in quantities}
    names = {"agent": ours.name, "against": theirs.name}
    return names | flattened(leads, "p", "beats") | {"condition": condition}


def _notes(runs: list[StoredRun], members: list[Member], entries: list[Entry]) -> list[str]:
    """Return the runs' own notes, and what a reader should know about the groups."""
    notes = [note for run in runs for note in run.summary["notes"]]
    for entry in entries:
        if entry.is_group and len(entry.members) == 1:
            notes.append(f"{entry.name} has one member, so its interval covers only the traffic")
    for metric in _metrics(runs):
        for member in members:
            count = member.rows[metric].count()
            if 0 < count < len(member.rows):
                notes.append(
                    f"{metric} has a value in {count:,} of the {len(member.rows):,} episodes of "
                    f"{member.label}"
                )
    notes += [f"{member.label} is left out" for member in members if member.has_failed]
    return list(dict.fromkeys(notes))


def _write(comparison: dict[str, Any], folder: Path) -> None:
    with claim_folder(folder, {"command": "compare"}):
        write_text(folder / "summary.json", json.dumps(comparison, indent=1, allow_nan=False))
        write_tables(comparison, folder)
        write_figure(comparison, folder / "figure.pdf")
