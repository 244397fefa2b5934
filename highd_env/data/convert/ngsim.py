"""``highd convert ngsim``: one recording in highD's format for each site and period."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from highd_env.data.convert.lanes import markings_around
from highd_env.data.convert.ngsim_rows import UNKNOWN_SITE, NgsimSample, spool
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.tracks import (
    FOOT,
    PAUSE,
    Sample,
    Smoothing,
    Track,
    drives_forwards,
    in_order,
    split_tracks,
)
from highd_env.data.indices import LAT, LON
from highd_env.data.recording import Carriageway, Vehicle
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar
from highd_env.support.records import Records


class _Site(NamedTuple):
    location: int  # its locationId
    # The lanes that run the whole section. Higher numbers are ramps and the auxiliary lane, which
    # carry traffic but are not road for the ego.
    lanes: int


_SITES = {"i-80": _Site(80, 6), "us-101": _Site(101, 5), UNKNOWN_SITE: _Site(100, 6)}
_SPEED_LIMIT = 29.06  # m/s, 65 mph
_LANE_WIDTH = 12 * FOOT  # m
_NARROWEST_LANE = 2.0  # m
_TRUCK = 3  # as v_Class
_VEHICLE = ("id", "length", "width")  # ids are reused, even at the same time
_LONGEST_GAP = 1.5  # s: after a longer one, an id belongs to a new track
_SMOOTHING = Smoothing(along=0.4, across=0.7, order=2)

# Telling periods apart by their ids.
_RECENT = 21  # vehicles whose median id is the level to which a period has counted
_STRAY = 200  # ids further from that level say nothing about their period
_LOW_SHARE = 0.25  # of the level, below which an id may be low
_LOW_BY = 100  # ids by which a low one must also be below the level
_SOON = 10.0  # s
_CONFIRMING = 3  # low ids that soon follow each other start a period
_OVERTAKEN = 10  # vehicles in a row that enter other periods, over more than _SOON, close one


def convert_ngsim(files: Sequence[Path], out: Path) -> Report:
    """Write the motorway traffic in NGSIM's files as recordings."""

    def read(skipped: Counter[str]) -> Iterator[Period]:
        with tempfile.TemporaryDirectory() as scratch:
            for file in files:
                spool(file, Path(scratch), skipped)
            blame = f"{', '.join(map(str, files))}, column Global_Time or Vehicle_ID"
            for site_file in sorted(Path(scratch).iterdir()):
                yield from _periods_of_site(site_file, blame, skipped)

    return convert(files, read, out)


def _periods_of_site(file: Path, blame: str, skipped: Counter[str]) -> Iterator[Period]:
    """Yield the periods in a scratch file, which is named after its site."""
    site = _SITES[file.name]
    samples = cast(Records[Sample], np.fromfile(file, NgsimSample.dtype))  # it has those fields too
    samples = in_order(samples, _VEHICLE, blame, skipped)
    tracks = split_tracks(samples, _VEHICLE, _LONGEST_GAP, skipped)
    for period in _split_periods(tracks):
        if road := _carriageway(period, site.lanes, skipped):
            yield Period(file.name, site.location, _SPEED_LIMIT, [(road,)])


def _split_periods(tracks: list[Track]) -> list[list[Track]]:
    """Group tracks by the period that they were numbered in.

    NGSIM's periods follow each other without a pause, and overlap: one's last vehicles are still
    on the road when the next one's first enter. Each numbers its vehicles from the start again,
    roughly in the order of entry, but with strays far above and below. So one id alone neither
    starts a period nor revives one that has stopped taking vehicles.
    """
    tracks = sorted(tracks, key=lambda track: (track.start, track.samples["id"][0]))
    ids = np.array([track.samples["id"][0] for track in tracks])
    starts = np.array([track.start for track in tracks])
    periods: list[list[int]] = []  # the indices of each one's tracks
    ends: list[float] = []  # s: when the last vehicle of each has left
    for index, track in enumerate(tracks):
        levels = {}  # of the periods that still take vehicles
        for number, period in enumerate(periods):
            latest = period[-1]
            is_overtaken = index - latest > _OVERTAKEN and track.start - starts[latest] > _SOON
            if track.start < ends[number] + PAUSE and not is_overtaken:
                levels[number] = float(np.median(ids[period[-_RECENT:]]))
        coming = ids[index : np.searchsorted(starts, track.start + _SOON)]
        fits_none = all(
            len(periods[number]) >= _RECENT and _starts_again(coming, level)
            for number, level in levels.items()
        )
        if fits_none:
            periods.append([index])
            ends.append(track.end)
        else:
            chosen = _nearest_period(ids[index], levels)
            periods[chosen].append(index)
            ends[chosen] = max(ends[chosen], track.end)
    return [[tracks[index] for index in period] for period in periods]


def _starts_again(coming: Array, level: float) -> bool:
    """Return whether the first of these ids is far below the ``level``, and not alone in that."""
    is_low = (coming < _LOW_SHARE * level) & (coming < level - _LOW_BY)
    return bool(is_low[0] and is_low.sum() >= _CONFIRMING)


def _nearest_period(vehicle_id: int, levels: dict[int, float]) -> int:
    """Return the period whose level is nearest to an id. A stray id goes to the newest period."""
    nearest = min(levels, key=lambda number: abs(vehicle_id - levels[number]))
    if abs(vehicle_id - levels[nearest]) > _STRAY:
        return max(levels)
    return nearest


def _carriageway(period: list[Track], lanes: int, skipped: Counter[str]) -> Carriageway | None:
    """Return the period's traffic in the road frame, or None if none of it is usable."""
    markings = _markings(np.concatenate([track.samples for track in period]), lanes)
    if markings is None:
        skipped["tracks of a period whose lanes cannot be located"] += len(period)
        return None
    vehicles: list[Vehicle] = []
    origin = period[0].start
    with progress_bar("Smoothing", len(period)) as advance:
        for track in period:
            first_frame, states = track.smoothed(origin, _SMOOTHING)
            states[:, LON] -= track.length / 2  # from the front to the centre
            states[:, LAT] -= markings[0]
            advance(1)
            if not drives_forwards(states):
                skipped["tracks that jump about or run backwards"] += 1
                continue
            number = len(vehicles) + 1
            samples = cast(Records[NgsimSample], track.samples)
            truck = samples["kind"][0] == _TRUCK
            vehicles.append(Vehicle(number, first_frame, track.length, track.width, truck, states))
    if not vehicles:
        return None
    return Carriageway.from_vehicles(markings - markings[0], vehicles)


def _markings(samples: Array, lanes: int) -> Array | None:
    """Return rising positions (m, left of the left edge), half-way between the lanes' traffic."""
    used = [lane for lane in range(1, lanes + 1) if (samples["lane"] == lane).any()]
    if not used:
        return None
    medians = [np.median(samples["y"][samples["lane"] == lane]) for lane in used]
    from_the_left = np.interp(np.arange(used[0], used[-1] + 1), used, medians)
    centres = from_the_left[::-1]
    widths = np.diff(centres)
    if (widths < _NARROWEST_LANE).any():
        return None
    return markings_around(centres, np.median(widths) if len(widths) else _LANE_WIDTH)
