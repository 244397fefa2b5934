"""From the table of episodes to ``summary.json``."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.analysis import statistics
from benchmarks.analysis.by_tag import by_tag
from benchmarks.metrics import METRICS
from benchmarks.runner.conditions import Condition, ConditionRun
from benchmarks.runner.episodes import AGENT_ERROR, TIME_BINS_PER_DECADE
from controllers.scmpc.decision import RUNGS
from highd_env.sim.state import COLLISION_TYPES
from highd_env.support.arrays import Array


def events(rows: pd.DataFrame) -> dict[str, Array]:
    """Return which episodes count towards each rate. A failure is the agent's own doing."""
    outcome = rows["outcome"].to_numpy()
    at_fault = rows["at_fault"].to_numpy(bool)
    off_road = outcome == "off_road"
    in_error = outcome == AGENT_ERROR
    return {
        "collisions": outcome == "collision",
        "at_fault_collisions": at_fault,
        "off_road": off_road,
        "agent_errors": in_error,
        "failures": at_fault | off_road | in_error,
    }


def summarise(run: ConditionRun, folder: Path) -> dict[str, Any]:
    """Write ``episodes.csv``, and return the evaluation's own part of the summary.

    ``agents`` repeats the first condition, which is the only one unless it is a suite.
    """
    shared = run.tabulate(folder)
    run.notes += _notes_on_others(run.table)
    conditions = {}
    for condition in run.conditions:
        conditions[condition.name] = {
            "scenes": condition.hosts,
            "scenes_left_out": len(run.dataset.episodes) - condition.hosts,
            "agents": _agents_in(run, condition, shared["baseline"]),
        }
    first = conditions[run.conditions[0].name]
    return shared | {"agents": first["agents"], "conditions": conditions}


def _notes_on_others(table: pd.DataFrame) -> list[str]:
    """Return a note if the agent that drove the other egos has failed."""
    errors = table["others_error"].dropna() if "others_error" in table else []
    if not len(errors):
        return []
    return [
        f"in {len(errors):,} episodes the agent of another ego failed, and that ego drove on as "
        f"ordinary traffic. The first error was {next(iter(errors))}"
    ]


def _agents_in(run: ConditionRun, condition: Condition, baseline: str) -> dict[str, Any]:
    if not condition.scenes:
        return {}
    here = run.table[run.table["condition"] == condition.name]
    reference = here[here["agent"] == baseline]
    agents = {}
    for name in run.agents_in(condition):
        rows = here[here["agent"] == name]
        agents[name] = _agent(rows) | decision_times(run.times[condition.name, name])
        agents[name] |= run.metrics.summary(rows)
        if name != baseline and name not in run.failed and not reference.empty:
            agents[name]["versus_baseline"] = _compare(rows, reference)
    return agents


def _agent(rows: pd.DataFrame) -> dict[str, Any]:
    """Return all that the summary says of one agent's episodes in one condition."""
    clusters = rows["cluster"].to_numpy()
    metres = rows["distance"].sum()
    counted = events(rows) | {"comfortable": (rows["comfortable"] == 1).to_numpy()}
    types = {kind: (rows["collision_type"] == kind).to_numpy() for kind in COLLISION_TYPES[1:]}
    rates = {}
    for name, flags in (counted | types).items():
        rates[name] = _per_episode(flags, clusters) | _per_1000_km(flags, clusters, metres)
    return {
        "episodes": len(rows),
        "clusters": len(set(clusters.tolist())),
        **_totals(counted),
        "replaced": int(rows["replaced"].eq(True).sum()),
        "collision_types": _totals(types),
        "rates": rates,
        "distance_km": float(metres / 1e3),
        **_progress(rows, clusters),
        "mean_return": _mean(rows["return"]),
        "mean_return_ci": statistics.mean(rows["return"], clusters).interval,
        "mean_impact_speed": _mean(rows["impact_speed"]),
        "means": {name: _mean(rows[name]) for name in METRICS},
        "medians": {name: _median(rows[name]) for name in METRICS},
        "rungs": _rungs(rows),
        "shield_rate": _shield_rate(rows),
        "by_tag": by_tag(rows, _counts_of_tag, _rate_intervals),
    }


