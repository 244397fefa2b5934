"""One smoother, for tracks over time and for the road along its length."""

import numpy as np
from scipy.linalg import solveh_banded

from highd_env.support.arrays import Array


def smooth(
    places: Array, values: Array, count: int, window: float, order: int, weights: Array | float = 1
) -> Array:
    """Fit values at the grid points 0 to ``count`` - 1 (Whittaker's smoother; Eilers, 2003).

    Like a smoothing spline it bridges gaps, but it takes one banded solve.

    Args:
        places: (n,) where the samples are, in grid steps. They may lie between grid points.
        values: (n,) the samples.
        window: about how far the smoothing reaches (grid steps), with a weight of 1 in each step.
        order: the derivative that is kept small. Polynomials below this degree pass unchanged.
    """
    left = np.clip(places.astype(int), 0, count - 2)
    far = places - left
    near = 1 - far

    def gathered(at_left: Array, at_right: Array | float) -> Array:
        return np.bincount(left, weights * at_left, count) + np.bincount(
            left + 1, np.broadcast_to(weights * at_right, left.shape), count
        )

    bands = np.zeros((order + 1, count))
    bands[0], bands[1] = gathered(near**2, far**2), gathered(near * far, 0)
    difference = window**order * np.diff(np.eye(order + 1), order)[:, 0]
    for column, row in zip(*np.triu_indices(order + 1), strict=True):
        bands[row - column, column : count - order + column] += difference[row] * difference[column]
    # World coordinates are large, and would leave few digits for the curve.
    trend = np.linspace(values[0], values[-1], count)
    rest = values - near * trend[left] - far * trend[left + 1]
    return trend + solveh_banded(bands, gathered(near * rest, far * rest), lower=True)
