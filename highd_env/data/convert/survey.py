"""Finding a motorway's carriageways in its traffic, with no map."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.centre_line import (
    STATION,
    CentreLine,
    Flow,
    distances_along,
    trace,
    unit,
)
from highd_env.data.convert.lanes import Comb, fit_comb, markings_around, through_lanes
from highd_env.data.indices import LAT, LON, V_LAT, V_LON, runs_of
from highd_env.data.recording import MAX_LANES
from highd_env.errors import DataError
from highd_env.support.arrays import Array

SHORTEST_STRETCH = 80.0  # m
_FEWEST_VEHICLES = 10  # of a carriageway
_FEWEST_PASSES = 4  # at its median station
_PATH_STEP = 4.0  # m
_STANDING = 1.0  # m/s, below which a heading is noise
_VERGE = 1.0  # m beyond the markings that count as road
_WIDEST = 25.0  # m from the centre line
_ALONG = np.cos(np.radians(30))  # the least cosine of a path that runs along the road
_ACROSS = 0.7  # the largest cosine of one that turns off it
_ON_CARRIAGEWAYS = 0.7  # the least share of the distance driven
_MOST_TURNING = 0.1  # share of the vehicles
_NEAR_CENTRE = 0.2  # lane widths
_DISCIPLINE = 0.7  # the least share of the passes that are so near a lane's centre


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
        """Return the lon and lat of points x + iy."""
        lon, lat = self.line.locate(points)
        return lon, lat - np.interp(lon, self.line.stations, self.right_edge)

    def bearings(self, path: Flow) -> Array:
        """Return the cosine of the path's angle to the road at each point, or NaN off the road."""
        lon, lat = self.locate(path.points)
        is_inside = (lat > -_VERGE) & (lat < self.markings[-1] + _VERGE)
        is_inside &= (lon > -STATION) & (lon < self.line.stations[-1] + STATION)
        cosines = (path.headings / self.line.heading(lon)).real
        cosines[path.headings == 0] = 1  # a standing vehicle is taken to point along the road
        return np.where(is_inside, cosines, np.nan)

    def share_of(self, path: Flow) -> float:
        """Return how much of a path runs along this road."""
        return float(np.mean(self.bearings(path) > _ALONG))

    def offset_of_oncoming(self, other: "Road") -> float | None:
        """Return how far to the left the other road is (m), if it is near and runs against this."""
        offsets, cosines = _where_near(self, other)
        if len(offsets) and np.median(cosines) < 0:
            return float(np.median(offsets))
        return None


