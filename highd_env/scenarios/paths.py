"""A vehicle that follows given points, and its state at each frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.errors import InputError
from highd_env.support.arrays import Array

_MOST_OVERSHOOT = 0.02  # m by which a curve may leave the range of the two points around it
_SAMPLES = 9  # from one point to the next, at which that is checked
_MOST_REVERSING = 0.5  # m that count as a recording's noise
_ROUNDING = 1e-6  # of a frame


@dataclass(frozen=True, slots=True, repr=False)
class Path:
    """What ``Vehicle.along`` returns."""

    times: tuple[Any, ...]
    lon: tuple[Any, ...]
    lat: tuple[Any, ...]
    length: float
    width: float

    def __repr__(self) -> str:
        return f"Vehicle.along(<{len(self.times)} points>)"

    @property
    def first_frame(self) -> int:
        """The frames from the start until it is on the road."""
        return max(math.ceil(self.times[0] * FRAME_RATE - _ROUNDING), 0)

    def states(self, last_frame: int) -> Array:
        """Return (frames, 6) its states from ``first_frame`` to ``last_frame``, both included."""
        times = np.array(self.times)
        wanted = np.arange(self.first_frame, last_frame + 1) * FRAME_TIME
        beyond = np.maximum(wanted - times[-1], 0.0)
        within = np.clip(wanted, times[0], times[-1])
        along = _joined(times, np.array(self.lon), within)
        across = _joined(times, np.array(self.lat), within)

        is_beyond = beyond > _ROUNDING * FRAME_TIME
        along[is_beyond, 1] = np.maximum(along[is_beyond, 1], 0.0)
        along[is_beyond, 2] = 0.0
        along[:, 0] += beyond * along[:, 1]
        across[is_beyond, 1:] = 0.0
        return np.hstack([along, across])

    def points(self) -> tuple[Array, Array]:
        """Return (points,) the given ``lon``, and the given ``lat``."""
        lons = np.reshape(self.lon, (len(self.times), -1))
        lats = np.reshape(self.lat, (len(self.times), -1))
        return lons[:, 0], lats[:, 0]

    def require_valid(self) -> None:
        """Raise an ``InputError`` unless the points are a drive along the road."""
        times = _numbers("times", self.times)
        if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
            raise InputError("times must be two or more numbers that rise")
        for name, given in (("lon", self.lon), ("lat", self.lat)):
            shape = _numbers(name, given).shape
            if shape not in ((len(times),), (len(times), 3)):
                raise InputError(f"{name} must have a value for each of the {len(times)} times")
        lons, _ = self.points()
        if (np.maximum.accumulate(lons) - lons).max() > _MOST_REVERSING:
            raise InputError("lon must not fall, since all traffic drives forwards")


def as_tuples(values: ArrayLike) -> tuple[Any, ...]:
    """Return an array as nested tuples of floats, or no values if it is none."""
    try:
        array = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        return ()
    if array.ndim == 1:
        return tuple(array.tolist())
    return tuple(map(tuple, array.tolist()))


def _numbers(name: str, values: tuple[Any, ...]) -> Array:
    array = np.array(values, float)
    if not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name} must be finite numbers")
    return array


def _joined(times: Array, points: Array, wanted: Array) -> Array:
    """Return (wanted, 3) position, speed and acceleration between the ``points`` of one axis."""
    if points.ndim == 2:
        return np.column_stack([np.interp(wanted, times, column) for column in points.T])
    from scipy.interpolate import CubicSpline, PchipInterpolator  # which is slow to import

    curve = CubicSpline(times, points)
    between = curve(np.linspace(times[:-1], times[1:], _SAMPLES))  # (samples, points - 1)
    overshoot = np.abs(between - (points[:-1] + points[1:]) / 2) - np.abs(np.diff(points)) / 2
    if overshoot.max() > _MOST_OVERSHOOT:  # a few corners, which a spline would swing through
        curve = PchipInterpolator(times, points)
    return np.column_stack([curve(wanted, derivative) for derivative in range(3)])
