"""From the table of episodes to ``summary.json``."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.analysis import statistics
from benchmarks.analysis.by_tag import by_tag
from benchmarks.metrics import METRICS
from benchmarks.runner.conditions import ConditionRun
from benchmarks.runner.episodes import AGENT_ERROR, TIME_BINS_PER_DECADE
from controllers.scmpc.decision import RUNGS
from highd_env.sim.state import COLLISION_TYPES
from highd_env.support.arrays import Array


def events(rows: pd.DataFrame) -> dict[str, Array]:
    """Which episodes count towards each rate. A failure is whatever is the agent's own doing."""
    outcome, at_fault = rows["outcome"].to_numpy(), rows["at_fault"].to_numpy(bool)
    return {
        "collisions": outcome == "collision",
        "at_fault_collisions": at_fault,
        "off_road": outcome == "off_road",
        "agent_errors": outcome == AGENT_ERROR,
        "failures": at_fault | (outcome == "off_road") | (outcome == AGENT_ERROR),
    }


def summarise(run: ConditionRun, folder: Path) -> dict[str, Any]:
    """``agents`` repeats the first condition, which is the only one unless it is a suite."""
    shared = run.tabulate(folder)
    table, baseline, conditions = run.table, shared["baseline"], {}
    for condition in run.conditions:
        here = table[table["condition"] == condition.name]
        reference = here[here["agent"] == baseline]
        agents = {}
        for name in run.agents_in(condition) if condition.scenes else ():
            rows = here[here["agent"] == name]
            agents[name] = _agent(rows) | decision_times(run.times[condition.name, name])
            if name != baseline and name not in run.failed and len(reference):
                agents[name]["versus_baseline"] = _compare(rows, reference)
        conditions[condition.name] = {
            "scenes": condition.hosts,
            "scenes_left_out": len(run.dataset.episodes) - condition.hosts,
            "agents": agents,
        }
    first = conditions[run.conditions[0].name]
    return shared | {"agents": first["agents"], "conditions": conditions}


def _mean(values: pd.Series) -> float | None:
    return float(values.mean()) if values.notna().any() else None


def _agent(rows: pd.DataFrame) -> dict[str, Any]:
    count, distance, driven = len(rows), rows["distance"], rows["driver_distance"]
    thousands_of_km, moved = distance.sum() / 1e6, driven.sum() > 0
    clusters = rows["cluster"].to_numpy()
    counted = events(rows) | {"comfortable": (rows["comfortable"] == 1).to_numpy()}
    types = {kind: (rows["collision_type"] == kind).to_numpy() for kind in COLLISION_TYPES[1:]}

    def rate(flags: Array) -> dict[str, Any]:
        exposed = thousands_of_km > 0
        return _rate(flags, clusters) | {
            "per_1000_km": flags.sum() / thousands_of_km if exposed else None,
            "per_1000_km_ci": statistics.rate_interval(flags, thousands_of_km, clusters)
            if exposed
            else None,
        }

    def share_of_steps(column: str) -> float | None:
        applies = rows[column].notna().any() and rows["steps"].any()
        return float(rows[column].sum() / rows["steps"].sum()) if applies else None

    scmpc = rows[f"rung_{RUNGS[0]}"].notna().any()
    return {
        "episodes": count,
        "clusters": len(set(clusters.tolist())),
        **{name: int(flags.sum()) for name, flags in counted.items()},
        "replaced": int(rows["replaced"].eq(True).sum()),
        "collision_types": {kind: int(flags.sum()) for kind, flags in types.items()},
        "rates": {name: rate(flags) for name, flags in (counted | types).items()},
        "distance_km": float(distance.sum() / 1e3),
        "progress": float(distance.sum() / driven.sum()) if moved else None,
        "progress_ci": statistics.ratio(distance, driven, clusters).interval if moved else None,
        "mean_return": _mean(rows["return"]),
        "mean_return_ci": statistics.mean(rows["return"], clusters).interval,
        "mean_impact_speed": _mean(rows["impact_speed"]),
        "means": {name: _mean(rows[name]) for name in METRICS},
        "medians": {name: _mean(rows[name].dropna().quantile([0.5])) for name in METRICS},
        "rungs": {rung: int(rows[f"rung_{rung}"].sum()) for rung in RUNGS} if scmpc else None,
        "shield_rate": share_of_steps("shield_steps"),
        "by_tag": by_tag(rows, _counts, _rate_intervals),
    }


def _counts(rows: pd.DataFrame) -> dict[str, Any]:
    counted, clusters = events(rows), rows["cluster"].to_numpy()
    return {
        "episodes": len(rows),
        **{name: int(flags.sum()) for name, flags in counted.items()},
        "rates": {name: _rate(counted[name], clusters) for name in ("failures", "collisions")},
    }


def _rate(flags: Array, clusters: Array) -> dict[str, Any]:
    ends = statistics.share_interval(flags, clusters)
    return {"per_episode": float(flags.mean()), "per_episode_ci": ends}


def _rate_intervals(counts: dict[str, Any]) -> dict[str, statistics.Interval]:
    return {name: rate["per_episode_ci"] for name, rate in counts["rates"].items()}


def decision_times(bins: Counter[int]) -> dict[str, float | None]:
    names = "decision_ms_p50", "decision_ms_p99"
    if not bins:
        return dict.fromkeys(names)
    places, counts = np.transpose(sorted(bins.items()))
    found = places[np.searchsorted(np.cumsum(counts), np.array([0.5, 0.99]) * counts.sum())]
    return dict(zip(names, (10 ** (found / TIME_BINS_PER_DECADE)).tolist(), strict=True))


def _compare(rows: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Agent minus baseline, episode by episode. Both tables are in the tasks' order."""
    comparison, theirs, clusters = {}, events(reference), rows["cluster"].to_numpy()
    for name, flags in events(rows).items():
        difference = flags.mean() - theirs[name].mean()
        p = statistics.paired_events_p(flags, theirs[name], clusters)
        comparison[name] = _verdict(difference, p)
    for name in ("return", "distance"):
        mean = statistics.mean(rows[name].to_numpy() - reference[name].to_numpy(), clusters)
        comparison[name] = _verdict(mean.value, mean.p) | {"difference_ci": mean.interval}
    return comparison


def _verdict(difference: float, p: float) -> dict[str, Any]:
    return {"difference": float(difference), "p": p, "significant": p < statistics.LEVEL}
