"""From tracks in world coordinates to sections of straight road."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.survey import Road, find_roads, path_of
from highd_env.data.convert.tracks import Smoothing, Track, drives_forwards
from highd_env.data.indices import LAT, LON
from highd_env.data.recording import FRAME_TIME, Carriageway, Vehicle
from highd_env.support.arrays import Array

SMOOTHING = Smoothing(along=0.5, across=0.35, order=3)
_TRUCK_LENGTH = 7.5  # m
_ON_ROAD = 0.1  # the least share of a track that runs along its carriageway
_BESIDE = 8.0  # m beyond the markings, to which a vehicle is followed
_NEARLY_WHOLE = 0.9  # of a section
_CRAWLING = 1.0  # m/s at which a slower vehicle is taken to go on


class Straightened(NamedTuple):
    """A carriageway and its traffic, in the road frame."""

    road: Road
    tracks: list[Track]  # as they were sampled, with lon as x and lat as y
    vehicles: list[Vehicle]  # smoothed, and numbered in the order in which they pass
    sections: Array  # (n, 2) m: where each begins and ends


def straighten(
    tracks: list[Track], origin: float, ahead: float, section: float, skipped: Counter[str]
) -> list[Straightened]:
    """Find the carriageways, and put each track on its own.

    Args:
        origin: The time of frame 1 (s).
        ahead: How far ahead of a vehicle's centre its samples are, in vehicle lengths.
        section: The length of a section (m), which may be infinite.
    """
    paths = []
    for track in tracks:
        _, states = track.smoothed(origin, SMOOTHING)
        paths.append(path_of(states))
    roads = find_roads(paths, skipped)

    located: list[list[Track]] = [[] for _ in roads]
    traffic: list[list[Vehicle]] = [[] for _ in roads]
    for track, path in zip(tracks, paths, strict=True):
        shares = [road.share_of(path) for road in roads]
        if max(shares) < _ON_ROAD:
            skipped["tracks beside or across the carriageways"] += 1
            continue
        own = int(np.argmax(shares))
        on_road = _in_road_frame(track, roads[own], ahead)
        vehicle = _vehicle_of(on_road, origin)
        if drives_forwards(vehicle.states):
            located[own].append(on_road)
            traffic[own].append(vehicle)
        else:
            skipped["tracks that jump about or run backwards"] += 1

    ids = itertools.count(1)
    found = []
    for road, own_tracks, vehicles in zip(roads, located, traffic, strict=True):
        vehicles.sort(key=lambda vehicle: _frame_at(vehicle, road.line.stations.mean()))
        numbered = [vehicle._replace(id=next(ids)) for vehicle in vehicles]
        found.append(Straightened(road, own_tracks, numbered, _sections(road, section, skipped)))
    return found


def cut(found: list[Straightened], frames: int) -> list[tuple[Carriageway, ...]]:
    """Return frames 1 to ``frames`` of each section, paired with those across the median."""
    sides = [_cut_side(side, frames) for side in found]
    sides[0].reverse()  # the upper carriageway runs the other way
    sections = []
    for pair in itertools.zip_longest(*sides):
        sections.append(tuple(road for road in pair if road is not None))
    return sections


def _cut_side(side: Straightened, frames: int) -> list[Carriageway]:
    """Return those sections of one carriageway that have traffic."""
    markings = side.road.markings
    sections = []
    for bounds in side.sections:
        parts = [_within(vehicle, bounds, markings[-1], frames) for vehicle in side.vehicles]
        if seen := [part for part in parts if part is not None]:
            sections.append(Carriageway.from_vehicles(markings, seen))
    return sections


def _in_road_frame(track: Track, road: Road, ahead: float) -> Track:
    """Return the track of the vehicle's centre, with lon as x and lat as y."""
    samples = track.samples.copy()
    lon, lat = road.locate(samples["x"] + 1j * samples["y"])
    samples["x"] = lon - ahead * track.length
    samples["y"] = lat
    return Track(samples)


def _vehicle_of(track: Track, origin: float) -> Vehicle:
    """Return the smoothed vehicle, still without an id."""
    first_frame, states = track.smoothed(origin, SMOOTHING)
    truck = track.length >= _TRUCK_LENGTH
    return Vehicle(0, first_frame, track.length, track.width, truck, states)


def _frame_at(vehicle: Vehicle, lon: float) -> float:
    """Return when a vehicle passes ``lon``, or would have at its mean speed."""
    positions = vehicle.states[:, LON]
    nearest = int(np.abs(positions - lon).argmin())
    per_frame = max(np.diff(positions).mean(), _CRAWLING * FRAME_TIME)
    return float(vehicle.first_frame + nearest + (lon - positions[nearest]) / per_frame)


def _sections(road: Road, section: float, skipped: Counter[str]) -> Array:
    """Return (n, 2) the bounds of as many sections as fit into the road's stretches."""
    sections = []
    for begin, end in road.stretches:
        size = min(section, end - begin)
        count = math.floor((end - begin) / size + 1 - _NEARLY_WHOLE)
        # Centred, since tracks are at their worst at the ends.
        begin += max(end - begin - count * size, 0) / 2
        for index in range(count):
            sections.append((begin + index * size, min(begin + (index + 1) * size, end)))
    bounds = np.reshape(sections, (-1, 2))
    steady = np.ptp(road.stretches, axis=1).sum()
    unsteady = max(road.line.stations[-1] - steady, 0)
    left_over = steady - np.ptp(bounds, axis=1).sum()
    skipped["m of carriageway with a ramp, other lanes or too little traffic"] += round(unsteady)
    skipped["m of carriageway left over beside whole sections"] += round(left_over)
    return bounds


def _within(vehicle: Vehicle, bounds: Array, road_width: float, frames: int) -> Vehicle | None:
    """Return the part of a track that is in a section, or None if there is none."""
    lon = vehicle.states[:, LON]
    lat = vehicle.states[:, LAT]
    frame = vehicle.first_frame + np.arange(len(lon))
    is_inside = (frame >= 1) & (frame <= frames)
    is_inside &= (lon >= bounds[0]) & (lon < bounds[1])
    is_inside &= (lat > -_BESIDE) & (lat < road_width + _BESIDE)
    if not is_inside.any():
        return None
    first, last = np.flatnonzero(is_inside)[[0, -1]]
    return vehicle._replace(first_frame=frame[first], states=vehicle.states[first : last + 1])
