"""The report of a search."""

from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.report import formats
from benchmarks.report.page import write_page
from benchmarks.report.player import Episode, make_player
from benchmarks.runner.plan import Cast
from benchmarks.search.log import Ledger
from benchmarks.search.summary import mildest_first
from highd_env.config import EnvConfig

_PLAYED = 5  # cases of each kind


def write_report(
    folder: Path,
    cast: Cast,
    config: EnvConfig,
    summary: dict[str, Any],
    ledger: Ledger,
    trajectories: bool,
) -> None:
    episodes, listed = [], Counter[str]()
    for row in mildest_first(ledger):
        listed[row["event"]] += 1
        if listed[row["event"]] <= _PLAYED:
            why = f"{formats.ending(row)}; harshness {row['harshness']:.2f}"
            episodes.append(
                Episode(ledger.agent, row["episode_id"], row["hazard"], row, config, why)
            )
    player = make_player(cast, episodes, witness_from="agent", trajectories=trajectories)
    write_page(folder / "report.html", "stress.html", summary, player)
