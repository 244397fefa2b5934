"""The Kalman filter's steps, in place, on one axis: four states, of which three are measured."""

import math

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from predictors.records import MEASURED, STATES

_LEAST_VARIANCE = 1e-18  # keeps a root invertible, whatever rounding has done to its covariance


@compiled
def propagate(covariance: Array, transition: Array, noise: Array, product: Array) -> None:
    """Set P = F P Fᵀ + Q. All are (4, 4), and ``product`` receives F P."""
    for i in range(STATES):
        for j in range(STATES):
            total = 0.0
            for k in range(STATES):
                total += transition[i, k] * covariance[k, j]
            product[i, j] = total
    for i in range(STATES):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(STATES):
                total += product[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = total


@compiled
def update(estimate: Array, covariance: Array, measured: Array, variance: Array) -> float:
    """Absorb a measurement (3,), and return its log-likelihood.

    The errors are independent, so the entries can be taken one by one and nothing is inverted.
    """
    distance = 0.0
    determinant = 1.0
    for m in range(MEASURED):
        residual = measured[m] - estimate[m]
        spread = covariance[m, m] + variance[m]
        weight = 1 / spread
        distance += residual * residual * weight
        determinant *= 2 * math.pi * spread
        column = (covariance[0, m], covariance[1, m], covariance[2, m], covariance[3, m])
        gain = (column[0] * weight, column[1] * weight, column[2] * weight, column[3] * weight)
        for i in range(STATES):
            estimate[i] += gain[i] * residual
            for j in range(i + 1):  # the Joseph form, multiplied out
                change = gain[i] * spread * gain[j] - gain[i] * column[j] - column[i] * gain[j]
                covariance[i, j] = covariance[j, i] = covariance[i, j] + change
    return -(distance + math.log(determinant)) / 2


@compiled
def cholesky(covariance: Array, root: Array) -> None:
    """Fill in the lower-triangular ``root`` (4, 4), such that root rootᵀ = covariance."""
    for i in range(STATES):
        for j in range(STATES):
            total = covariance[i, j]
            for k in range(min(i, j)):
                total -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = total / root[j, j]
            elif j == i:
                root[i, j] = math.sqrt(max(total, _LEAST_VARIANCE))
            else:
                root[i, j] = 0.0
