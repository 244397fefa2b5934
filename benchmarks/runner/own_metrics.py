"""Users' metrics. They are worked out from the stored traces, so none can cost any driving."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.analysis import statistics
from benchmarks.runner.guards import describe
from benchmarks.runner.journal import FORMULA_STARTS
from benchmarks.runner.options import MetricsArgument
from benchmarks.runner.traces import trace_table
from benchmarks.support.text import printable
from controllers.adapters.user_code import import_callable
from highd_env.errors import InputError
from predictors.custom import name_of


class OwnMetrics:
    """A run's metrics by name, none of which may be among the ``taken`` names of its columns."""

    def __init__(self, given: MetricsArgument, taken: Collection[str]) -> None:
        self.functions: dict[str, Any] = {}
        for name, metric in _named(given):
            if name in self.functions:
                raise InputError(f"metrics: {name!r} is given twice")
            if name in taken:
                raise InputError(f"metrics: the results have a column {name!r}; rename yours")
            if not name or name.startswith(FORMULA_STARTS):
                raise InputError(f"metrics: {name!r} cannot head a column; begin with a letter")
            if not (isinstance(metric, str) or callable(metric)):
                raise InputError(f"metrics: {name!r} must be a function, not {metric!r:.80}")
            self.functions[name] = metric if callable(metric) else import_callable(metric, "metric")
        self._failures: Counter[str] = Counter()
        self._first_errors: dict[str, str] = {}

    def measure(self, row: dict[str, Any]) -> dict[str, float]:
        """Return the metrics of a journal's row, without those that fail or do not apply."""
        if not self.functions or row["duration"] == 0:
            return {}
        trace = trace_table(row)
        values = {}
        for name, function in self.functions.items():
            try:
                value = _number(function(trace.copy()))
            except (Exception, SystemExit) as failure:  # a user's code can raise anything
                error, _ = describe(failure)
                self._failures[name] += 1
                place = f"episode {row['episode_id']} of {row['agent']}"
                self._first_errors.setdefault(name, f"in {place}, was {error}")
                continue
            if not math.isnan(value):
                values[name] = value
        return values

    def notes(self) -> list[str]:
        """Return a note for each metric that has failed."""
        return [
            f"the metric {name} failed in {count:,} episodes, which its figures leave out. "
            f"The first error, {self._first_errors[name]}"
            for name, count in self._failures.items()
        ]

    def summary(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Return what the summary of an agent's ``rows`` gains, if there are any metrics."""
        if not self.functions:
            return {}
        return {"metrics": {name: _mean_of(rows, name) for name in self.functions}}


def _named(given: MetricsArgument) -> list[tuple[str, Any]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(printable(str(name)), metric) for name, metric in given.items()]
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    metrics: list[Any] = [given] if is_one else list(given)  # type: ignore[arg-type]
    return [(_own_name(metric), metric) for metric in metrics]


def _own_name(metric: Any) -> str:
    return printable(metric.rpartition(":")[2] if isinstance(metric, str) else name_of(metric))


def _number(value: Any) -> float:
    """Return what a metric has given, which must be a finite number or NaN."""
    array = np.asarray(value)
    if array.shape != () or array.dtype.kind not in "biuf":
        raise TypeError(f"it returned a {type(value).__name__}, and not one number")
    if abs(float(array)) > statistics.LARGEST:
        raise ValueError(f"it returned {float(array):g}, of which no mean can be taken")
    return float(array)


def _mean_of(rows: pd.DataFrame, name: str) -> dict[str, Any]:
    """Return the mean over the episodes that have a value, with its interval."""
    rows = rows[rows[name].notna()]
    if rows.empty:
        return {"mean": None, "interval": None, "episodes": 0}
    estimate = statistics.mean(rows[name].to_numpy(float), rows["cluster"].to_numpy())
    return {"mean": estimate.value, "interval": estimate.interval, "episodes": len(rows)}
