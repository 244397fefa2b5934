"""The Kalman filter's steps, in place, on one axis: four states, of which three are measured."""

import math

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled


@compiled
def propagate(covariance: Array, transition: Array, noise: Array, scratch: Array) -> None:
    """P = F P Fᵀ + Q, all (4, 4)."""
    for i in range(4):
        for j in range(4):
            total = 0.0
            for k in range(4):
                total += transition[i, k] * covariance[k, j]
            scratch[i, j] = total
    for i in range(4):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(4):
                total += scratch[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = total


@compiled
def update(mean: Array, covariance: Array, measured: Array, variance: Array) -> float:
    """Absorb a measurement (3,), and return its log-likelihood.

    The errors are independent, so the entries can be taken one by one and nothing is inverted.
    """
    distance, determinant = 0.0, 1.0
    for m in range(3):
        residual, spread = measured[m] - mean[m], covariance[m, m] + variance[m]
        weight = 1 / spread
        distance += residual * residual * weight
        determinant *= 2 * math.pi * spread
        column = covariance[0, m], covariance[1, m], covariance[2, m], covariance[3, m]
        gain = column[0] * weight, column[1] * weight, column[2] * weight, column[3] * weight
        for i in range(4):
            mean[i] += gain[i] * residual
            for j in range(i + 1):  # the Joseph form, multiplied out
                change = gain[i] * spread * gain[j] - gain[i] * column[j] - column[i] * gain[j]
                covariance[i, j] = covariance[j, i] = covariance[i, j] + change
    return -(distance + math.log(determinant)) / 2


@compiled
def cholesky(covariance: Array, root: Array) -> None:
    """The lower-triangular ``root`` (4, 4) with root rootᵀ = covariance."""
    for i in range(4):
        for j in range(4):
            total = covariance[i, j]
            for k in range(min(i, j)):
                total -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = total / root[j, j]
            else:
                root[i, j] = math.sqrt(max(total, 1e-18)) if i == j else 0.0
