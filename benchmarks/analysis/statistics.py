"""95% intervals and paired tests for episodes that come in clusters, which share their traffic.

``clusters`` is always (episodes,) labels. With a single cluster nothing can be said.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from highd_env.support.arrays import Array

LEVEL = 0.05
# Few events say little about how they cluster, so this correlation within clusters is presumed,
# with the weight of this many clusters that have events.
_PRESUMED_CORRELATION, _PRESUMED_WEIGHT = 0.05, 2

Interval = tuple[float, float]


class Estimate(NamedTuple):
    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> Interval | None:
        half = _quantile(self.freedom) * self.error
        return (self.value - half, self.value + half) if math.isfinite(half) else None

    @property
    def p(self) -> float:
        """Of the two-sided test that the true value is zero."""
        if self.value == 0 or not math.isfinite(self.error):
            return 1.0
        return float(2 * special.stdtr(self.freedom, -abs(self.value) / max(self.error, 1e-300)))


def _quantile(freedom: float) -> float:
    return float(special.stdtrit(freedom, 1 - LEVEL / 2))


def jackknife(statistic: Callable[..., Array], clusters: Array, *columns: Array) -> Estimate:
    """A function of the columns' sums, with the error from leaving out one cluster at a time.

    The error is never less than for independent episodes, and unequal clusters count as fewer.
    """
    _, labels, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    values = np.array(columns, float)
    totals = values.sum(axis=1, keepdims=True)

    def deviations(parts: Array) -> Array:
        """Their squares sum to the variance."""
        without = statistic(*(totals - parts))
        return (without - without.mean()) * math.sqrt(1 - 1 / len(without))

    with np.errstate(all="ignore"):
        value = float(statistic(*totals)[0])
        squares = deviations(np.array([np.bincount(labels, column) for column in values])) ** 2
        variance = np.max([squares.sum(), (deviations(values) ** 2).sum()])
    if len(sizes) < 2 or not np.isfinite(variance):
        return Estimate(value, math.inf, 1.0)
    freedom = sizes.sum() ** 2 / (sizes**2).sum() - 1
    if sizes.max() > 1 and squares.var() > 0:  # Satterthwaite's, for a spread that few dominate
        freedom = min(freedom, 2 * squares.sum() ** 2 / (len(squares) * squares.var()))
    return Estimate(value, math.sqrt(variance), max(freedom, 1.0))


def mean(values: Array, clusters: Array) -> Estimate:
    return ratio(values, np.ones(len(values)), clusters)


def ratio(numerators: Array, denominators: Array, clusters: Array) -> Estimate:
    """Of two sums."""
    return jackknife(np.divide, clusters, numerators, denominators)


def _design_effect(shares: Array, estimate: Estimate, clusters: Array) -> float:
    """How many episodes are worth one independent yes or no, allowing for few clusters."""
    count, level = len(shares), float(shares.mean())
    sizes = np.unique(clusters, return_counts=True)[1]
    if not math.isfinite(estimate.error):
        return count
    rare = shares > 0 if level < 0.5 else shares < 1
    informative = len(np.unique(clusters[rare]))
    presumed = 1 + _PRESUMED_CORRELATION * ((sizes**2).sum() / count - 1)
    found = count * estimate.error**2 / (level * (1 - level)) if informative else 1.0
    weight = _PRESUMED_WEIGHT / (_PRESUMED_WEIGHT + informative)
    effect = max(found, (1 - weight) * found + weight * presumed)
    return min(effect * (_quantile(estimate.freedom) / _quantile(count - 1)) ** 2, count)


def share_interval(shares: Array, clusters: Array) -> Interval:
    """For the mean of events, or of values from 0 to 1: Clopper-Pearson at the effective size.

    This is Korn and Graubard's (1998) interval, which stays honest at zero events.
    """
    shares = np.asarray(shares, float)
    trials = len(shares) / _design_effect(shares, mean(shares, clusters), clusters)
    events, others = trials * shares.mean(), trials * (1 - shares.mean())
    low = special.betaincinv(events, others + 1, LEVEL / 2) if events > 0 else 0.0
    high = special.betaincinv(events + 1, others, 1 - LEVEL / 2) if others > 0 else 1.0
    return float(low), float(high)


def rate_interval(events: Array, exposure: float, clusters: Array) -> Interval:
    """Events per unit of exposure: Garwood's Poisson interval at the effective size."""
    events = np.asarray(events, float)
    effect = _design_effect(events, mean(events, clusters), clusters)
    count, scale = events.sum() / effect, effect / exposure
    low = special.gammaincinv(count, LEVEL / 2) if count else 0.0
    return float(low * scale), float(special.gammaincinv(count + 1, 1 - LEVEL / 2) * scale)


def paired_events_p(agent: Array, baseline: Array, clusters: Array) -> float:
    """The clustered t test, but never surer than McNemar's exact test for independent episodes."""
    ours, theirs = int((agent & ~baseline).sum()), int((baseline & ~agent).sum())
    exact = 2 * special.bdtr(min(ours, theirs), ours + theirs, 0.5) if ours != theirs else 1.0
    return min(max(float(exact), mean(1.0 * agent - baseline, clusters).p), 1.0)
