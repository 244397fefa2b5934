"""A line along the flow of traffic, and positions relative to it.

Points and headings are complex numbers, x + iy, so that dividing by a heading turns into its frame.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from highd_env.data.convert.smoothing import smooth
from highd_env.support.arrays import Array

STATION = 10.0  # m between the places at which the road is measured
_STIFFNESS = 60.0  # m: a centre line ignores shorter wiggles
_REACH = 15.0  # m from which traffic steers the line
_ALIGNED = np.cos(np.radians(25))
_PULL = 0.15  # of the way to the middle of the traffic, at each station
_BLIND_STATIONS = 10  # without any traffic, as under a bridge


class Flow(NamedTuple):
    """(n,) points that vehicles passed, and their unit headings there."""

    points: Array
    headings: Array


class CentreLine:
    """A smooth curve near ``points``, which are about a ``STATION`` apart."""

    def __init__(self, points: Array) -> None:
        places = np.append(0, np.cumsum(np.abs(np.diff(points))))
        count = int(places[-1]) + 2
        x, y = (
            smooth(places, v, count, _STIFFNESS, 3, STATION) for v in (points.real, points.imag)
        )
        self._points = x + 1j * y
        self._lon = np.append(0, np.cumsum(np.abs(np.diff(self._points))))
        self._headings = unit(np.gradient(self._points))
        self._tree = KDTree(_plane(self._points))
        self.stations = np.arange(0, self._lon[-1], STATION)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Metres along the line, and to its left. Beyond its ends it runs straight on."""
        nearest = self._tree.query(_plane(points))[1]
        local = (points - self._points[nearest]) / self._headings[nearest]
        return self._lon[nearest] + local.real, local.imag

    def heading(self, lon: Array) -> Array:
        return np.interp(lon, self._lon, self._headings)

    def point(self, lon: Array, lat: Array) -> Array:
        return np.interp(lon, self._lon, self._points) + 1j * lat * self.heading(lon)


def unit(vectors: Array) -> Array:
    return np.exp(1j * np.angle(vectors))


def trace(flow: Flow) -> Array:
    """Points a ``STATION`` apart that follow most of the traffic, through its busiest place."""
    tree = KDTree(_plane(flow.points))

    def around(point: complex, heading: complex) -> Flow:
        """The traffic that goes the same way, as seen from the point."""
        near = tree.query_ball_point((point.real, point.imag), _REACH)
        headings = flow.headings[near] / heading
        aligned = headings.real > _ALIGNED
        return Flow((flow.points[near][aligned] - point) / heading, headings[aligned])

    def follow(start: complex, heading: complex, step: float) -> list[complex]:
        points, seen, point = [start], 1, start
        while len(points) < min(seen + _BLIND_STATIONS, len(flow.points)):
            point += step * heading
            if len(points) > _BLIND_STATIONS and abs(point - start) < _REACH:
                break  # a ring
            near = around(point, heading)
            if len(near.points):
                point += 1j * heading * _PULL * np.median(near.points.imag)
                heading *= np.exp(1j * np.median(np.angle(near.headings)))
                seen = len(points) + 1
            points.append(point)
        return points[:seen]

    tried = np.linspace(0, len(flow.points) - 1, 100).astype(int)
    start, heading = max(
        zip(flow.points[tried], flow.headings[tried], strict=True),
        key=lambda place: len(around(*place).points),
    )
    start += 1j * heading * np.median(around(start, heading).points.imag)
    ahead = follow(start, heading, STATION)
    if len(ahead) > _BLIND_STATIONS and abs(ahead[-1] - start) < 2 * _REACH:
        return np.array(ahead)
    return np.array(follow(start, heading, -STATION)[:0:-1] + ahead)


def _plane(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])
