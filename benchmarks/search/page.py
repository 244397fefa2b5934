"""The report of a search."""

from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.report.page import write_page
from benchmarks.report.player import Listed, make_player
from benchmarks.report.stories import ending_with_fault
from benchmarks.runner.run import Run
from benchmarks.search.log import SearchLog
from benchmarks.search.summary import mildest_first

_LISTED = 5  # cases of each kind


def write_report(run: Run, log: SearchLog, folder: Path, summary: dict[str, Any]) -> None:
    """Write the page, which plays the mildest cases of each kind in ``log``."""
    listed = []
    counts = Counter[str]()
    for row in mildest_first(log):
        counts[row["event"]] += 1
        if counts[row["event"]] <= _LISTED:
            why = ending_with_fault(row)
            listed.append(Listed(log.agent, row["episode_id"], row["hazard"], row, run.config, why))
    write_page(folder, summary, make_player(run, listed, witness_from="agent"))
