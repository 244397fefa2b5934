"""From the table of scenes to the score's ``summary.json``."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.analysis import statistics
from benchmarks.analysis.by_tag import by_tag
from benchmarks.evaluation.summary import decision_times, events
from benchmarks.metrics import calm
from benchmarks.runner.conditions import ConditionRun
from highd_env.sim.hazards.catalogue import EXAM_KINDS
from highd_env.support.arrays import Array

# The conditions, which are the two halves of the exam.
CALM = "calm"
EMERGENCY = "emergency"

_FIGURES = ("score", "calm", "emergencies")  # each from 0 to 100, with an interval
_CALM_PARTS = ("gate", "pace", "quality", *calm.WEIGHTS, "steadiness")
_KIND_NAMES = [kind.name for kind in EXAM_KINDS]
_LEAST_END = 1e-9  # points, so that every end of an interval has a logarithm
_LEAST_SPREAD = 1e-12  # so that halves without any spread have no correlation


class ScoreColumns(NamedTuple):
    """The columns whose sums give the score. Each is (scenes,), and points are from 0 to 1."""

    calm_points: Array
    is_calm: Array
    emergency_points: Array
    is_emergency: Array


def summarise(run: ConditionRun, folder: Path) -> dict[str, Any]:
    """Write ``episodes.csv``, and return the score's own part of the summary."""
    shared = run.tabulate(folder)
    rows = {name: run.table[run.table["agent"] == name] for name in run.agents.specs}
    agents: dict[str, Any] = {}
    for name in run.agents.specs:
        agents[name] = _agent(rows[name]) | decision_times(run.times[CALM, name])
        agents[name] |= run.metrics.summary(rows[name])
    scored = [name for name in agents if "score" in agents[name] and name not in run.failed]
    baseline = shared["baseline"]
    if scored and baseline not in scored:
        baseline = scored[0]
    for name in scored:
        if name != baseline:
            agents[name]["versus_baseline"] = _compare(rows[name], rows[baseline])
    return shared | {
        "baseline": baseline,
        "score_version": calm.VERSION,
        "scenes": {condition.name: len(condition.scenes) for condition in run.conditions},
        "ranking": sorted(scored, key=lambda name: -agents[name]["score"]),
        "agents": agents,
    }


def _agent(rows: pd.DataFrame) -> dict[str, Any]:
    """Return all that the summary says of one agent's scenes."""
    quiet, staged = _halves(rows)
    result = score_and_halves(rows)
    result["calm_parts"] = {name: _percent(quiet[name].fillna(0)) for name in _CALM_PARTS}
    result["calm_losses"] = {rule: _percent(lost) for rule, lost in scene_losses(quiet).items()}
    for name, flags in events(rows).items():
        if name != "failures":  # the score counts every collision, whoever is at fault
            result[name] = int(flags.sum())
    result["by_tag"] = by_tag(rows, _scores_of_tag, _points_lost)
    if not staged.empty:
        result |= _emergencies(staged)
    return result


def _emergencies(staged: pd.DataFrame) -> dict[str, Any]:
    """Return how many of the scenes with an event an agent survived, in all and by kind."""
    survived = staged["outcome"] == "completed"
    kinds = played_kinds(staged)
    parts = {}
    losses = {}
    for kind in _KIND_NAMES:
        of_kind = kinds == kind
        losses[kind] = _percent(~survived & of_kind)
        if of_kind.any():
            parts[kind] = _part("survived", survived[of_kind], staged[of_kind])
            parts[kind]["scenes"] = int(of_kind.sum())
    losses["conduct"] = _percent((1 - staged["conduct"]).fillna(0))
    return _part("survived", survived, staged) | {
        "replaced": int(staged["replaced"].sum()),
        "emergency_parts": parts,
        "emergency_losses": losses,
    }


def played_kinds(rows: pd.DataFrame) -> pd.Series:
    """Return each scene's kind of event, or the ordered one if it ended before the onset."""
    played = rows["event"].astype(str)
    ordered = rows["hazard"].astype(str).str.partition(":")[0]
    return played.where(played.isin(_KIND_NAMES), ordered)


