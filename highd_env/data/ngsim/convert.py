"""``highd convert ngsim``: one recording in highD's format for each site and period."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from highd_env.arrays import Array
from highd_env.data.ngsim.rows import SAMPLE, spool
from highd_env.data.ngsim.tracks import FOOT, Track, split_periods, split_tracks
from highd_env.data.recording import FRAME_RATE, Carriageway, Recording, Vehicle
from highd_env.data.writer import require_no_recordings, write_recording
from highd_env.errors import DataError, InputError
from highd_env.progress import progress_bar

# Each site's locationId, and its lanes that run the whole section. Higher numbers are ramps and
# the auxiliary lane, which carry traffic but are not road for the ego.
_SITES = {"i-80": (80, 6), "us-101": (101, 5), "ngsim": (100, 6)}
_SPEED_LIMIT = 29.06  # m/s, 65 mph
_LANE_WIDTH = 12 * FOOT
_TRUCK = 3


def convert_ngsim(files: Sequence[Path], out: Path) -> tuple[list[str], Counter[str]]:
    """Returns a line about each recording written, and how much was skipped for each reason."""
    require_no_recordings(out)
    if any(out.resolve() == file.resolve().parent for file in files):
        raise InputError(f"out: {out} is the folder of the source files; choose a new one")
    written, skipped = list[str](), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        for file in files:
            spool(file, Path(scratch), skipped)
        for site in sorted(Path(scratch).iterdir()):
            for period in split_periods(split_tracks(np.fromfile(site, SAMPLE), skipped)):
                location, lanes = _SITES[site.name]
                road = _carriageway(period, lanes, skipped)
                if road is None:
                    continue
                number = len(written) + 1
                write_recording(Recording(number, location, _SPEED_LIMIT, (road,)), out)
                written.append(
                    f"{number:02d}: {site.name}, {(len(road.frame_start) - 2) / FRAME_RATE:.0f} s, "
                    f"{road.lanes} lanes, {len(road.tracks):,} vehicles"
                )
    if not written:
        reasons = "; ".join(f"skipped {count:,} {why}" for why, count in (+skipped).items())
        raise DataError(f"{', '.join(map(str, files))}: no motorway traffic found. {reasons}")
    return written, +skipped


def _carriageway(period: list[Track], lanes: int, skipped: Counter[str]) -> Carriageway | None:
    markings = _markings(np.concatenate([track.samples for track in period]), lanes)
    if markings is None:
        skipped["tracks of a period whose lanes cannot be located"] += len(period)
        return None
    vehicles, origin = list[Vehicle](), period[0].start
    with progress_bar("Smoothing", len(period)) as advance:
        for track in period:
            first_frame, states = track.smoothed(origin)
            length, width = (
                round(FOOT * float(track.samples[n][0]), 2) for n in ("length", "width")
            )
            states -= [length / 2, 0, 0, markings[0], 0, 0]
            advance(1)
            if np.abs(states[:, [1, 2, 4, 5]]).max() > 100 or states[-1, 0] < states[0, 0] - 10:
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
    seen = [-FOOT * np.median(samples["x"][samples["lane"] == lane]) for lane in used]
    centres = np.interp(np.arange(used[0], used[-1] + 1), used, seen)[::-1]
    widths = np.diff(centres)
    if (widths < 2).any():
        return None
    half = (np.median(widths) if len(widths) else _LANE_WIDTH) / 2
    return np.array([centres[0] - half, *(centres[:-1] + widths / 2), centres[-1] + half])
