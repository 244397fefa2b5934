"""A constant-acceleration Kalman filter for one axis, written out in scalars.

An estimate is position, velocity and acceleration, and then the upper triangle of their covariance.
"""

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled

Estimate = tuple[float, float, float, float, float, float, float, float, float]
ESTIMATE_SIZE = 9


@compiled
def predict(estimate: Estimate, dt: float, jerk: float) -> Estimate:
    """The process noise is a jerk with this standard deviation, which holds for ``dt``."""
    p, v, a, pp, pv, pa, vv, va, aa = estimate
    half = dt * dt / 2
    pa, pv, pp = pa + dt * va + half * aa, pv + dt * vv + half * va, pp + dt * pv + half * pa
    pp, pv = pp + dt * pv + half * pa, pv + dt * pa
    va, vv = va + dt * aa, vv + dt * va
    vv += dt * va
    on_p, on_v, on_a = jerk * half * dt * (1 / 3), jerk * half, jerk * dt
    return (
        *(p + dt * v + half * a, v + dt * a, a),
        *(pp + on_p * on_p, pv + on_p * on_v, pa + on_p * on_a),
        *(vv + on_v * on_v, va + on_v * on_a, aa + on_a * on_a),
    )


@compiled
def correct_position(estimate: Estimate, measured: float, deviation: float) -> Estimate:
    """An infinite ``deviation`` changes nothing."""
    p, _, _, pp, pv, pa, _, _, _ = estimate
    return _correct(estimate, measured - p, pp + deviation * deviation, (pp, pv, pa))


@compiled
def correct_velocity(estimate: Estimate, measured: float, deviation: float) -> Estimate:
    _, v, _, _, pv, _, vv, va, _ = estimate
    return _correct(estimate, measured - v, vv + deviation * deviation, (pv, vv, va))


@compiled
def _correct(
    estimate: Estimate, surprise: float, variance: float, column: tuple[float, float, float]
) -> Estimate:
    """``column`` is the covariance of the state with what was measured."""
    p, v, a, pp, pv, pa, vv, va, aa = estimate
    (with_p, with_v, with_a), weight = column, 1 / variance
    gain_p, gain_v, gain_a = with_p * weight, with_v * weight, with_a * weight
    return (
        *(p + gain_p * surprise, v + gain_v * surprise, a + gain_a * surprise),
        *(pp - gain_p * with_p, pv - gain_p * with_v, pa - gain_p * with_a),
        *(vv - gain_v * with_v, va - gain_v * with_a, aa - gain_a * with_a),
    )


@compiled
def load(estimates: Array, at: int) -> Estimate:
    """``estimates`` is (``ESTIMATE_SIZE``, tracks), so that many tracks are filtered at once."""
    return (
        *(estimates[0, at], estimates[1, at], estimates[2, at]),
        *(estimates[3, at], estimates[4, at], estimates[5, at]),
        *(estimates[6, at], estimates[7, at], estimates[8, at]),
    )


@compiled
def store(estimates: Array, at: int, estimate: Estimate) -> None:
    estimates[0, at], estimates[1, at], estimates[2, at] = estimate[:3]
    estimates[3, at], estimates[4, at], estimates[5, at] = estimate[3:6]
    estimates[6, at], estimates[7, at], estimates[8, at] = estimate[6:]
