"""How well it went: the runner, metrics, statistics, report, training and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchmarks.evaluation.run import evaluate

__all__ = ["evaluate"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``highd --help`` does not wait for pandas and scipy."""
    if name == "evaluate":
        from benchmarks.evaluation.run import evaluate

        return evaluate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
