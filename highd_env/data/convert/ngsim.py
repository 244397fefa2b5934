"""``highd convert ngsim``: one recording in highD's format for each site and period."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from highd_env.arrays import Array
from highd_env.data.convert.lanes import markings_around
from highd_env.data.convert.ngsim_rows import NGSIM_SAMPLE, spool
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.tracks import (
    Smoothing,
    Track,
    drives_forwards,
    in_order,
    split_tracks,
)
from highd_env.data.recording import Carriageway, Vehicle
from highd_env.progress import progress_bar

# Each site's locationId, and its lanes that run the whole section. Higher numbers are ramps and
# the auxiliary lane, which carry traffic but are not road for the ego.
_SITES = {"i-80": (80, 6), "us-101": (101, 5), "ngsim": (100, 6)}
_SPEED_LIMIT = 29.06  # m/s, 65 mph
_TRUCK = 3
_VEHICLE = ("id", "length", "width")  # ids are reused, even at the same time
_LONGEST_GAP = 1.5  # s: after a longer one, an id belongs to a new track
_SMOOTHING = Smoothing(along=0.4, across=0.7, order=2)


def convert_ngsim(files: Sequence[Path], out: Path) -> Report:
    def read(skipped: Counter[str]) -> Iterator[Period]:
        with tempfile.TemporaryDirectory() as scratch:
            for file in files:
                spool(file, Path(scratch), skipped)
            blame = f"{', '.join(map(str, files))}, column Global_Time or Vehicle_ID"
            for site in sorted(Path(scratch).iterdir()):
                location, lanes = _SITES[site.name]
                samples = in_order(np.fromfile(site, NGSIM_SAMPLE), _VEHICLE, blame, skipped)
                for tracks in _split_periods(
                    split_tracks(samples, _VEHICLE, _LONGEST_GAP, skipped)
                ):
                    if road := _carriageway(tracks, lanes, skipped):
                        yield Period(site.name, location, _SPEED_LIMIT, [(road,)])

    return convert(files, read, out)


def _split_periods(tracks):
    return [tracks]


def _carriageway(period: list[Track], lanes: int, skipped: Counter[str]) -> Carriageway | None:
    markings = _markings(np.concatenate([track.samples for track in period]), lanes)
    if markings is None:
        skipped["tracks of a period whose lanes cannot be located"] += len(period)
        return None
    vehicles, origin = list[Vehicle](), period[0].start
    with progress_bar("Smoothing", len(period)) as advance:
        for track in period:
            first_frame, states = track.smoothed(origin, _SMOOTHING)
            length, width = track.size
            states -= [length / 2, 0, 0, markings[0], 0, 0]
            advance(1)
            if not drives_forwards(states):
                skipped["tracks that jump about or run backwards"] += 1
                continue
            truck = track.samples["kind"][0] == _TRUCK
            vehicles.append(Vehicle(len(vehicles) + 1, first_frame, length, width, truck, states))
    return Carriageway.from_vehicles(markings - markings[0], vehicles) if vehicles else None


def _markings(samples: Array, lanes: int) -> Array | None:
    """Rising positions (m, left of the left edge), half-way between where the lanes' traffic is."""
    used = [lane for lane in range(1, lanes + 1) if (samples["lane"] == lane).any()]
    if not used:
        return None
    seen = [np.median(samples["y"][samples["lane"] == lane]) for lane in used]
    centres = np.interp(np.arange(used[0], used[-1] + 1), used, seen)[::-1]
    return None if (np.diff(centres) < 2).any() else markings_around(centres)
