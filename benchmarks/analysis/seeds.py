"""Intervals that cover the luck of training as well as that of the traffic.

Every seed drives the same scenes, so more seeds do not make the traffic's interval narrower. Each
source of chance gets a reach of its own, and the two add as squares (Banerjee, 1961). That stays
cautious with as few as three seeds.
"""

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.analysis.statistics import Estimate, Interval, t_quantile


def spread_of_seeds(*groups: Sequence[float]) -> Estimate:
    """Return the error of a group's mean, or of the difference of two, with Welch's freedom.

    A group of one adds nothing, since its spread is unknown. The estimate's value is 0.
    """
    sizes = np.array([len(group) for group in groups if len(group) > 1])
    variances = np.array([np.var(group, ddof=1) for group in groups if len(group) > 1]) / sizes
    if variances.sum() == 0:
        return Estimate(0.0, 0.0, math.inf)
    shares = variances / variances.sum()
    freedom = 1 / (shares**2 / (sizes - 1)).sum()
    return Estimate(0.0, math.sqrt(variances.sum()), float(freedom))


def widened(value: float, traffic: Interval, seeds: Estimate) -> Interval:
    """Return the ``traffic``'s interval around a value, widened by the spread of the ``seeds``."""
    low, high = traffic
    reach = t_quantile(seeds.freedom) * seeds.error
    return value - math.hypot(value - low, reach), value + math.hypot(high - value, reach)


def p_of(difference: float, interval: Interval, freedom: float) -> float:
    """Return the p value that is below 0.05 exactly if a difference's interval leaves out 0."""
    low, high = interval
    reach = difference - low if difference > 0 else high - difference
    return Estimate(difference, reach / t_quantile(freedom), freedom).p


def chance_of_higher(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """Return the share of all pairs of seeds in which ours is higher. A tie counts as half."""
    leads = np.subtract.outer(ours, theirs)
    return float(np.mean(np.sign(leads) + 1) / 2)
