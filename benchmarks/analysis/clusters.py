"""Which episodes share their traffic, and so are not independent."""

import numpy as np

from highd_env.data.dataset import Dataset, episode_name

ENOUGH_PERIODS = 5
_WANTED, _SMALLEST = 12, 5  # clusters; drivers in each


def periods_of(dataset: Dataset) -> dict[int, int]:
    """Each recording's period of filming. Sections that were cut from one share its drivers."""
    return {recording.id: recording.period for recording in dataset.recordings}


def clusters_of(dataset: Dataset) -> dict[str, int]:
    """Each episode's cluster: its period, or with few periods a run of its consecutive drivers."""
    episodes, periods = dataset.episodes, periods_of(dataset)
    labels = np.array([periods[recording] for recording in episodes["recording"].tolist()], int)
    if len(set(labels.tolist())) < ENOUGH_PERIODS:
        drivers, own = np.unique(labels * 2**32 + episodes["vehicle"], return_inverse=True)
        count = min(_WANTED, max(len(drivers) // _SMALLEST, 2))
        labels = own * count // len(drivers)
    names = map(episode_name, episodes["recording"].tolist(), episodes["vehicle"].tolist())
    return dict(zip(names, labels.tolist(), strict=True))
