"""Simulated seeds, whose true mean is known, drive simulated traffic."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from benchmarks.analysis import seeds
from benchmarks.comparison.quantities import QUANTITIES, own_metric

SCORE, _, EMERGENCIES = QUANTITIES["score"]
FUEL = own_metric("fuel", "fuel")
TRIALS = 400
CLUSTERS = 10
CALM = 0.95
CLUSTER_SPREAD = 0.5  # of the log-odds of getting through, as are the seeds' spreads below
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS /= WEIGHTS.sum()


def group(rng, clusters, hardness, skill, spread, count):
    """Each cluster is as hard for every seed, and each seed as skilled in every cluster."""
    is_calm = np.arange(len(clusters)) % 2 == 0
    members = []
    for own_skill in rng.normal(skill, spread, count):
        log_odds = own_skill - hardness[clusters]
        survived = rng.random(len(clusters)) < special.expit(log_odds)
        columns = {
            "cluster": clusters,
            "condition": np.where(is_calm, "calm", "emergency"),
            "calm": np.where(is_calm, rng.random(len(clusters)) < CALM, np.nan),
            "conduct": np.where(is_calm, np.nan, survived),
            "fuel": rng.normal(log_odds, 1),
        }
        members.append(pd.DataFrame(columns))
    return members


def truth(quantity, skill, spread):
    """The mean over all seeds of each one's value in all traffic, by quadrature."""
    if quantity is FUEL:
        return skill
    log_odds = skill + spread * NODES[:, None] + CLUSTER_SPREAD * NODES
    survival = special.expit(log_odds) @ WEIGHTS
    return 100 * WEIGHTS @ (np.sqrt(CALM * survival) if quantity is SCORE else survival)


def covers(figure, value):
    low, high = figure["interval"]
    return low <= value <= high


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 5, 10])
@pytest.mark.parametrize(("skill", "spread"), [(1.0, 0.1), (1.0, 0.8), (4.5, 0.5)])
def test_a_groups_figures_and_its_differences_are_covered(count, skill, spread):
    rng = np.random.default_rng(0)
    quantities = SCORE, EMERGENCIES, FUEL
    covered = np.zeros((len(quantities), 3))
    for _ in range(TRIALS):
        clusters = np.repeat(np.arange(CLUSTERS), rng.integers(10, 80, CLUSTERS))
        traffic = rng, clusters, rng.normal(0, CLUSTER_SPREAD, CLUSTERS)
        ours = group(*traffic, skill, spread, count)
        plain = group(*traffic, skill - 0.5, spread / 2, count)
        baseline = group(*traffic, skill + 0.5, 0, 1)
        for place, quantity in enumerate(quantities):
            true = truth(quantity, skill, spread)
            lead = true - truth(quantity, skill - 0.5, spread / 2)
            lag = true - truth(quantity, skill + 0.5, 0)
            covered[place] += (
                covers(quantity.of(ours), true),
                covers(quantity.difference(ours, plain), lead),
                covers(quantity.difference(ours, baseline), lag),
            )
    assert (covered >= 0.92 * TRIALS).all()


def test_an_interval_over_the_traffic_alone_would_not_cover_a_group():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(CLUSTERS), 40)
    covered = 0
    for _ in range(50):
        ours = group(rng, clusters, np.zeros(CLUSTERS), 1.0, 0.8, 3)
        covered += covers(FUEL.of([pd.concat(ours)]), 1.0)
    assert covered < 25


def test_without_chance_in_the_traffic_the_intervals_are_students_and_welchs():
    def members(values):
        return [pd.DataFrame({"cluster": range(8), "fuel": value}) for value in values]

    ours, theirs = [3.0, 4.5, 5.0], [1.0, 1.2, 2.0, 1.1, 0.4]
    student = stats.ttest_1samp(ours, 0).confidence_interval()
    assert FUEL.of(members(ours))["interval"] == pytest.approx(tuple(student))
    welch = stats.ttest_ind(ours, theirs, equal_var=False)
    lead = FUEL.difference(members(ours), members(theirs))
    assert (lead["p"], *lead["interval"]) == pytest.approx(
        (welch.pvalue, *welch.confidence_interval())
    )


def test_the_chance_of_a_higher_seed_is_mann_and_whitneys():
    ours, theirs = [1, 3, 3, 7], [2, 3, 5]
    assert seeds.chance_of_higher(ours, theirs) == stats.mannwhitneyu(ours, theirs).statistic / 12
