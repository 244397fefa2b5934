"""Results on disk as they come, and ``episodes.csv`` once all are there.

The journal has a line of JSON for each finished task. A kill can only tear its last line.
"""

import csv
import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.runner.episodes import Rows
from highd_env.support.files import replacing

JOURNAL = "journal.jsonl"
_TEXT_COLUMNS = (
    "agent",
    "episode_id",
    "outcome",
    "collision_type",
    "condition",
    "error",
    "error_kind",
    "hazard",
    "event",
    "family",
    "tags",
    "vehicle",
    "others_error",
)
_DECIMALS = 4
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

TimeBins = dict[tuple[str, str], Counter[int]]
Completion = Callable[[dict[str, Any]], dict[str, Any]]  # gives a row the columns that it lacks


class Journal:
    """The rows of a folder's finished tasks. Opening it cuts off a torn last line."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL
        self.offsets: dict[int, int] = {}  # where each finished task's line starts
        self.traced: set[int] = set()  # the tasks whose rows have their traces
        self._path.touch()
        with self._path.open("r+b") as file:
            offset = 0
            for line in file:
                if not line.endswith(b"\n"):
                    file.truncate(offset)
                    break
                with suppress(ValueError, KeyError, TypeError):  # that task is simply run again
                    self._note(**json.loads(line), offset=offset)
                offset += len(line)

    def _note(self, task: int, rows: Rows, offset: int) -> None:
        """Note where a task's line starts. A later line of the same task replaces an earlier."""
        self.offsets[task] = offset
        self.traced.discard(task)
        if all("trace" in row for row in rows):
            self.traced.add(task)

    def add(self, task: int, rows: Rows) -> None:
        """Append the rows of the task with this number."""
        line = _line(task, [_rounded(row) for row in rows])
        with self._path.open("ab") as file:
            self._note(task, rows, file.tell())
            file.write(line)

    def keep(self, numbers: dict[int, int]) -> None:
        """Drop all but these tasks, which get new numbers."""
        with replacing(self._path) as scratch, scratch.open("wb") as file:
            for old, new in numbers.items():
                file.write(_line(new, self._whole_rows(old)))

    def rows(self, task: int) -> Rows:
        """Return the rows of the task with this number, without their traces, which are large."""
        rows = self._whole_rows(task)
        for row in rows:
            row.pop("trace", None)
        return rows

    def _whole_rows(self, task: int) -> Rows:
        with self._path.open("rb") as file:
            file.seek(self.offsets[task])
            return list(json.loads(file.readline())["rows"])

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield all rows, in the order of their tasks."""
        for task in sorted(self.offsets):
            yield from self.rows(task)

    def with_traces(self) -> Iterator[dict[str, Any]]:
        """Yield all rows likewise, each with its ``trace`` if that was kept."""
        for task in sorted(self.offsets):
            yield from self._whole_rows(task)

    def write_csv(self, path: Path, columns: Sequence[str], completed: Completion) -> TimeBins:
        """Write the ``completed`` rows, and return the decision times by condition and agent."""
        times: TimeBins = defaultdict(Counter)

        def counted(row: dict[str, Any]) -> dict[str, Any]:
            bins = {int(at): count for at, count in row.pop("time_bins", {}).items()}
            times[row["condition"], row["agent"]].update(bins)
            return completed(row)

        write_rows(path, columns, map(counted, self.with_traces()))
        return times


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> None:
    """Write these columns of the rows as a table, in which users' text stays text."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({name: _as_text(value) for name, value in row.items()})


def _line(task: int, rows: Rows) -> bytes:
    return json.dumps({"task": task, "rows": rows}).encode() + b"\n"


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    """Return the row with short numbers, and with None for those that JSON lacks."""
    rounded = dict(row)
    for name, value in row.items():
        if not isinstance(value, float):
            continue
        if math.isfinite(value):
            rounded[name] = round(float(value), _DECIMALS) + 0.0  # the sum turns -0.0 into 0.0
        else:
            rounded[name] = None
    return rounded


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return f"'{value}"
    return value


def read_episodes(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Return the table of a run, with its text as categories and the agents' own names."""
    # Read as a category at once, a name such as "0.4" would become a number.
    texts = dict.fromkeys(_TEXT_COLUMNS, str)
    table = pd.read_csv(
        path,
        usecols=columns,
        dtype=texts,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,  # in chunks, a column that is partly empty would get mixed types
    )
    table = table.astype({name: "category" for name in texts if name in table})
    table["agent"] = table["agent"].cat.rename_categories(lambda name: name.removeprefix("'"))
    return table


def failed_agents(table: pd.DataFrame) -> list[str]:
    """Return the agents that failed with an error in every one of their episodes."""
    working = set(table["agent"][table["error"].isna()])
    return [agent for agent in table["agent"].unique() if agent not in working]


def rows_of(table: pd.DataFrame) -> Rows:
    """Return a table's rows, with None for what is missing."""
    with_nones = table.astype(object).where(table.notna(), None)
    return list(with_nones.to_dict("records"))