def scene_losses(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the share of each calm scene that each rule cost. They add up to 1 minus ``calm``."""
    ended = rows["outcome"] != "completed"
    passed_gate = rows["gate"] == 1
    after_gate = passed_gate.astype(float)
    after_pace = (after_gate * rows["pace"]).fillna(0)
    after_steadiness = after_pace * rows["steadiness"]
    losses = {
        "crashes": ended,
        "needless_braking": ~ended & ~passed_gate,
        "pace": (after_gate * (1 - rows["pace"])).fillna(0),
        "steadiness": (after_pace * (1 - rows["steadiness"])).fillna(0),
    }
    per_weight = after_steadiness / sum(calm.WEIGHTS.values())
    for name, weight in calm.WEIGHTS.items():
        losses[name] = (per_weight * weight * (1 - rows[name])).fillna(0)
    return losses


def _halves(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return rows[rows["condition"] == CALM], rows[rows["condition"] == EMERGENCY]


def _percent(shares: pd.Series) -> float:
    return 100 * float(shares.mean())


def _part(name: str, shares: pd.Series, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the mean of the rows' shares in points under ``name``, and its interval."""
    low, high = statistics.share_interval(shares.to_numpy(float), rows["cluster"].to_numpy())
    return {name: _percent(shares), f"{name}_interval": [100 * low, 100 * high]}


def score_and_halves(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the score and its two halves, as far as the scenes give them."""
    quiet, staged = _halves(rows)
    result: dict[str, Any] = {"scenes": len(rows)}
    if not quiet.empty:
        result |= _part("calm", quiet["calm"], quiet)
    if not staged.empty:
        result |= _part("emergencies", staged["conduct"].fillna(0), staged)
    if quiet.empty or staged.empty:
        return result
    score = math.sqrt(result["calm"] * result["emergencies"])
    return {"score": score, "score_interval": _score_interval(result, rows)} | result


def _scores_of_tag(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the same keys for every tag, with None for what its scenes do not give."""
    missing: dict[str, Any] = {}
    for name in _FIGURES:
        missing[name] = None
        missing[f"{name}_interval"] = None
    return missing | score_and_halves(rows)


def _points_lost(scores: dict[str, Any]) -> dict[str, statistics.Interval]:
    """Return the intervals of a tag's figures as points lost, in which more is worse."""
    lost = {}
    for name in _FIGURES:
        if ends := scores[f"{name}_interval"]:
            low, high = ends
            lost[name] = (100 - high, 100 - low)
    return lost


def _score_interval(parts: dict[str, Any], rows: pd.DataFrame) -> list[float]:
    """Combine the halves' intervals on a log scale (MOVER), as far as they move together."""
    calm_low, calm_high = parts["calm_interval"]
    emergencies_low, emergencies_high = parts["emergencies_interval"]
    if parts["calm"] == 0 or parts["emergencies"] == 0:
        return [0.0, math.sqrt(calm_high * emergencies_high)]
    correlation = _correlation_of_halves(parts, rows)

    def reach(calm_end: float, emergencies_end: float) -> float:
        """Return how far the logarithm of the halves' product reaches towards these ends."""
        one = math.log(max(calm_end, _LEAST_END) / parts["calm"])
        other = math.log(max(emergencies_end, _LEAST_END) / parts["emergencies"])
        return math.sqrt(one * one + other * other + 2 * correlation * one * other)

    product = parts["calm"] * parts["emergencies"]
    low = math.sqrt(product * math.exp(-reach(calm_low, emergencies_low)))
    high = math.sqrt(product * math.exp(reach(calm_high, emergencies_high)))
    return [low, high]


def _correlation_of_halves(parts: dict[str, Any], rows: pd.DataFrame) -> float:
    """Return how the clusters' surpluses in the two halves correlate, or 0 if negatively."""
    columns = score_columns(rows)
    _, labels = np.unique(rows["cluster"], return_inverse=True)
    calm_means = np.where(columns.is_calm, parts["calm"] / 100, 0.0)
    emergency_means = np.where(columns.is_emergency, parts["emergencies"] / 100, 0.0)
    one = np.bincount(labels, columns.calm_points - calm_means)
    other = np.bincount(labels, columns.emergency_points - emergency_means)
    spread = math.sqrt((one @ one) * (other @ other))
    return max(float(one @ other), 0.0) / max(spread, _LEAST_SPREAD)


def score_columns(rows: pd.DataFrame) -> ScoreColumns:
    """Return the columns of one agent's scenes whose sums give its score."""
    is_calm = rows["condition"].to_numpy() == CALM
    return ScoreColumns(
        calm_points=np.nan_to_num(rows["calm"].to_numpy(float)),
        is_calm=is_calm,
        emergency_points=np.nan_to_num(rows["conduct"].to_numpy(float)),
        is_emergency=~is_calm,
    )


def score_of(
    calm_points: Array, calm_scenes: Array, emergency_points: Array, emergencies: Array
) -> Array:
    """Return the score from the sums of the ``ScoreColumns``."""
    calm_share = np.maximum(calm_points, 0) / calm_scenes
    return 100 * np.sqrt(calm_share * np.maximum(emergency_points, 0) / emergencies)


def _compare(rows: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Return agent minus baseline on the same scenes. Both tables are in the tasks' order."""
    ours = score_columns(rows)
    theirs = score_columns(reference)

    def lead(*sums: Array) -> Array:
        return score_of(*sums[: len(ours)]) - score_of(*sums[len(ours) :])

    difference = statistics.jackknife(lead, rows["cluster"].to_numpy(), *ours, *theirs)
    significant = difference.p < statistics.LEVEL
    if not significant:
        verdict = "cannot be told apart"
    elif difference.value > 0:
        verdict = "better"
    else:
        verdict = "worse"
    return {
        "difference": difference.value,
        "difference_interval": difference.interval,
        "p": difference.p,
        "significant": significant,
        "verdict": verdict,
    }
