"""Finding a motorway's carriageways in its traffic, with no map."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.centre_line import STATION, CentreLine, Flow, trace, unit
from highd_env.data.convert.lanes import fit_comb, markings_around, through_lanes
from highd_env.data.recording import MAX_LANES
from highd_env.errors import DataError
from highd_env.support.arrays import Array

SHORTEST_STRETCH = 80.0  # m
_FEWEST_VEHICLES = 10  # of a carriageway
_FEWEST_PASSES = 4  # at its median station
_PATH_STEP = 4.0  # m
_STANDING = 1.0  # m/s, below which a heading is noise
_WIDEST = 25.0  # m from the centre line
_ALONG = np.cos(np.radians(30))
_ON_CARRIAGEWAYS = 0.7  # the least share of the distance driven
_TURNING = 0.1  # the largest share of the vehicles
_NEAR_CENTRE, _DISCIPLINE = 0.2, 0.7  # lane widths, and the least share of passes so near


class NoMotorwayError(DataError):
    """The traffic shows no motorway, or too little of one."""


class Road(NamedTuple):
    """One carriageway.

    Attributes:
        right_edge: (stations,) metres to the left of ``line``.
        markings: (lanes + 1,) rising from 0.
        stretches: (n, 2) from where to where the road has these lanes and no others (m).
    """

    line: CentreLine
    right_edge: Array
    markings: Array
    stretches: Array

    def locate(self, points: Array) -> tuple[Array, Array]:
        """From x + iy to the road frame."""
        lon, lat = self.line.locate(points)
        return lon, lat - np.interp(lon, self.line.stations, self.right_edge)

    def bearings(self, path: Flow) -> Array:
        """The cosine of the path's angle to the road at each point, or NaN off the road."""
        lon, lat = self.locate(path.points)
        inside = (lat > -1) & (lat < self.markings[-1] + 1)
        inside &= (lon > -STATION) & (lon < self.line.stations[-1] + STATION)
        cosines = np.where(path.headings == 0, 1, (path.headings / self.line.heading(lon)).real)
        return np.where(inside, cosines, np.nan)

    def share_of(self, path: Flow) -> float:
        """How much of a path runs along this road."""
        return float(np.mean(self.bearings(path) > _ALONG))


def path_of(states: Array) -> Flow:
    """Thin (frames, 6) states in x and y to a point every few metres. Standing has heading 0."""
    points, velocity = (states[:, column] + 1j * states[:, column + 3] for column in (0, 1))
    driven = np.append(0, np.cumsum(np.abs(np.diff(points))))
    kept = np.union1d(np.unique(driven // _PATH_STEP, return_index=True)[1], len(points) - 1)
    return Flow(points[kept], unit(velocity[kept]) * (np.abs(velocity[kept]) > _STANDING))


def find_roads(paths: list[Flow], skipped: Counter[str]) -> list[Road]:
    """One or two carriageways. The one that runs more towards -x comes first, as in highD."""
    roads = [_find_road(paths)]
    if rest := [path for path in paths if not _follows(roads[0].line, path).any()]:
        try:
            roads.append(_find_road(rest))
        except NoMotorwayError as error:
            if len(rest) >= _FEWEST_VEHICLES:
                skipped[f"second carriageway ({error})"] += 1
    _require_motorway(roads, paths)
    if len(roads) == 2:
        _check_sides(*roads)
    if not any(len(road.stretches) for road in roads):
        raise NoMotorwayError(f"the lanes never stay the same for {SHORTEST_STRETCH:g} m")
    return sorted(roads, key=lambda road: road.line.heading(road.line.stations).real.mean())


def _find_road(paths: list[Flow]) -> Road:
    _require_vehicles(len(paths))
    points, headings = map(np.concatenate, zip(*paths, strict=True))
    if not (moving := headings != 0).any():
        raise NoMotorwayError("the vehicles stand, as in a car park")
    points = trace(Flow(points[moving], headings[moving]))
    if len(points) * STATION < SHORTEST_STRETCH:
        raise NoMotorwayError(f"the traffic follows no road for {SHORTEST_STRETCH:g} m")
    line = CentreLine(points)
    passes = np.array([_passes(line, path) for path in paths])
    passes = passes[np.isfinite(passes).any(axis=1)]
    _require_vehicles(len(passes))
    if np.median(np.isfinite(passes).sum(axis=0)) < _FEWEST_PASSES:
        raise NoMotorwayError(
            f"too few vehicles to find lanes: most places see fewer than {_FEWEST_PASSES}"
        )
    comb = fit_comb(passes)
    centres, steady = through_lanes(passes, comb)
    off_centre = np.abs(comb.lanes_of(passes)[1][np.isfinite(passes)])
    discipline = np.mean(off_centre < _NEAR_CENTRE * np.median(np.diff(comb.centres)))
    if discipline < _DISCIPLINE or not 2 <= len(centres) <= MAX_LANES:
        raise NoMotorwayError("the traffic does not keep to two or more lanes, 2.6 to 5 m wide")
    markings = markings_around(centres)
    first, after = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2).T
    stretches = STATION * np.column_stack([first - 1, after])
    stretches = stretches[np.ptp(stretches, axis=1) >= SHORTEST_STRETCH]
    return Road(line, comb.shift + markings[0], markings - markings[0], stretches)


def _require_vehicles(count: int) -> None:
    if count < _FEWEST_VEHICLES:
        raise NoMotorwayError(
            f"too few vehicles to find lanes: {count} go the same way, and it takes "
            f"{_FEWEST_VEHICLES}"
        )


def _follows(line: CentreLine, path: Flow) -> Array:
    lon, lat = line.locate(path.points)
    return (np.abs(lat) < _WIDEST) & ((path.headings / line.heading(lon)).real > _ALONG)


def _passes(line: CentreLine, path: Flow) -> Array:
    lon, lat = line.locate(path.points[_follows(line, path)])
    if len(lon) < 2:
        return np.full(len(line.stations), np.nan)
    return np.interp(line.stations, np.maximum.accumulate(lon), lat, np.nan, np.nan)


def _require_motorway(roads: list[Road], paths: list[Flow]) -> None:
    along, turning = 0, 0
    for path in paths:
        bearings = np.array([road.bearings(path) for road in roads])
        along += (following := (bearings > _ALONG).any(axis=0).sum())
        turning += bool(following and (np.abs(bearings) < 0.7).any())
    if (share := along / sum(len(path.points) for path in paths)) < _ON_CARRIAGEWAYS:
        raise NoMotorwayError(
            f"only {share:.0%} of the traffic runs along one road, as at a junction or a car park"
        )
    if turning > _TURNING * len(paths):
        raise NoMotorwayError(f"{turning} of {len(paths)} vehicles turn, as at a junction")


def _check_sides(road: Road, other: Road) -> None:
    stations = other.line.stations
    lon, lat = road.line.locate(other.line.point(stations, np.zeros(len(stations))))
    near = (np.abs(lat) < 2 * _WIDEST) & (lon > 0) & (lon < road.line.stations[-1])
    cosines = (other.line.heading(stations) / road.line.heading(lon)).real[near]
    if near.any() and np.median(np.abs(cosines)) < _ALONG:
        raise NoMotorwayError("two roads cross, as at a junction")
    if near.any() and np.median(lat[near]) < 0 and np.median(cosines) < 0:
        warnings.warn(
            "oncoming traffic is on the right, so the fast lane will be too. If y points the "
            "other way, or traffic keeps left, convert again with --y-down switched",
            stacklevel=2,
        )
