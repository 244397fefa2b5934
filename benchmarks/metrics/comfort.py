"""Acceleration and jerk, smoothed in the same way for agents and for recorded drivers."""

import math

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.sim.state import TraceFrame
from highd_env.support.arrays import Array
from highd_env.support.records import Records

# A quadratic Savitzky-Golay filter, worked out here because scipy.signal takes a second to import.
_REACH = 9  # frames to either side: a window of 0.76 s
_WINDOW = np.arange(-_REACH, _REACH + 1) * FRAME_TIME  # s
_FIT = np.linalg.pinv(np.vander(_WINDOW, 3, increasing=True))  # a row for each coefficient
_VALUE_KERNEL = _FIT[0]
_SLOPE_KERNEL = _FIT[1]

# nuPlan's bounds (Caesar et al., 2021). Its window for jerk is longer, and it does not take the
# jerk's norm as we do, so our test is stricter.
_BRAKING = 4.05  # m/s²
_ACCEL_LON = 2.40  # m/s²
_ACCEL_LAT = 4.89  # m/s²
_JERK_LON = 4.13  # m/s³
_JERK = 8.37  # m/s³


def signals(trace: Records[TraceFrame]) -> dict[str, Array]:
    """Return (frames,) the smoothed acceleration (m/s²) and jerk (m/s³) along each axis."""
    along = _padded(trace["a_lon"])
    across = _padded(trace["a_lat"])
    return {
        "accel_lon": np.correlate(along, _VALUE_KERNEL),
        "accel_lat": np.correlate(across, _VALUE_KERNEL),
        "jerk_lon": np.correlate(along, _SLOPE_KERNEL),
        "jerk_lat": np.correlate(across, _SLOPE_KERNEL),
    }


def _padded(values: Array) -> Array:
    """Return the values, mirrored through both end points, which keeps the slope there."""
    inwards = np.minimum(np.arange(1, _REACH + 1), len(values) - 1)
    before = 2 * values[0] - values[inwards[::-1]]
    after = 2 * values[-1] - values[-1 - inwards]
    return np.concatenate([before, values, after])


def within_bounds(signals: dict[str, Array]) -> Array:
    """Return (frames,) whether each is comfortable."""
    return (
        (signals["accel_lon"] >= -_BRAKING)
        & (signals["accel_lon"] <= _ACCEL_LON)
        & (np.abs(signals["accel_lat"]) <= _ACCEL_LAT)
        & (np.abs(signals["jerk_lon"]) <= _JERK_LON)
        & (np.hypot(signals["jerk_lon"], signals["jerk_lat"]) <= _JERK)
    )


def measure(trace: Records[TraceFrame]) -> dict[str, float]:
    """Return the RMS and the peak of each signal, and whether every frame is comfortable."""
    smoothed = signals(trace)
    metrics = {}
    for name, signal in smoothed.items():
        metrics[f"rms_{name}"] = math.sqrt(signal @ signal / len(signal))
        metrics[f"peak_{name}"] = np.abs(signal).max()
    metrics["comfortable"] = float(within_bounds(smoothed).all())
    return metrics
