import numpy as np
import pytest
from scipy import stats

from benchmarks import statistics


def test_intervals_at_zero_events_have_their_closed_forms():
    assert statistics.proportion_interval(0, 400) == pytest.approx((0, 1 - 0.025 ** (1 / 400)))
    assert statistics.rate_interval(0, 2.0) == pytest.approx((0, -np.log(0.025) / 2))


def test_the_poisson_interval_has_the_right_tails():
    low, high = statistics.rate_interval(7, 1.0)
    assert (stats.poisson.sf(6, low), stats.poisson.cdf(7, high)) == pytest.approx((0.025, 0.025))


def test_the_ratio_interval_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        driver = rng.uniform(50, 400, 100)
        low, high = statistics.ratio_interval(driver * rng.normal(1.02, 0.1, 100), driver)
        covered += low < 1.02 < high
    assert 930 <= covered <= 970


def test_paired_events_count_only_the_episodes_that_differ():
    baseline = np.arange(100) < 40
    assert statistics.paired_events_p(np.arange(100) < 46, baseline) == pytest.approx(2 / 2**6)
    assert statistics.paired_events_p(baseline, baseline) == 1


def test_paired_means_match_scipy():
    one, other = np.random.default_rng(0).normal(size=(2, 30))
    test = stats.ttest_rel(one, other)
    assert statistics.paired_mean_p(one - other) == pytest.approx(test.pvalue)
    assert statistics.mean_interval(one - other) == pytest.approx(tuple(test.confidence_interval()))
    assert statistics.mean_interval(one[:1]) is None