def _totals(flags_by_name: dict[Any, Array]) -> dict[str, int]:
    return {name: int(flags.sum()) for name, flags in flags_by_name.items()}


def _mean(values: pd.Series) -> float | None:
    return float(values.mean()) if values.notna().any() else None


def _median(values: pd.Series) -> float | None:
    return float(values.quantile(0.5)) if values.notna().any() else None


def _per_episode(flags: Array, clusters: Array) -> dict[str, Any]:
    ends = statistics.share_interval(flags, clusters)
    return {"per_episode": float(flags.mean()), "per_episode_ci": ends}


def _per_1000_km(flags: Array, clusters: Array, metres: float) -> dict[str, Any]:
    exposure = metres / 1e6  # thousands of km
    if exposure <= 0:
        return {"per_1000_km": None, "per_1000_km_ci": None}
    ends = statistics.rate_interval(flags, exposure, clusters)
    return {"per_1000_km": flags.sum() / exposure, "per_1000_km_ci": ends}


def _progress(rows: pd.DataFrame, clusters: Array) -> dict[str, Any]:
    """Return the ego's distance over the recorded drivers', if they moved, with its interval."""
    own = rows["distance"]
    recorded = rows["driver_distance"]
    if recorded.sum() <= 0:
        return {"progress": None, "progress_ci": None}
    ends = statistics.ratio(own, recorded, clusters).interval
    return {"progress": float(own.sum() / recorded.sum()), "progress_ci": ends}


def _rungs(rows: pd.DataFrame) -> dict[str, int] | None:
    is_scmpc = rows[f"rung_{RUNGS[0]}"].notna().any()
    if not is_scmpc:
        return None
    return {rung: int(rows[f"rung_{rung}"].sum()) for rung in RUNGS}


def _shield_rate(rows: pd.DataFrame) -> float | None:
    is_shielded = rows["shield_steps"].notna().any()
    if not (is_shielded and rows["steps"].any()):
        return None
    return float(rows["shield_steps"].sum() / rows["steps"].sum())


def _counts_of_tag(rows: pd.DataFrame) -> dict[str, Any]:
    counted = events(rows)
    clusters = rows["cluster"].to_numpy()
    rates = {name: _per_episode(counted[name], clusters) for name in ("failures", "collisions")}
    return {"episodes": len(rows), **_totals(counted), "rates": rates}


def _rate_intervals(counts: dict[str, Any]) -> dict[str, statistics.Interval]:
    return {name: rate["per_episode_ci"] for name, rate in counts["rates"].items()}


def decision_times(bins: Counter[int]) -> dict[str, float | None]:
    """Return the median and the 99th percentile in ms, from the counts in each bin of time."""
    return {"decision_ms_p50": _percentile(bins, 0.5), "decision_ms_p99": _percentile(bins, 0.99)}


def _percentile(bins: Counter[int], share: float) -> float | None:
    wanted = share * bins.total()
    reached = 0
    for number in sorted(bins):
        reached += bins[number]
        if reached >= wanted:
            return float(10 ** (number / TIME_BINS_PER_DECADE))
    return None


def _compare(rows: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Return agent minus baseline, episode by episode. Both tables are in the tasks' order."""
    clusters = rows["cluster"].to_numpy()
    theirs = events(reference)
    comparison = {}
    for name, ours in events(rows).items():
        difference = ours.mean() - theirs[name].mean()
        p = statistics.paired_events_p(ours, theirs[name], clusters)
        comparison[name] = _verdict(difference, p)
    for name in ("return", "distance"):
        mean = statistics.mean(rows[name].to_numpy() - reference[name].to_numpy(), clusters)
        comparison[name] = _verdict(mean.value, mean.p) | {"difference_ci": mean.interval}
    return comparison


def _verdict(difference: float, p: float) -> dict[str, Any]:
    return {"difference": float(difference), "p": p, "significant": p < statistics.LEVEL}
