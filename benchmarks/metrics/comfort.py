"""Acceleration and jerk, smoothed in the same way for agents and for recorded drivers."""

import math

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.support.arrays import Array

_REACH = 9  # frames to either side: a window of 0.76 s
# A quadratic Savitzky-Golay filter's value and slope. scipy.signal takes a second to import.
_KERNELS = np.linalg.pinv(np.vander(np.arange(-_REACH, _REACH + 1) * FRAME_TIME, 3, True))[:2]
# nuPlan's bounds (Caesar et al., 2021), in m/s² and m/s³. Its window for jerk is longer, and it
# does not take the jerk's norm as we do, so our test is stricter.
_ACCEL_LON, _ACCEL_LAT, _JERK_LON, _JERK = (-4.05, 2.40), 4.89, 4.13, 8.37


def signals(trace: Array) -> dict[str, Array]:
    """Each is (frames,). Mirroring through the end points keeps the slope at both ends."""
    smoothed, reach = {}, np.minimum(np.arange(1, _REACH + 1), len(trace) - 1)
    for axis in ("lon", "lat"):
        raw = trace[f"a_{axis}"]
        padded = np.concatenate([2 * raw[0] - raw[reach[::-1]], raw, 2 * raw[-1] - raw[-1 - reach]])
        for name, kernel in zip(("accel", "jerk"), _KERNELS, strict=True):
            smoothed[f"{name}_{axis}"] = np.correlate(padded, kernel)
    return dict(sorted(smoothed.items(), key=lambda item: item[0][0]))


def within_bounds(signals: dict[str, Array]) -> Array:
    """(frames,) booleans."""
    along, jerk = signals["accel_lon"], signals["jerk_lon"]
    return (
        (_ACCEL_LON[0] <= along)
        & (along <= _ACCEL_LON[1])
        & (np.abs(signals["accel_lat"]) <= _ACCEL_LAT)
        & (np.abs(jerk) <= _JERK_LON)
        & (np.hypot(jerk, signals["jerk_lat"]) <= _JERK)
    )


def measure(trace: Array) -> dict[str, float]:
    metrics, smoothed = {}, signals(trace)
    for name, signal in smoothed.items():
        metrics[f"rms_{name}"] = math.sqrt(signal @ signal / len(signal))
        metrics[f"peak_{name}"] = np.abs(signal).max()
    return metrics | {"comfortable": float(within_bounds(smoothed).all())}
