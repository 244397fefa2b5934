"""An agent's results in each kind of episode."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from benchmarks.analysis.statistics import Interval
from highd_env.data.tags import TAGS

Results = dict[str, Any]


def by_tag(
    rows: pd.DataFrame,
    measure: Callable[[pd.DataFrame], Results],
    losses: Callable[[Results], Mapping[str, Interval]],
) -> dict[str, Results]:
    """Return what ``measure`` gives for the rows of each tag that occurs.

    ``losses`` picks from that the intervals in which more is worse. ``clearly_worse`` names those
    that lie wholly above the other episodes', a test so strict that many tags raise few alarms.
    """
    found = {}
    for tag in TAGS:
        is_tagged = rows[tag]
        if not is_tagged.any():
            continue
        results = measure(rows[is_tagged])
        others = {} if is_tagged.all() else losses(measure(rows[~is_tagged]))
        found[tag] = results | {"clearly_worse": _wholly_above(losses(results), others)}
    return found


def _wholly_above(own: Mapping[str, Interval], others: Mapping[str, Interval]) -> list[str]:
    names = []
    for name, (own_low, _) in own.items():
        if name in others:
            _, others_high = others[name]
            if own_low > others_high:
                names.append(name)
    return names
