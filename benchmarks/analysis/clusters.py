"""Which episodes share their traffic, and so are not independent."""

import numpy as np

from highd_env.data.dataset import Dataset

_ENOUGH_PERIODS = 5
_WANTED, _SMALLEST = 12, 5  # clusters; drivers in each


def has_enough_periods(dataset: Dataset) -> bool:
    """Of filming. Sections that were cut from one period share its drivers."""
    return len({recording.period for recording in dataset.recordings}) >= _ENOUGH_PERIODS


def clusters_of(dataset: Dataset) -> dict[str, int]:
    """Each episode's cluster: its period, or with few periods a run of its consecutive drivers."""
    episodes, periods = dataset.episodes, {each.id: each.period for each in dataset.recordings}
    labels = np.array([periods[recording] for recording in episodes["recording"].tolist()], int)
    if len(set(labels.tolist())) < _ENOUGH_PERIODS:
        drivers, own = np.unique(labels * 2**32 + episodes["vehicle"], return_inverse=True)
        count = min(_WANTED, max(len(drivers) // _SMALLEST, 2))
        labels = own * count // len(drivers)
    return dict(zip(dataset.episode_ids, labels.tolist(), strict=True))
