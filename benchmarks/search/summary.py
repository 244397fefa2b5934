"""From the logs of a search to ``summary.json``."""

from collections import Counter
from typing import Any

from benchmarks.analysis.witness import LIBRARY
from benchmarks.runner.episodes import AGENT_ERROR
from benchmarks.search.log import SearchLog
from benchmarks.search.space import within
from benchmarks.search.trial import VERDICTS
from highd_env.sim.hazards.catalogue import EXAM_KINDS, KINDS, NAMES

_SHOWN = 10  # cases of each kind beside its limit
_CASE_KEYS = "episode_id hazard event harshness outcome collision_type impact_speed"
_RANGE_KEYS = "name", "meaning", "mild", "severe"
_RANGES: dict[Any, Any] = {
    NAMES[kind.code]: {key: getattr(kind.severity, key) for key in _RANGE_KEYS}
    for kind in EXAM_KINDS
}


def mildest_first(log: SearchLog) -> list[dict[str, Any]]:
    """The rows of the cases. Among equally mild events, the harder impact comes first."""
    rows = [row for _, row in log.cases.values()]
    return sorted(rows, key=lambda row: (row["harshness"], -(row["impact_speed"] or 0.0)))


def summarise(own: SearchLog, *baseline: SearchLog) -> dict[str, Any]:
    return {
        "agent": own.agent,
        "baseline": baseline[0].agent if baseline else None,
        "ranges": _RANGES,
        "agents": {log.agent: _describe(log) for log in (own, *baseline)},
        "cases": [
            {key: row[key] for key in _CASE_KEYS.split()} | {"witness": _evasion(row["manoeuvre"])}
            for row in mildest_first(own)
        ],
    }


def _describe(log: SearchLog) -> dict[str, Any]:
    rows, cases = [row for _, row in log.tried], mildest_first(log)
    verdicts = Counter(row["verdict"] for row in rows)
    episodes = Counter(row["hazard"].partition(":")[0] for row in rows)
    return {
        "episodes": len(rows),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS},
        "agent_errors": sum(row["outcome"] == AGENT_ERROR for row in rows),
        "scenes": len({row["episode_id"] for row in cases}),
        "kinds": {
            name: {"episodes": episodes[name]}
            | _limit(name, [row["harshness"] for row in cases if row["event"] == name])
            for name in _RANGES
        },
    }


def _limit(kind: str, harshness: list[float]) -> dict[str, Any]:
    limit = round(within(KINDS[kind].severity, harshness[0]), 2) if harshness else None
    return {"scenes": len(harshness), "limit": limit, "mildest": harshness[:_SHOWN]}


def _evasion(number: int) -> dict[str, float | None]:
    """JSON has no infinity, so a pedal that is held to the end has None for ``seconds``."""
    fields = LIBRARY[number]._asdict().items()
    return {name: None if value == float("inf") else value for name, value in fields}
