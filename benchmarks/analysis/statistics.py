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
LARGEST = 1e100  # beyond it a sum of squares may overflow
# Few events say little about how they cluster, so a correlation within clusters is presumed.
_PRESUMED_CORRELATION = 0.05
_PRESUMED_WEIGHT = 2  # as many clusters with events would weigh as much as the presumption
_LEAST_ERROR = 1e-300  # so that t is a number even where nothing varies

Interval = tuple[float, float]


class Estimate(NamedTuple):
    """A value with its standard ``error``, and that error's degrees of ``freedom``."""

    value: float
    error: float
    freedom: float

    @property
    def interval(self) -> Interval | None:
        """The 95% interval, or None if the error is unknown."""
        half_width = t_quantile(self.freedom) * self.error
        if not math.isfinite(half_width):
            return None
        return self.value - half_width, self.value + half_width

    @property
    def p(self) -> float:
        """The p value of the two-sided test that the true value is zero."""
        if self.value == 0 or not math.isfinite(self.error):
            return 1.0
        t = abs(self.value) / max(self.error, _LEAST_ERROR)
        return float(2 * special.stdtr(self.freedom, -t))


def t_quantile(freedom: float) -> float:
    """Return how many standard errors a 95% interval reaches to each side."""
    return float(special.stdtrit(freedom, 1 - LEVEL / 2))


def jackknife(statistic: Callable[..., Array], clusters: Array, *columns: Array) -> Estimate:
    """Estimate a function of the columns' sums, by leaving out one cluster at a time.

    The error is never less than for independent episodes, and unequal clusters count as fewer.
    """
    _, labels, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    by_episode = np.array(columns, float)
    by_cluster = np.array([np.bincount(labels, column) for column in by_episode])
    totals = by_episode.sum(axis=1, keepdims=True)

    def squared_deviations(parts: Array) -> Array:
        """Return each of the (columns, parts) sums' contribution to the variance."""
        without = statistic(*(totals - parts))
        return ((without - without.mean()) * math.sqrt(1 - 1 / len(without))) ** 2

    with np.errstate(all="ignore"):
        value = float(statistic(*totals)[0])
        squares = squared_deviations(by_cluster)
        variance = np.maximum(squares.sum(), squared_deviations(by_episode).sum())
    if len(sizes) < 2 or not np.isfinite(variance):
        return Estimate(value, math.inf, 1.0)
    effective_clusters = sizes.sum() ** 2 / (sizes**2).sum()
    freedom = effective_clusters - 1
    if sizes.max() > 1 and squares.var() > 0:
        # Satterthwaite's degrees of freedom are fewer if a few clusters dominate the spread.
        satterthwaite = 2 * squares.sum() ** 2 / (len(squares) * squares.var())
        freedom = min(freedom, satterthwaite)
    return Estimate(value, math.sqrt(variance), max(freedom, 1.0))


def mean(values: Array, clusters: Array) -> Estimate:
    """Estimate the mean of (episodes,) values."""
    return ratio(values, np.ones(len(values)), clusters)


def ratio(numerators: Array, denominators: Array, clusters: Array) -> Estimate:
    """Estimate the ratio of the sums of two (episodes,) columns."""
    return jackknife(np.divide, clusters, numerators, denominators)


def _design_effect(shares: Array, clusters: Array) -> float:
    """Return how many episodes are worth one independent yes or no, allowing for few clusters."""
    episodes = len(shares)
    estimate = mean(shares, clusters)
    if not math.isfinite(estimate.error):
        return episodes
    level = float(shares.mean())
    has_rarer_outcome = shares > 0 if level < 0.5 else shares < 1
    informative_clusters = len(np.unique(clusters[has_rarer_outcome]))
    measured = 1.0
    if informative_clusters:
        measured = episodes * estimate.error**2 / (level * (1 - level))

    _, sizes = np.unique(clusters, return_counts=True)
    typical_size = (sizes**2).sum() / episodes  # of the cluster that an episode is in
    presumed = 1 + _PRESUMED_CORRELATION * (typical_size - 1)
    weight = _PRESUMED_WEIGHT / (_PRESUMED_WEIGHT + informative_clusters)
    effect = max(measured, (1 - weight) * measured + weight * presumed)

    for_few_clusters = (t_quantile(estimate.freedom) / t_quantile(episodes - 1)) ** 2
    return min(effect * for_few_clusters, episodes)


def share_interval(shares: Array, clusters: Array) -> Interval:
    """Return the interval for the mean of events, or of values from 0 to 1.

    It is Clopper-Pearson's at the effective size (Korn and Graubard, 1998), which holds even at
    zero events.
    """
    shares = np.asarray(shares, float)
    trials = len(shares) / _design_effect(shares, clusters)
    events = trials * shares.mean()
    others = trials * (1 - shares.mean())
    low = special.betaincinv(events, others + 1, LEVEL / 2) if events > 0 else 0.0
    high = special.betaincinv(events + 1, others, 1 - LEVEL / 2) if others > 0 else 1.0
    return float(low), float(high)


def rate_interval(events: Array, exposure: float, clusters: Array) -> Interval:
    """Return Garwood's Poisson interval for events per unit of exposure, at the effective size."""
    events = np.asarray(events, float)
    effect = _design_effect(events, clusters)
    count = events.sum() / effect
    low = special.gammaincinv(count, LEVEL / 2) if count else 0.0
    high = special.gammaincinv(count + 1, 1 - LEVEL / 2)
    scale = effect / exposure
    return float(low * scale), float(high * scale)


def paired_events_p(agent: Array, baseline: Array, clusters: Array) -> float:
    """Return the p value for two agents' (episodes,) flags being equally frequent.

    It is the clustered t test's, but never below McNemar's exact one for independent episodes.
    """
    only_agent = int((agent & ~baseline).sum())
    only_baseline = int((baseline & ~agent).sum())
    exact = 1.0
    if only_agent != only_baseline:
        fewer = min(only_agent, only_baseline)
        exact = float(2 * special.bdtr(fewer, only_agent + only_baseline, 0.5))
    clustered = mean(agent.astype(float) - baseline.astype(float), clusters).p
    return min(max(exact, clustered), 1.0)
