"""Which episodes share their traffic, and so are not independent."""

import numpy as np

from highd_env.data.dataset import Dataset
from highd_env.support.arrays import Array

_ENOUGH_PERIODS = 5
_MOST_CLUSTERS = 12  # of consecutive drivers
_FEWEST_CLUSTERS = 2
_SMALLEST_CLUSTER = 5  # drivers


def has_enough_periods(dataset: Dataset) -> bool:
    """Return whether there are enough periods of filming for each to be a cluster.

    Sections that were cut from one period share its drivers.
    """
    return len({recording.period for recording in dataset.recordings}) >= _ENOUGH_PERIODS


def clusters_of(dataset: Dataset) -> dict[str, int]:
    """Return each episode's cluster: its period, or with few periods, a run of its drivers."""
    period_of = {recording.id: recording.period for recording in dataset.recordings}
    recordings = dataset.episodes["recording"].tolist()
    periods = np.array([period_of[recording] for recording in recordings], int)
    if len(np.unique(periods)) >= _ENOUGH_PERIODS:
        labels = periods
    else:
        labels = runs_of_drivers(periods, dataset.episodes["vehicle"])
    return dict(zip(dataset.episode_ids, labels.tolist(), strict=True))


def runs_of_drivers(periods: Array, vehicles: Array) -> Array:
    """Return (episodes,) labels that cut the drivers, in their order, into runs of equal length."""
    drivers, ranks = np.unique(np.column_stack([periods, vehicles]), axis=0, return_inverse=True)
    count = len(drivers) // _SMALLEST_CLUSTER
    count = min(max(count, _FEWEST_CLUSTERS), _MOST_CLUSTERS)
    return ranks.ravel() * count // len(drivers)
