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
    """What ``measure`` gives for the rows of each tag that occurs.

    ``losses`` picks from that the intervals in which more is worse. ``clearly_worse`` names those
    that lie wholly above the other episodes', which leaves room for the number of tags.
    """
    found = {}
    for tag in (tag for tag in TAGS if rows[tag].any()):
        own = measure(rows[rows[tag]])
        rest = {} if rows[tag].all() else losses(measure(rows[~rows[tag]]))
        worse = [
            name for name, ends in losses(own).items() if name in rest and ends[0] > rest[name][1]
        ]
        found[tag] = own | {"clearly_worse": worse}
    return found
