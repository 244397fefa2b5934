"""Drawing a run's episodes from those that there are."""

import numpy as np

from highd_env.errors import require_count
from highd_env.support.arrays import Array

ALL = "all"


def checked_count(name: str, count: int | str) -> int | str:
    """Return the argument ``name`` as a plain positive ``int``, or as ``"all"``."""
    if count == ALL:
        return ALL
    require_count(f"{name} (a number, or 'all')", count)
    return int(count)


def draw(candidates: Array, count: int | str, seed: int) -> Array:
    """Return ``count`` of the candidates in ascending order, or all if there are no more.

    They are the first of one permutation, so a larger draw contains a smaller one.
    """
    shuffled = np.random.default_rng(seed).permutation(candidates)
    if count == ALL:
        return np.sort(shuffled)
    return np.sort(shuffled[: int(count)])
