"""One smoother, for tracks over time and for the road along its length."""

import numpy as np
from scipy.linalg import solveh_banded

from highd_env.support.arrays import Array


def smooth(
    places: Array, values: Array, count: int, window: float, order: int, weights: Array | float = 1
) -> Array:
    """Return a fit at the grid points 0 to ``count`` - 1 (Whittaker's smoother; Eilers, 2003).

    Like a smoothing spline it bridges gaps, but it takes one banded solve.

    Args:
        places: (n,) where the samples are, in grid steps. They may lie between grid points.
        values: (n,) the samples.
        window: About how far the smoothing reaches (grid steps), with a weight of 1 in each step.
        order: The derivative that is kept small. Polynomials below this degree pass unchanged.
    """
    # Each sample is interpolated between the grid points on its left and on its right.
    left = np.clip(places.astype(int), 0, count - 2)
    right = left + 1
    right_share = places - left
    left_share = 1 - right_share

    def summed_at(points: Array, terms: Array) -> Array:
        return np.bincount(points, weights * terms, count)

    # The normal equations, as their diagonal and the bands below it: first the fit to the samples,
    bands = np.zeros((order + 1, count))
    bands[0] = summed_at(left, left_share**2) + summed_at(right, right_share**2)
    bands[1] = summed_at(left, left_share * right_share)
    # and then the penalty on the derivative.
    difference = window**order * np.diff(np.eye(order + 1), order)[:, 0]
    for column in range(order + 1):
        for row in range(column, order + 1):
            penalty = difference[row] * difference[column]
            bands[row - column, column : count - order + column] += penalty

    # World coordinates are large, and would leave few digits for the curve.
    trend = np.linspace(values[0], values[-1], count)
    rest = values - left_share * trend[left] - right_share * trend[right]
    targets = summed_at(left, left_share * rest) + summed_at(right, right_share * rest)
    return trend + solveh_banded(bands, targets, lower=True)
