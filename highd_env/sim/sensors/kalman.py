"""A constant-acceleration Kalman filter for one axis.

It is written out in scalars, so that the processor can filter several tracks at once.
"""

from typing import NamedTuple

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled


class Estimate(NamedTuple):
    """Position, velocity and acceleration, and then the upper triangle of their covariance."""

    p: float
    v: float
    a: float
    pp: float
    pv: float
    pa: float
    vv: float
    va: float
    aa: float


ESTIMATE_SIZE = len(Estimate._fields)


@compiled
def predict(estimate: Estimate, dt: float, jerk: float) -> Estimate:
    """Return the estimate ``dt`` later. ``jerk`` is the standard deviation of the process noise."""
    p, v, a, pp, pv, pa, vv, va, aa = estimate
    half = dt * dt / 2

    # The transition F, applied to the covariance's rows.
    row_pp = pp + dt * pv + half * pa
    row_pv = pv + dt * vv + half * va
    row_pa = pa + dt * va + half * aa
    row_vv = vv + dt * va
    row_va = va + dt * aa

    # What one standard deviation of jerk, held for dt, does to each state.
    on_p = jerk * half * dt * (1 / 3)
    on_v = jerk * half
    on_a = jerk * dt
    return Estimate(
        p=p + dt * v + half * a,
        v=v + dt * a,
        a=a,
        pp=row_pp + dt * row_pv + half * row_pa + on_p * on_p,
        pv=row_pv + dt * row_pa + on_p * on_v,
        pa=row_pa + on_p * on_a,
        vv=row_vv + dt * row_va + on_v * on_v,
        va=row_va + on_v * on_a,
        aa=aa + on_a * on_a,
    )


@compiled
def correct_position(estimate: Estimate, measured: float, deviation: float) -> Estimate:
    """Return the estimate after a measured position. An infinite ``deviation`` changes nothing."""
    variance = estimate.pp + deviation * deviation
    column = (estimate.pp, estimate.pv, estimate.pa)
    return _correct(estimate, measured - estimate.p, variance, column)


@compiled
def correct_velocity(estimate: Estimate, measured: float, deviation: float) -> Estimate:
    """Return the estimate after a measured velocity."""
    variance = estimate.vv + deviation * deviation
    column = (estimate.pv, estimate.vv, estimate.va)
    return _correct(estimate, measured - estimate.v, variance, column)


@compiled
def _correct(
    estimate: Estimate, innovation: float, variance: float, column: tuple[float, float, float]
) -> Estimate:
    """Apply the Kalman update. ``column`` is the covariance of the state with what was measured."""
    with_p, with_v, with_a = column
    weight = 1 / variance
    gain_p = with_p * weight
    gain_v = with_v * weight
    gain_a = with_a * weight
    return Estimate(
        p=estimate.p + gain_p * innovation,
        v=estimate.v + gain_v * innovation,
        a=estimate.a + gain_a * innovation,
        pp=estimate.pp - gain_p * with_p,
        pv=estimate.pv - gain_p * with_v,
        pa=estimate.pa - gain_p * with_a,
        vv=estimate.vv - gain_v * with_v,
        va=estimate.va - gain_v * with_a,
        aa=estimate.aa - gain_a * with_a,
    )


@compiled
def load(estimates: Array, place: int) -> Estimate:
    """Return one column of ``estimates``, which is (``ESTIMATE_SIZE``, tracks)."""
    return Estimate(
        estimates[0, place],
        estimates[1, place],
        estimates[2, place],
        estimates[3, place],
        estimates[4, place],
        estimates[5, place],
        estimates[6, place],
        estimates[7, place],
        estimates[8, place],
    )


@compiled
def store(estimates: Array, place: int, estimate: Estimate) -> None:
    """Write one column of ``estimates``."""
    estimates[0, place] = estimate.p
    estimates[1, place] = estimate.v
    estimates[2, place] = estimate.a
    estimates[3, place] = estimate.pp
    estimates[4, place] = estimate.pv
    estimates[5, place] = estimate.pa
    estimates[6, place] = estimate.vv
    estimates[7, place] = estimate.va
    estimates[8, place] = estimate.aa
