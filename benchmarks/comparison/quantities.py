"""What is compared, and its interval for a group of seeds and for the difference of two groups.

A group is a list with a table for each member. All the tables have the same scenes in one order.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.analysis import seeds, statistics
from benchmarks.analysis.statistics import Estimate, Interval
from benchmarks.evaluation.summary import events
from benchmarks.scoring.summary import CALM, EMERGENCY, score_and_halves, score_columns, score_of
from highd_env.support.arrays import Array

Group = Sequence[pd.DataFrame]
POINTS = "points"  # from 0 to 100
SHARE = "share"  # from 0 to 1, and printed in per cent
PLAIN = "plain"


@dataclass(frozen=True)
class Quantity:
    """The ratio of the sums of two ``columns``, which is a mean if the second counts episodes.

    Attributes:
        name: In ``table.csv``.
        title: In a printed table.
        better: 1 if more is better, -1 if less is, and 0 if that is unknown.
        columns: Gives (episodes,) columns from an agent's rows.
    """

    name: str
    title: str
    unit: str
    better: int
    columns: Callable[[pd.DataFrame], Sequence[Any]]

    def of_sums(self, *sums: Array) -> Array:
        numerator, denominator = sums
        return numerator / denominator

    def values(self, group: Group) -> list[float]:
        """Return each member's value, which is NaN if its episodes give none."""
        sums = np.array([self.columns(rows) for rows in group], float).sum(axis=2)
        with np.errstate(all="ignore"):
            values = self.of_sums(*sums.T)
        return list(np.where(np.isfinite(values), values, np.nan).tolist())

    def of(self, group: Group) -> dict[str, Any] | None:
        """Return the members' mean with its interval, or None unless each has a value."""
        values = self.values(group)
        value = float(np.mean(values))
        if math.isnan(value):
            return None
        interval = self._traffic_interval(group, value)
        if interval is not None:
            interval = seeds.widened(value, interval, seeds.spread_of_seeds(values))
            interval = self._within_bounds(interval, least=0.0)
        return {"value": value, "interval": interval}

    def difference(self, ours: Group, theirs: Group) -> dict[str, Any] | None:
        """Return our mean minus theirs, paired by scene, or None unless both have one."""
        our_values = self.values(ours)
        their_values = self.values(theirs)
        value = float(np.mean(our_values) - np.mean(their_values))
        if math.isnan(value):
            return None
        traffic = self._jackknife(ours, theirs)
        interval = None
        p = 1.0
        if traffic.interval is not None:
            spread = seeds.spread_of_seeds(our_values, their_values)
            interval = self._paired_interval(ours, theirs, value, traffic.interval)
            interval = seeds.widened(value, interval, spread)
            larger = max(traffic, spread, key=lambda estimate: estimate.error)
            p = seeds.p_of(value, interval, larger.freedom)
            interval = self._within_bounds(interval, least=-self._most)
        chance = seeds.chance_of_higher(our_values, their_values)
        has_seeds = len(ours) > 1 or len(theirs) > 1
        beats = {1: chance, -1: 1 - chance}.get(self.better) if has_seeds else None
        return {"value": value, "interval": interval, "p": p, "beats": beats}

    def _jackknife(self, ours: Group, theirs: Group = ()) -> Estimate:
        """Estimate our members' mean minus theirs, as if the seeds were the only ones there are."""
        columns = [self.columns(rows) for rows in (*ours, *theirs)]
        weights = [1 / len(ours) for _ in ours] + [-1 / len(theirs) for _ in theirs]

        def weighted_sum(*sums: Array) -> Array:
            by_member = np.reshape(sums, (len(columns), len(columns[0]), -1))
            return np.dot(weights, self.of_sums(*by_member.swapaxes(0, 1)))

        flat = [column for own in columns for column in own]
        return statistics.jackknife(weighted_sum, ours[0]["cluster"].to_numpy(), *flat)

    def _traffic_interval(self, group: Group, value: float) -> Interval | None:
        return self._jackknife(group).interval

    def _paired_interval(
        self, ours: Group, theirs: Group, value: float, jackknifed: Interval
    ) -> Interval:
        return jackknifed

    def _within_bounds(self, interval: Interval, least: float) -> Interval:
        if self.unit == PLAIN:
            return interval
        low, high = interval
        return max(low, least), min(high, self._most)

    @property
    def _most(self) -> float:
        return 100.0 if self.unit == POINTS else 1.0


