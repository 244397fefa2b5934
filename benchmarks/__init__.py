"""How well it went: the runner, metrics, statistics, report, training and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchmarks.comparison.run import compare
    from benchmarks.evaluation.run import evaluate
    from benchmarks.prediction.pairs import prediction_pairs
    from benchmarks.regulation.run import r157
    from benchmarks.scoring.run import score
    from benchmarks.search.run import stress
    from benchmarks.sweeps.run import sweep

__all__ = ["compare", "evaluate", "prediction_pairs", "r157", "score", "stress", "sweep"]
_HOMES = {
    "compare": "comparison.run",
    "evaluate": "evaluation.run",
    "prediction_pairs": "prediction.pairs",
    "r157": "regulation.run",
    "score": "scoring.run",
    "stress": "search.run",
    "sweep": "sweeps.run",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``highd --help`` does not wait for pandas and scipy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"benchmarks.{_HOMES[name]}"), name)
