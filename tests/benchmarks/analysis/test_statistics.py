import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.analysis import statistics
from benchmarks.scoring.summary import _compare, score_and_halves

TRIALS = 400


def labels(rng, clusters, size=40):
    return np.repeat(np.arange(clusters), rng.integers(size // 4, 2 * size, clusters))


def clustered_events(rng, clusters, rate, correlation):
    """Beta-binomial: each cluster has a rate of its own around ``rate``."""
    spread = 1 / correlation - 1
    own = rng.beta(rate * spread, (1 - rate) * spread, clusters.max() + 1)
    return rng.random(len(clusters)) < own[clusters]


def test_for_independent_episodes_the_intervals_are_the_textbook_ones():
    alone, none = np.arange(400), np.zeros(400)
    assert statistics.share_interval(none, alone) == pytest.approx((0, 1 - 0.025 ** (1 / 400)))
    assert statistics.rate_interval(none, 2.0, alone) == pytest.approx((0, -np.log(0.025) / 2))
    exact = stats.binomtest(30, 400).proportion_ci()
    assert statistics.share_interval(alone < 30, alone) == pytest.approx(tuple(exact), rel=2e-3)
    low, high = statistics.rate_interval(alone < 7, 1.0, alone)
    tails = stats.poisson.sf(6, low), stats.poisson.cdf(7, high)
    assert tails == pytest.approx((0.025, 0.025), rel=0.02)

    one, other = np.random.default_rng(0).normal(size=(2, 30))
    test, mean = stats.ttest_rel(one, other), statistics.mean(one - other, np.arange(30))
    assert (mean.p, *mean.interval) == pytest.approx((test.pvalue, *test.confidence_interval()))


@pytest.mark.parametrize("count", [3, 12, 40])
@pytest.mark.parametrize(("rate", "correlation"), [(0.005, 0.1), (0.05, 0.2), (0.4, 0.3)])
def test_a_clustered_rate_is_covered(count, rate, correlation):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(TRIALS):
        clusters = labels(rng, count)
        events = clustered_events(rng, clusters, rate, correlation)
        low, high = statistics.share_interval(events, clusters)
        covered += low <= rate <= high
    assert covered >= 0.92 * TRIALS


@pytest.mark.parametrize("count", [3, 12])
def test_a_clustered_ratio_is_covered_and_equal_agents_are_not_told_apart(count):
    rng, covered, alarms = np.random.default_rng(0), 0, 0
    for _ in range(TRIALS):
        clusters = labels(rng, count)
        driver = rng.uniform(50, 400, len(clusters))
        pace = rng.normal(1.02, 0.05, count)[clusters] + rng.normal(0, 0.1, len(clusters))
        low, high = statistics.ratio(driver * pace, driver, clusters).interval
        covered += low < 1.02 < high
        one, other = (clustered_events(rng, clusters, 0.1, 0.2) for _ in range(2))
        alarms += statistics.paired_events_p(one, other, clusters) < 0.05
    assert covered >= 0.92 * TRIALS
    assert alarms <= 0.08 * TRIALS


def scenes(rng, clusters, calm, emergencies):
    is_calm = np.arange(len(clusters)) % 2 == 0
    points = np.where(is_calm, clustered_events(rng, clusters, calm, 0.1), np.nan)
    survived = is_calm | clustered_events(rng, clusters, emergencies, 0.1)
    columns = {
        "cluster": clusters,
        "condition": np.where(is_calm, "calm", "emergency"),
        "outcome": np.where(survived, "completed", "collision"),
        "conduct": np.where(survived & ~is_calm, 1.0, np.nan),
        **{"hazard": "cut_in:1", "event": "cut_in", "replaced": False, "at_fault": False},
    }
    parts = "calm gate pace quality margins courtesy lane_discipline comfort speed_limit steadiness"
    return pd.DataFrame(columns | dict.fromkeys(parts.split(), points))


def test_the_score_and_its_differences_are_covered():
    rng, covered, trials = np.random.default_rng(0), np.zeros(2), 120
    truths = 100 * np.sqrt([0.95 * 0.7, 0.98 * 0.97])
    for _ in range(trials):
        clusters = labels(rng, 10)
        weak, strong = scenes(rng, clusters, 0.95, 0.7), scenes(rng, clusters, 0.98, 0.97)
        low, high = score_and_halves(strong)["score_interval"]
        least, most = _compare(weak, strong)["difference_interval"]
        covered += low <= truths[1] <= high, least <= truths[0] - truths[1] <= most
    assert (covered >= 0.92 * trials).all()


def test_one_cluster_says_nothing():
    same, events = np.zeros(100), np.arange(100) < 46
    assert statistics.mean(events, same).interval is None
    assert statistics.paired_events_p(events, np.arange(100) < 10, same) == 1
    low, high = statistics.share_interval(events, same)
    assert high - low > 0.95


def test_a_paired_test_is_never_surer_than_mcnemars():
    alone = np.arange(100)
    assert statistics.paired_events_p(alone < 46, alone < 40, alone) == pytest.approx(2 / 2**6)
    assert statistics.paired_events_p(alone < 40, alone < 40, alone) == 1
