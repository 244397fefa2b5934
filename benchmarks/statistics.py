"""95% intervals and paired tests. Episodes are taken to be independent."""

import numpy as np
from scipy import stats

from highd_env.arrays import Array

LEVEL = 0.05
Interval = tuple[float, float]


def proportion_interval(events: int, trials: int) -> Interval:
    """Clopper-Pearson, which stays honest at zero events."""
    interval = stats.binomtest(events, trials).proportion_ci(1 - LEVEL)
    return float(interval.low), float(interval.high)


def rate_interval(events: int, exposure: float) -> Interval:
    """Garwood's exact interval for a Poisson rate, in events per unit of exposure."""
    low = stats.chi2.ppf(LEVEL / 2, 2 * events) if events else 0.0
    return low / 2 / exposure, stats.chi2.ppf(1 - LEVEL / 2, 2 * events + 2) / 2 / exposure


def mean_interval(values: Array) -> Interval | None:
    """Student's t."""
    if len(values) < 2:
        return None
    half = stats.t.ppf(1 - LEVEL / 2, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def ratio_interval(numerators: Array, denominators: Array) -> Interval | None:
    """For the ratio of two sums, by the delta method."""
    ratio = numerators.sum() / denominators.sum()
    return mean_interval(ratio + (numerators - ratio * denominators) / denominators.mean())


def paired_events_p(agent: Array, baseline: Array) -> float:
    """McNemar's exact test: only episodes in which just one of the two had the event count."""
    only_agent, either = int((agent & ~baseline).sum()), int((agent ^ baseline).sum())
    return float(stats.binomtest(only_agent, either).pvalue) if either else 1.0


def paired_mean_p(differences: Array) -> float:
    """The paired t test."""
    if len(differences) < 2 or not differences.any():
        return 1.0
    error = max(differences.std(ddof=1) / np.sqrt(len(differences)), 1e-300)
    return float(2 * stats.t.sf(abs(differences.mean()) / error, len(differences) - 1))
