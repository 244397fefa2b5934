"""Reading finished runs, and making sure that they put their agents to the same test."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.analysis.clusters import runs_of_drivers
from benchmarks.comparison.quantities import QUANTITIES
from benchmarks.report import formats
from benchmarks.report.selection import episode_count
from benchmarks.report.stored import read_summary
from benchmarks.runner.journal import read_episodes
from benchmarks.scoring.summary import EMERGENCY
from highd_env.config import LATER_SETTINGS, name_of_limits
from highd_env.data.dataset import numbers_in
from highd_env.errors import InputError

_ABOUT_AGENTS = ("agents", "action", "scmpc")  # settings that leave the scenes as they are
_NEEDED = {"outcome", "at_fault", "distance", "driver_distance", "return", "condition"}


class StoredRun(NamedTuple):
    """A finished run. ``table`` is its ``episodes.csv``, with what else its quantities need."""

    folder: Path
    summary: dict[str, Any]
    table: pd.DataFrame

    @property
    def metrics(self) -> list[str]:
        """The names of the user's own metrics."""
        return formats.metric_names(self.summary)


def read_runs(folders: list[Path]) -> tuple[list[StoredRun], list[str]]:
    """Return runs that have the same scenes and settings, and notes on them."""
    runs = [_read(folder) for folder in folders]
    for run in runs[1:]:
        _require_same_settings(runs[0], run)
        _require_same_scenes(runs[0], run)
    notes = []
    releases = sorted({run.summary["versions"]["highd-env"] for run in runs})
    if len(releases) > 1:
        notes.append(f"the runs are from different releases of highd-env: {', '.join(releases)}")
    if other_version := formats.version(runs[0].summary):
        notes.append(other_version)

    clustered = [run.table for run in runs if "cluster" in run.table]
    if clustered:
        clusters = dict(zip(clustered[0]["episode_id"], clustered[0]["cluster"], strict=True))
    else:
        clusters = _guessed_clusters(runs[0])
        notes.append("these runs store no clusters, so theirs were made from the episodes' ids")
    for run in runs:
        run.table["cluster"] = [clusters[episode_id] for episode_id in run.table["episode_id"]]
    return runs, notes


def _read(folder: Path) -> StoredRun:
    summary = read_summary(folder)
    command = summary["command"]
    if command not in QUANTITIES:
        raise InputError(
            f"{folder} holds a run of `highd {command}`; compare takes score, evaluate or sweep"
        )
    table = _table(folder / "episodes.csv", {*_NEEDED, *formats.metric_names(summary)})
    if command == "sweep":
        cases = _table(folder / "cases.csv", {"crash", "avoidable"})
        keys = ["agent", "episode_id"]
        table = table.merge(cases[[*keys, "crash", "avoidable"]], on=keys)
    if command == "score" and "conduct" not in table:  # in version 1, getting through was all
        is_survived = (table["condition"] == EMERGENCY) & (table["outcome"] == "completed")
        table["conduct"] = is_survived.astype(float)
    expected = sum(episode_count(summary, agent) for agent in summary["configuration"]["agents"])
    if len(table) != expected:
        raise InputError(
            f"{folder} is damaged: its table has {len(table):,} of {expected:,} episodes"
        )
    return StoredRun(folder, summary, table)


def _table(path: Path, needed: set[str]) -> pd.DataFrame:
    try:
        table = read_episodes(path)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if missing := sorted({"episode_id", *needed} - set(table)):
        raise InputError(f"{path} is damaged: it has no column {missing[0]}")
    if "cluster" in table and table["cluster"].isna().any():
        raise InputError(f"{path} is damaged: a line is cut short")
    return table


def _settings(run: StoredRun) -> dict[str, Any]:
    """Return what decides a run's scenes and how they are driven, as a message shows it."""
    summary = run.summary
    data = summary["data"]
    settings = {"command": summary["command"], "data": data["fingerprint"], "tags": []}
    settings |= LATER_SETTINGS | summary["configuration"]
    settings["limits"] = name_of_limits(settings["limits"])
    return {key: value for key, value in settings.items() if key not in _ABOUT_AGENTS}


def _require_same_settings(first: StoredRun, other: StoredRun) -> None:
    ours = _settings(first)
    theirs = _settings(other)
    keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if "command" in keys:
        keys = ["command"]  # which explains all the others
    for run, shown in ((first, ours), (other, theirs)):
        shown["data"] = f"{run.summary['data']['label']} with the fingerprint {shown['data']}"
    if keys:
        differences = "; ".join(f"{key} ({ours.get(key)}, and {theirs.get(key)})" for key in keys)
        raise InputError(f"{first.folder} and {other.folder} differ in {differences}")


def _scenes(run: StoredRun) -> dict[str, set[str]]:
    """Return the names of each condition's scenes. In the exam, a scene's event is part of it."""
    table = run.table
    names = table["episode_id"].astype(str)
    if run.summary["command"] == "score":
        staged = names + " with " + table["hazard"].astype(str)
        names = staged.where(table["condition"] == EMERGENCY, names)
    return {name: set(own) for name, own in names.groupby(table["condition"], observed=True)}


def _require_same_scenes(first: StoredRun, other: StoredRun) -> None:
    ours = _scenes(first)
    theirs = _scenes(other)
    for condition in ours.keys() & theirs.keys():  # `human` alone drives only some
        if unshared := sorted(ours[condition] ^ theirs[condition]):
            raise InputError(
                f"{first.folder} and {other.folder} differ in their scenes: "
                f"only one has episode {unshared[0]} in {condition}"
            )


def _guessed_clusters(run: StoredRun) -> dict[str, int]:
    """Return each episode's cluster, for a run of release 0.3 or before."""
    ids = list(run.table["episode_id"].unique())
    recordings, vehicles = np.array([numbers_in(episode_id) for episode_id in ids]).T
    by_recording = run.summary.get("clustered_by") == "recording"
    if by_recording and len(set(recordings)) == run.summary["clusters"]:
        clusters = recordings
    else:  # sections of one period share their drivers' ids, so those stay together
        clusters = runs_of_drivers(np.zeros_like(vehicles), vehicles)
    return dict(zip(ids, clusters.tolist(), strict=True))
