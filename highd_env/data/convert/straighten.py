"""From tracks in world coordinates to sections of straight road."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.survey import Road, find_roads, path_of
from highd_env.data.convert.tracks import Smoothing, Track, drives_forwards
from highd_env.data.recording import Carriageway, Vehicle
from highd_env.support.arrays import Array

SMOOTHING = Smoothing(along=0.5, across=0.35, order=3)
_TRUCK_LENGTH = 7.5  # m
_ON_ROAD = 0.1  # the least share of a track that runs along its carriageway
_BESIDE = 8.0  # m beyond the markings, to which a vehicle is followed
_NEARLY_WHOLE = 0.9  # of a section


class Straightened(NamedTuple):
    """A carriageway, its vehicles in the road frame, and (n, 2) where its sections are (m)."""

    road: Road
    vehicles: list[Vehicle]
    sections: Array


def straighten(
    tracks: list[Track], origin: float, ahead: float, section: float, skipped: Counter[str]
) -> list[Straightened]:
    """Find the carriageways, and put each track on its own.

    Args:
        origin: the time of frame 1 (s).
        ahead: how far ahead of a vehicle's centre its samples are, in vehicle lengths.
        section: the length of a section (m), which may be infinite.
    """
    paths = [path_of(track.smoothed(origin, SMOOTHING)[1]) for track in tracks]
    roads = find_roads(paths, skipped)
    traffic: list[list[Vehicle]] = [[] for _ in roads]
    for track, path in zip(tracks, paths, strict=True):
        shares = [road.share_of(path) for road in roads]
        if max(shares) < _ON_ROAD:
            skipped["tracks beside or across the carriageways"] += 1
            continue
        own = int(np.argmax(shares))
        vehicle = _on_road(track, roads[own], origin, ahead)
        if drives_forwards(vehicle.states):
            traffic[own].append(vehicle)
        else:
            skipped["tracks that jump about or run backwards"] += 1

    ids, found = itertools.count(1), []
    for road, vehicles in zip(roads, traffic, strict=True):
        vehicles.sort(key=lambda vehicle: _frame_at(vehicle, road.line.stations.mean()))
        vehicles = [vehicle._replace(id=next(ids)) for vehicle in vehicles]
        found.append(Straightened(road, vehicles, _sections(road, section, skipped)))
    return found


def cut(found: list[Straightened], frames: float) -> list[tuple[Carriageway, ...]]:
    """The traffic of frames 1 to ``frames`` in each section, paired with that across the median."""
    sides: list[list[Carriageway]] = []
    for road, vehicles, sections in found:
        sides.append([])
        for bounds in sections:
            parts = (_within(vehicle, bounds, road.markings[-1], frames) for vehicle in vehicles)
            if seen := [part for part in parts if part is not None]:
                sides[-1].append(Carriageway.from_vehicles(road.markings, seen))
    sides[0].reverse()  # the upper carriageway runs the other way
    return [tuple(filter(None, pair)) for pair in itertools.zip_longest(*sides)]


def _on_road(track: Track, road: Road, origin: float, ahead: float) -> Vehicle:
    length, width = track.size
    samples = track.samples.copy()
    samples["x"], samples["y"] = road.locate(samples["x"] + 1j * samples["y"])
    samples["x"] -= ahead * length
    first_frame, states = Track(samples).smoothed(origin, SMOOTHING)
    return Vehicle(0, first_frame, length, width, length >= _TRUCK_LENGTH, states)


def _frame_at(vehicle: Vehicle, lon: float) -> float:
    """When a vehicle passes ``lon``, or would have at its mean speed."""
    positions = vehicle.states[:, 0]
    nearest = int(np.abs(positions - lon).argmin())
    per_frame = max(np.diff(positions).mean(), 0.04)
    return float(vehicle.first_frame + nearest + (lon - positions[nearest]) / per_frame)


def _sections(road: Road, section: float, skipped: Counter[str]) -> Array:
    sections = []
    for begin, end in road.stretches:
        size = min(section, end - begin)
        count = math.floor((end - begin) / size + 1 - _NEARLY_WHOLE)
        begin += max(end - begin - count * size, 0) / 2  # tracks are at their worst at the ends
        sections += [(begin + n * size, min(begin + (n + 1) * size, end)) for n in range(count)]
    bounds = np.reshape(sections, (-1, 2))
    whole, steady = road.line.stations[-1], np.ptp(road.stretches, axis=1).sum()
    skipped["m of carriageway with a ramp, other lanes or too little traffic"] += round(
        max(whole - steady, 0)
    )
    skipped["m of carriageway left over beside whole sections"] += round(
        steady - np.ptp(bounds, axis=1).sum()
    )
    return bounds


def _within(vehicle: Vehicle, bounds: Array, width: float, frames: float) -> Vehicle | None:
    lon, lat = vehicle.states[:, 0], vehicle.states[:, 3]
    frame = vehicle.first_frame + np.arange(len(lon))
    inside = (lon >= bounds[0]) & (lon < bounds[1]) & (frame >= 1) & (frame <= frames)
    inside &= (lat > -_BESIDE) & (lat < width + _BESIDE)
    if not len(at := np.flatnonzero(inside)):
        return None
    return vehicle._replace(first_frame=frame[at[0]], states=vehicle.states[at[0] : at[-1] + 1])