class Share(Quantity):
    """A mean of values from 0 to 1. Its intervals hold even if next to nothing happens."""

    def of_sums(self, *sums: Array) -> Array:
        return self._most * super().of_sums(*sums)

    def _by_scene(self, group: Group) -> tuple[Array, Array]:
        """Return the members' mean in each scene that counts, and those scenes' clusters."""
        shares, counts = np.mean([self.columns(rows) for rows in group], axis=0)
        return shares[counts > 0], group[0]["cluster"].to_numpy()[counts > 0]

    def _traffic_interval(self, group: Group, value: float) -> Interval:
        low, high = statistics.share_interval(*self._by_scene(group))
        return self._most * low, self._most * high

    def _paired_interval(
        self, ours: Group, theirs: Group, value: float, jackknifed: Interval
    ) -> Interval:
        """Allow for the few scenes in which the two differ, of which a jackknife is too sure."""
        our_shares, clusters = self._by_scene(ours)
        their_shares, _ = self._by_scene(theirs)
        gains = np.maximum(our_shares - their_shares, 0)
        losses = np.maximum(their_shares - our_shares, 0)
        least_gain, most_gain = statistics.share_interval(gains, clusters)
        least_loss, most_loss = statistics.share_interval(losses, clusters)
        down = math.hypot(gains.mean() - least_gain, most_loss - losses.mean())
        up = math.hypot(most_gain - gains.mean(), losses.mean() - least_loss)
        low, high = jackknifed
        return min(low, value - self._most * down), max(high, value + self._most * up)


class Score(Quantity):
    """The safety score. For one agent, its interval is the one that ``highd score`` gives."""

    def of_sums(self, *sums: Array) -> Array:
        return score_of(*sums)

    def _traffic_interval(self, group: Group, value: float) -> Interval:
        """Return the interval of an agent that gets the members' mean points in each scene."""
        calm, _, conduct, _ = np.mean([score_columns(rows) for rows in group], axis=0)
        average = group[0][["condition", "cluster"]].assign(calm=calm, conduct=conduct)
        scores = score_and_halves(average)
        low, high = scores["score_interval"]
        shift = value - scores["score"]  # the score of a mean is a little above the mean score
        return low + shift, high + shift


class OwnMetric(Quantity):
    """The mean of a user's metric, which may have no value in some scenes."""

    def of(self, group: Group) -> dict[str, Any] | None:
        return super().of(_only(group, self._has_value(group)))

    def difference(self, ours: Group, theirs: Group) -> dict[str, Any] | None:
        """Return the difference in those scenes in which both sides have a value."""
        is_shared = self._has_value(ours) & self._has_value(theirs)
        return super().difference(_only(ours, is_shared), _only(theirs, is_shared))

    def _has_value(self, group: Group) -> Array:
        return np.any([counts for _, counts in map(self.columns, group)], axis=0)


def _only(group: Group, scenes: Array) -> Group:
    return group if scenes.all() else [rows[scenes] for rows in group]


def _mean_of(column: str, condition: str) -> Callable[[pd.DataFrame], Sequence[Any]]:
    """Return the columns of a half of the score, in which a scene without points has 0."""
    return lambda rows: (_or_zero(rows[column]), rows["condition"].to_numpy() == condition)


def _or_zero(column: pd.Series) -> Array:
    return np.nan_to_num(column.to_numpy(float))


def _rate_of(flags: Callable[[pd.DataFrame], Any]) -> Callable[[pd.DataFrame], Sequence[Any]]:
    return lambda rows: (flags(rows), np.ones(len(rows)))


def own_metric(column: str, name: str) -> Quantity:
    """Return the mean of a user's metric, over the episodes that have a value."""
    return OwnMetric(
        name, name, PLAIN, 0, lambda rows: (_or_zero(rows[column]), rows[column].notna())
    )


_PROGRESS = Quantity(
    "progress", "Progress", PLAIN, 1, lambda rows: (rows["distance"], rows["driver_distance"])
)
_FAILURES = _rate_of(lambda rows: events(rows)["failures"])
_COLLISIONS = _rate_of(lambda rows: events(rows)["collisions"])

# What is compared in the runs of each command. The first is the headline.
QUANTITIES: dict[str, list[Quantity]] = {
    "score": [
        Score("score", "Score", POINTS, 1, score_columns),
        Share("calm", "Calm", POINTS, 1, _mean_of("calm", CALM)),
        Share("emergencies", "Emergencies", POINTS, 1, _mean_of("conduct", EMERGENCY)),
    ],
    "evaluate": [
        Share("failure_rate", "Failures (%)", SHARE, -1, _FAILURES),
        Share("collision_rate", "Collisions (%)", SHARE, -1, _COLLISIONS),
        _PROGRESS,
        Quantity("return", "Return", PLAIN, 1, _rate_of(lambda rows: rows["return"])),
    ],
    "sweep": [
        Share("crash_rate", "Crashes (%)", SHARE, -1, _rate_of(lambda rows: rows["crash"])),
        Share(
            "avoidable_rate", "Avoidable (%)", SHARE, -1, _rate_of(lambda rows: rows["avoidable"])
        ),
        _PROGRESS,
    ],
}