def path_of(states: Array) -> Flow:
    """Thin (frames, 6) states in x and y to a point every few metres. Standing has heading 0."""
    points = states[:, LON] + 1j * states[:, LAT]
    velocity = states[:, V_LON] + 1j * states[:, V_LAT]
    driven = distances_along(points)
    _, first_of_each_step = np.unique(driven // _PATH_STEP, return_index=True)
    kept = np.union1d(first_of_each_step, len(points) - 1)
    is_moving = np.abs(velocity[kept]) > _STANDING
    return Flow(points[kept], np.where(is_moving, unit(velocity[kept]), 0))


def find_roads(paths: list[Flow], skipped: Counter[str]) -> list[Road]:
    """Return one or two carriageways. The one that runs more towards -x is first, as in highD."""
    roads = [_find_road(paths)]
    if rest := [path for path in paths if not _follows(roads[0].line, path).any()]:
        try:
            roads.append(_find_road(rest))
        except NoMotorwayError as error:
            if len(rest) >= _FEWEST_VEHICLES:
                skipped[f"second carriageway ({error})"] += 1
    _require_motorway(roads, paths)
    if len(roads) == 2:
        _require_no_crossing(*roads)
    if not any(len(road.stretches) for road in roads):
        raise NoMotorwayError(f"the lanes never stay the same for {SHORTEST_STRETCH:g} m")
    return sorted(roads, key=lambda road: road.line.heading(road.line.stations).real.mean())


def _find_road(paths: list[Flow]) -> Road:
    """Return the carriageway that has the most traffic."""
    _require_vehicles(len(paths))
    line = _centre_line(paths)
    passes = np.array([_passes(line, path) for path in paths])
    passes = passes[np.isfinite(passes).any(axis=1)]
    _require_vehicles(len(passes))
    if np.median(np.isfinite(passes).sum(axis=0)) < _FEWEST_PASSES:
        raise NoMotorwayError(
            f"too few vehicles to find lanes: most places see fewer than {_FEWEST_PASSES}"
        )
    comb = fit_comb(passes)
    centres, is_steady = through_lanes(passes, comb)
    if _lane_discipline(passes, comb) < _DISCIPLINE or not 2 <= len(centres) <= MAX_LANES:
        raise NoMotorwayError("the traffic does not keep to two or more lanes, 2.6 to 5 m wide")
    markings = markings_around(centres)
    # A stretch reaches to the unsteady station on either side.
    first, after = runs_of(is_steady).T
    stretches = STATION * np.column_stack([first - 1, after])
    stretches = stretches[np.ptp(stretches, axis=1) >= SHORTEST_STRETCH]
    return Road(line, comb.shift + markings[0], markings - markings[0], stretches)


def _centre_line(paths: list[Flow]) -> CentreLine:
    points = np.concatenate([path.points for path in paths])
    headings = np.concatenate([path.headings for path in paths])
    is_moving = headings != 0
    if not is_moving.any():
        raise NoMotorwayError("the vehicles stand, as in a car park")
    traced = trace(Flow(points[is_moving], headings[is_moving]))
    if len(traced) * STATION < SHORTEST_STRETCH:
        raise NoMotorwayError(f"the traffic follows no road for {SHORTEST_STRETCH:g} m")
    return CentreLine(traced)


def _lane_discipline(passes: Array, comb: Comb) -> float:
    """Return the share of the passes that are near the centre of a lane."""
    _, offsets = comb.lanes_of(passes)
    lane_width = np.median(np.diff(comb.centres))
    return float(np.mean(np.abs(offsets[np.isfinite(passes)]) < _NEAR_CENTRE * lane_width))


def _require_vehicles(count: int) -> None:
    if count < _FEWEST_VEHICLES:
        raise NoMotorwayError(
            f"too few vehicles to find lanes: {count} go the same way, and it takes "
            f"{_FEWEST_VEHICLES}"
        )


def _follows(line: CentreLine, path: Flow) -> Array:
    """Return whether each point of a path is near the line, and heads along it."""
    lon, lat = line.locate(path.points)
    cosines = (path.headings / line.heading(lon)).real
    return (np.abs(lat) < _WIDEST) & (cosines > _ALONG)


def _passes(line: CentreLine, path: Flow) -> Array:
    """Return (stations,) how far to the left of the line a path passes each, or NaN."""
    lon, lat = line.locate(path.points[_follows(line, path)])
    if len(lon) < 2:
        return np.full(len(line.stations), np.nan)
    return np.interp(line.stations, np.maximum.accumulate(lon), lat, left=np.nan, right=np.nan)


def _require_motorway(roads: list[Road], paths: list[Flow]) -> None:
    points_along = 0
    turning = 0
    for path in paths:
        bearings = np.array([road.bearings(path) for road in roads])
        is_along = (bearings > _ALONG).any(axis=0)
        points_along += is_along.sum()
        if is_along.any() and (np.abs(bearings) < _ACROSS).any():
            turning += 1
    share = points_along / sum(len(path.points) for path in paths)
    if share < _ON_CARRIAGEWAYS:
        raise NoMotorwayError(
            f"only {share:.0%} of the traffic runs along one road, as at a junction or a car park"
        )
    if turning > _MOST_TURNING * len(paths):
        raise NoMotorwayError(f"{turning} of {len(paths)} vehicles turn, as at a junction")


def _require_no_crossing(road: Road, other: Road) -> None:
    _, cosines = _where_near(road, other)
    if len(cosines) and np.median(np.abs(cosines)) < _ALONG:
        raise NoMotorwayError("two roads cross, as at a junction")


def _where_near(road: Road, other: Road) -> tuple[Array, Array]:
    """Return the other road's offset to the left (m) and its angle's cosine, where it is near."""
    stations = other.line.stations
    lon, lat = road.line.locate(other.line.point(stations, np.zeros(len(stations))))
    is_near = (np.abs(lat) < 2 * _WIDEST) & (lon > 0) & (lon < road.line.stations[-1])
    cosines = (other.line.heading(stations) / road.line.heading(lon)).real
    return lat[is_near], cosines[is_near]
