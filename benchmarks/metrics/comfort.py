"""Acceleration and jerk, smoothed in the same way for agents and for recorded drivers."""

import functools

import numpy as np
from scipy.signal import savgol_coeffs

from highd_env.arrays import Array
from highd_env.data.recording import FRAME_TIME

_WINDOW = 19  # frames, 0.76 s
# nuPlan's bounds (Caesar et al., 2021), in m/s² and m/s³.
_ACCEL_LON, _ACCEL_LAT, _JERK_LON = (-4.05, 2.40), 4.89, 4.13


@functools.cache
def _kernel(derivative: int) -> Array:
    return savgol_coeffs(_WINDOW, 2, deriv=derivative, delta=FRAME_TIME)


def _smooth(values: Array, derivative: int) -> Array:
    """A Savitzky-Golay filter. Mirroring through the end points keeps the slope at both ends."""
    padded = np.pad(values, _WINDOW // 2, "reflect", reflect_type="odd")
    return np.convolve(padded, _kernel(derivative), "valid")


def measure(trace: Array) -> dict[str, float]:
    signals = {
        f"{name}_{axis}": _smooth(trace[f"a_{axis}"], derivative)
        for derivative, name in enumerate(("accel", "jerk"))
        for axis in ("lon", "lat")
    }
    metrics = {}
    for name, signal in signals.items():
        metrics[f"rms_{name}"] = np.sqrt(np.mean(signal**2))
        metrics[f"peak_{name}"] = np.abs(signal).max()
    metrics["comfortable"] = float(
        _ACCEL_LON[0] <= signals["accel_lon"].min()
        and signals["accel_lon"].max() <= _ACCEL_LON[1]
        and metrics["peak_accel_lat"] <= _ACCEL_LAT
        and metrics["peak_jerk_lon"] <= _JERK_LON
    )
    return metrics
