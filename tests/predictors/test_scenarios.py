import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from predictors.scenarios import list_scenarios, plausible_modes


@given(st.integers(0, 10**6), st.integers(0, 4), st.floats(0.01, 1))
def test_best_first_equals_brute_force_and_the_mask_covers_it(seed, vehicles, threshold):
    chances = np.random.default_rng(seed).dirichlet(np.full(6, 0.5), vehicles)
    every = {
        modes: math.prod(chances[i, mode] for i, mode in enumerate(modes))
        for modes in itertools.product(range(6), repeat=vehicles)
    }
    best = max(every.values())
    kept = sorted((m for m in every if every[m] >= threshold * best), key=every.get, reverse=True)
    listed = list_scenarios(chances, threshold, limit=10**4)
    assert [scenario.modes for scenario in listed] == kept
    total = sum(every[modes] for modes in kept)
    assert [s.probability for s in listed] == pytest.approx([every[m] / total for m in kept])
    used = {(vehicle, mode) for modes in kept for vehicle, mode in enumerate(modes)}
    assert set(map(tuple, np.argwhere(plausible_modes(chances, threshold)))) == used


def test_the_likeliest_survives_however_many_vehicles_there_are():
    assert len(list_scenarios(np.full((14, 6), 1 / 6), 0.5, limit=20)) == 20
