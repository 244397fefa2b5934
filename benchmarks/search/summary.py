"""From the ledgers of a search to ``summary.json``."""

from collections import Counter
from typing import Any

from benchmarks.analysis.witness import LIBRARY
from benchmarks.runner.episodes import AGENT_ERROR
from benchmarks.search.log import Ledger
from benchmarks.search.space import within
from benchmarks.search.trial import VERDICTS
from highd_env.sim.hazards.catalogue import KINDS

NO_RATE = "A search gives no failure rate: it goes wherever crashes are. highd score gives one."
_SHOWN = 10  # cases of each kind beside its limit


def mildest_first(ledger: Ledger) -> list[dict[str, Any]]:
    """The rows of the cases. Among equally mild events, the harder impact comes first."""
    rows = [row for _, row in ledger.cases.values()]
    return sorted(rows, key=lambda row: (row["harshness"], -(row["impact_speed"] or 0.0)))


def describe_cases(ledger: Ledger) -> list[dict[str, Any]]:
    keys = [
        "episode_id",
        "hazard",
        "event",
        "harshness",
        "outcome",
        "collision_type",
        "impact_speed",
    ]
    return [
        {key: row[key] for key in keys} | {"witness": _manoeuvre(row["manoeuvre"])}
        for row in mildest_first(ledger)
    ]


def describe_search(ledger: Ledger) -> dict[str, Any]:
    rows, cases = [row for _, row in ledger.tried], mildest_first(ledger)
    verdicts, episodes = (
        Counter(row["verdict"] for row in rows),
        Counter(row["hazard"].partition(":")[0] for row in rows),
    )
    return {
        "episodes": len(rows),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS},
        "agent_errors": sum(row["outcome"] == AGENT_ERROR for row in rows),
        "scenes": len({row["episode_id"] for row in cases}),
        "kinds": {
            name: {"episodes": episodes[name]}
            | _limit(name, [row["harshness"] for row in cases if row["event"] == name])
            for name in KINDS
        },
    }


def describe_ranges() -> dict[str, Any]:
    keys = ("name", "meaning", "mild", "severe")
    return {name: {key: getattr(k.severity, key) for key in keys} for name, k in KINDS.items()}


def _limit(kind: str, harshness: list[float]) -> dict[str, Any]:
    limit = round(within(KINDS[kind].severity, harshness[0]), 2) if harshness else None
    return {"scenes": len(harshness), "limit": limit, "mildest": harshness[:_SHOWN]}


def _manoeuvre(number: int) -> dict[str, float | None]:
    """JSON has no infinity, so a pedal that is held to the end has None for ``seconds``."""
    fields = LIBRARY[number]._asdict().items()
    return {name: None if value == float("inf") else value for name, value in fields}
