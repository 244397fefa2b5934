"""From the table of scenes to the score's ``summary.json``."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.analysis import statistics
from benchmarks.analysis.by_tag import by_tag
from benchmarks.evaluation.summary import decision_times, events
from benchmarks.metrics import calm
from benchmarks.runner.conditions import ConditionRun
from highd_env.sim.hazards.catalogue import KINDS
from highd_env.support.arrays import Array

CALM, EMERGENCY = "calm", "emergency"


def summarise(run: ConditionRun, folder: Path) -> dict[str, Any]:
    shared = run.tabulate(folder)
    baseline = shared["baseline"]
    rows = {name: run.table[run.table["agent"] == name] for name in run.agents.specs}
    agents: dict[str, Any] = {
        name: _agent(own) | decision_times(run.times[CALM, name]) for name, own in rows.items()
    }
    scored = [name for name in agents if "score" in agents[name] and name not in run.failed]
    ranking = sorted(scored, key=lambda name: -agents[name]["score"])
    if ranking and baseline not in ranking:
        baseline = next(name for name in agents if name in ranking)
    for name in set(ranking) - {baseline}:
        agents[name]["versus_baseline"] = _compare(rows[name], rows[baseline])
    scenes = {condition.name: len(condition.scenes) for condition in run.conditions}
    return shared | {
        "baseline": baseline,
        "score_version": calm.VERSION,
        "scenes": scenes,
        "ranking": ranking,
        "agents": agents,
    }


def _columns(rows: pd.DataFrame) -> list[Array]:
    """For each scene: its calm points, whether it is calm, its points as an emergency, and
    whether it is one."""
    is_calm = (rows["condition"] == CALM).to_numpy()
    points, conduct = (rows[name].fillna(0).to_numpy(float) for name in ("calm", "conduct"))
    return [points, is_calm, conduct, ~is_calm]


def _score(points: Array, calm_scenes: Array, conduct: Array, emergencies: Array) -> Array:
    return 100 * np.sqrt(np.maximum(points, 0) / calm_scenes * np.maximum(conduct, 0) / emergencies)


def _halves(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return rows[rows["condition"] == CALM], rows[rows["condition"] == EMERGENCY]


def _scores(rows: pd.DataFrame) -> dict[str, Any]:
    """The score and its two halves, as far as the scenes give them."""
    (quiet, staged), result = _halves(rows), dict[str, Any](scenes=len(rows))
    if len(quiet):
        result |= _part("calm", quiet["calm"], quiet)
    if len(staged):
        result |= _part("emergencies", staged["conduct"].fillna(0), staged)
    if quiet.empty or staged.empty:
        return result
    score = math.sqrt(result["calm"] * result["emergencies"])
    return {"score": score, "score_interval": _score_interval(result, rows)} | result


def _scores_of_tag(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the same keys for every tag, with None for what its scenes do not give."""
    missing: dict[str, Any] = {}
    for name in ("score", "calm", "emergencies"):
        missing[name] = None
        missing[f"{name}_interval"] = None
    return missing | _scores(rows)


def _points_lost(scores: dict[str, Any]) -> dict[str, statistics.Interval]:
    ends = {name: scores.get(f"{name}_interval") for name in ("score", "calm", "emergencies")}
    return {name: (100 - own[1], 100 - own[0]) for name, own in ends.items() if own}


def _agent(rows: pd.DataFrame) -> dict[str, Any]:
    quiet, staged = _halves(rows)
    result = _scores(rows) | {
        "calm_parts": {
            name: 100 * float(quiet[name].fillna(0).mean())
            for name in ("gate", "pace", "quality", *calm.WEIGHTS, "steadiness")
        },
        "calm_losses": {name: 100 * float(x.mean()) for name, x in scene_losses(quiet).items()},
        **{name: int(flags.sum()) for name, flags in events(rows).items() if name != "failures"},
        "by_tag": by_tag(rows, _scores_of_tag, _points_lost),
    }
    if staged.empty:
        return result
    survived, kinds = staged["outcome"] == "completed", played_kinds(staged)
    result |= _part("survived", survived, staged) | {"replaced": int(staged["replaced"].sum())}
    result["emergency_parts"] = {
        kind: _part("survived", survived[kinds == kind], staged[kinds == kind])
        | {"scenes": int((kinds == kind).sum())}
        for kind in KINDS
        if (kinds == kind).any()
    }
    result["emergency_losses"] = {
        kind: 100 * float((~survived & (kinds == kind)).mean()) for kind in KINDS
    } | {"conduct": 100 * float((1 - staged["conduct"]).fillna(0).mean())}
    return result


def played_kinds(rows: pd.DataFrame) -> pd.Series:
    """A scene that ended before its onset counts for the kind that was ordered."""
    played, ordered = rows["event"].astype(str), rows["hazard"].astype(str).str.partition(":")[0]
    return played.where(played.isin(KINDS), ordered)


def _part(name: str, shares: pd.Series, rows: pd.DataFrame) -> dict[str, Any]:
    ends = statistics.share_interval(shares.to_numpy(float), rows["cluster"].to_numpy())
    return {name: 100 * float(shares.mean()), f"{name}_interval": [100 * end for end in ends]}


def _score_interval(parts: dict[str, Any], rows: pd.DataFrame) -> list[float]:
    """Combines the two parts' intervals on a log scale (MOVER), as far as they move together."""
    halves = "calm", "emergencies"
    if not all(parts[half] for half in halves):
        return [0.0, math.sqrt(math.prod(parts[f"{half}_interval"][1] for half in halves))]
    points, is_calm, conduct, staged = _columns(rows)
    labels = np.unique(rows["cluster"], return_inverse=True)[1]
    one = np.bincount(labels, points - is_calm * parts["calm"] / 100)
    other = np.bincount(labels, conduct - staged * parts["emergencies"] / 100)
    together = max(float(one @ other), 0.0) / max(math.sqrt((one @ one) * (other @ other)), 1e-12)
    ends = []
    for end, sign in enumerate((-1, 1)):
        a, b = (math.log(max(parts[f"{h}_interval"][end], 1e-9) / parts[h]) for h in halves)
        reach = math.sqrt(a * a + b * b + 2 * together * a * b)
        ends.append(math.sqrt(parts["calm"] * parts["emergencies"] * math.exp(sign * reach)))
    return ends


def scene_losses(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The share of each calm scene that each rule cost. They add up to 1 minus ``calm``."""
    ended, passed = rows["outcome"] != "completed", rows["gate"] == 1
    paced = (passed * rows["pace"]).fillna(0)
    kept = paced * rows["steadiness"] / sum(calm.WEIGHTS.values())
    return {
        "crashes": ended,
        "needless_braking": ~ended & ~passed,
        "pace": (passed * (1 - rows["pace"])).fillna(0),
        "steadiness": (paced * (1 - rows["steadiness"])).fillna(0),
        **{name: (kept * w * (1 - rows[name])).fillna(0) for name, w in calm.WEIGHTS.items()},
    }


def _compare(rows: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Agent minus baseline on the same scenes. Both tables are in the tasks' order."""
    difference = statistics.jackknife(
        lambda *sums: _score(*sums[:4]) - _score(*sums[4:]),
        rows["cluster"].to_numpy(),
        *_columns(rows),
        *_columns(reference),
    )
    significant = difference.p < statistics.LEVEL
    verdict = "better" if difference.value > 0 else "worse"
    return {
        "difference": difference.value,
        "difference_interval": difference.interval,
        "p": difference.p,
        "significant": significant,
        "verdict": verdict if significant else "cannot be told apart",
    }
