"""From the logs of a search to ``summary.json``."""

import math
from collections import Counter
from typing import Any

from benchmarks.analysis.witness import LIBRARY
from benchmarks.runner.episodes import AGENT_ERROR, Rows
from benchmarks.search.log import SearchLog
from benchmarks.search.space import within
from benchmarks.search.trial import VERDICTS
from highd_env.sim.hazards.catalogue import EXAM_KINDS, KINDS

_SHOWN = 10  # cases of each kind beside its limit
_KIND_NAMES = [kind.name for kind in EXAM_KINDS]
_CASE_KEYS = (
    "episode_id",
    "hazard",
    "event",
    "harshness",
    "outcome",
    "collision_type",
    "impact_speed",
)


def mildest_first(log: SearchLog) -> Rows:
    """Return the rows of the cases. Among equally mild events, the harder impact comes first."""
    rows = [case.row for case in log.cases.values()]
    return sorted(rows, key=lambda row: (row["harshness"], -(row["impact_speed"] or 0.0)))


def summarise(own: SearchLog, baseline: SearchLog | None = None) -> dict[str, Any]:
    """Return the search's own part of ``summary.json``."""
    logs = [own] if baseline is None else [own, baseline]
    return {
        "agent": own.agent,
        "baseline": None if baseline is None else baseline.agent,
        "ranges": {kind: _range(kind) for kind in _KIND_NAMES},
        "agents": {log.agent: _describe(log) for log in logs},
        "cases": [_case(row) for row in mildest_first(own)],
    }


def _range(kind: str) -> dict[str, Any]:
    severity = KINDS[kind].severity
    return {
        "name": severity.name,
        "meaning": severity.meaning,
        "mild": severity.mild,
        "severe": severity.severe,
    }


def _describe(log: SearchLog) -> dict[str, Any]:
    """Return where an agent's episodes went, and its limit for each kind."""
    rows = [attempt.row for attempt in log.tried]
    cases = mildest_first(log)
    verdicts = Counter(row["verdict"] for row in rows)
    outcomes = Counter(row["outcome"] for row in rows)
    episodes = Counter(_KIND_NAMES[attempt.point.kind] for attempt in log.tried)
    kinds = {}
    for kind in _KIND_NAMES:
        harshness = [row["harshness"] for row in cases if row["event"] == kind]
        limit = round(within(KINDS[kind].severity, harshness[0]), 2) if harshness else None
        kinds[kind] = {
            "episodes": episodes[kind],
            "scenes": len(harshness),
            "limit": limit,
            "mildest": harshness[:_SHOWN],
        }
    return {
        "episodes": len(rows),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS},
        "agent_errors": outcomes[AGENT_ERROR],
        "scenes": len({row["episode_id"] for row in cases}),
        "kinds": kinds,
    }


def _case(row: dict[str, Any]) -> dict[str, Any]:
    """Return a case's entry, with the manoeuvre in which the witness gets through."""
    evasion = LIBRARY[row["manoeuvre"]]._asdict()
    if evasion["seconds"] == math.inf:
        evasion["seconds"] = None  # JSON has no infinity
    return {key: row[key] for key in _CASE_KEYS} | {"witness": evasion}
