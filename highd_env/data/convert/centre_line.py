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
_ALIGNED = np.cos(np.radians(25))  # the least cosine of traffic that goes the same way
_PULL = 0.15  # of the way to the middle of the traffic, at each station
_BLIND_STATIONS = 10  # without any traffic, as under a bridge
_TRIED_STARTS = 100


class Flow(NamedTuple):
    """(n,) points that vehicles passed, and their unit headings there."""

    points: Array
    headings: Array


class CentreLine:
    """A smooth curve near ``points``, which are about a ``STATION`` apart."""

    def __init__(self, points: Array) -> None:
        places = distances_along(points)
        count = int(places[-1]) + 2  # a point for each metre
        x = smooth(places, points.real, count, _STIFFNESS, order=3, weights=STATION)
        y = smooth(places, points.imag, count, _STIFFNESS, order=3, weights=STATION)
        self._points = x + 1j * y
        self._lon = distances_along(self._points)
        self._headings = unit(np.gradient(self._points))
        self._tree = KDTree(_as_pairs(self._points))
        self.stations = np.arange(0, self._lon[-1], STATION)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return metres along the line, and to its left. Beyond its ends it runs straight on."""
        _, nearest = self._tree.query(_as_pairs(points))
        local = (points - self._points[nearest]) / self._headings[nearest]
        return self._lon[nearest] + local.real, local.imag

    def heading(self, lon: Array) -> Array:
        """Return the line's heading at so many metres along it."""
        return np.interp(lon, self._lon, self._headings)

    def point(self, lon: Array, lat: Array) -> Array:
        """Return the points that are ``lon`` metres along the line, and ``lat`` to its left."""
        return np.interp(lon, self._lon, self._points) + 1j * lat * self.heading(lon)


def unit(vectors: Array) -> Array:
    """Return vectors of length 1 in the same directions."""
    return np.exp(1j * np.angle(vectors))


def distances_along(points: Array) -> Array:
    """Return (n,) the length of the path from the first point to each."""
    return np.append(0, np.cumsum(np.abs(np.diff(points))))


def trace(flow: Flow) -> Array:
    """Return points a ``STATION`` apart that follow most of the traffic, via its busiest place."""
    traffic = _Traffic(flow)
    start, heading = traffic.busiest_place()
    ahead = traffic.follow(start, heading, STATION)
    is_ring = len(ahead) > _BLIND_STATIONS and abs(ahead[-1] - start) < 2 * _REACH
    if is_ring:
        return np.array(ahead)
    behind = traffic.follow(start, heading, -STATION)[1:]  # without the start
    return np.array(behind[::-1] + ahead)


class _Traffic:
    """A flow that can be searched by place."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._tree = KDTree(_as_pairs(flow.points))

    def around(self, point: complex, heading: complex) -> Flow:
        """Return the traffic near a point that goes the same way, as seen from there."""
        near = self._tree.query_ball_point((point.real, point.imag), _REACH)
        points = (self._flow.points[near] - point) / heading
        headings = self._flow.headings[near] / heading
        is_aligned = headings.real > _ALIGNED
        return Flow(points[is_aligned], headings[is_aligned])

    def busiest_place(self) -> tuple[complex, complex]:
        """Return a point in the middle of the densest traffic, and the heading there."""
        tried = np.linspace(0, len(self._flow.points) - 1, _TRIED_STARTS).astype(int)
        points = self._flow.points[tried].tolist()
        headings = self._flow.headings[tried].tolist()
        places: list[tuple[complex, complex]] = list(zip(points, headings, strict=True))
        point, heading = max(places, key=lambda place: len(self.around(*place).points))
        to_the_left = np.median(self.around(point, heading).points.imag)
        return point + 1j * heading * to_the_left, heading

    def follow(self, start: complex, heading: complex, step: float) -> list[complex]:
        """Return points ``step`` metres apart, from the start to where the traffic ends."""
        points = [start]
        confirmed = 1  # how many points there are up to the last one with traffic
        while len(points) < min(confirmed + _BLIND_STATIONS, len(self._flow.points)):
            point = points[-1] + step * heading
            if len(points) > _BLIND_STATIONS and abs(point - start) < _REACH:
                break  # a ring
            near = self.around(point, heading)
            if len(near.points):
                point += 1j * heading * _PULL * np.median(near.points.imag)
                heading *= np.exp(1j * np.median(np.angle(near.headings)))
                confirmed = len(points) + 1
            points.append(point)
        return points[:confirmed]


def _as_pairs(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])
