"""``highd convert ngsim``: one recording in highD's format for each site and period."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from highd_env.data.convert.lanes import markings_around
from highd_env.data.convert.ngsim_rows import NGSIM_SAMPLE, spool
from highd_env.data.convert.pipeline import Period, Report, convert
from highd_env.data.convert.tracks import (
    FOOT,
    PAUSE,
    Smoothing,
    Track,
    drives_forwards,
    in_order,
    split_tracks,
)
from highd_env.data.recording import Carriageway, Vehicle
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar

# Each site's locationId, and its lanes that run the whole section. Higher numbers are ramps and
# the auxiliary lane, which carry traffic but are not road for the ego.
_SITES = {"i-80": (80, 6), "us-101": (101, 5), "ngsim": (100, 6)}
_SPEED_LIMIT = 29.06  # m/s, 65 mph
_LANE_WIDTH = 12 * FOOT
_TRUCK = 3
_VEHICLE = ("id", "length", "width")  # ids are reused, even at the same time
_LONGEST_GAP = 1.5  # s: after a longer one, an id belongs to a new track
_SMOOTHING = Smoothing(along=0.4, across=0.7, order=2)
_RECENT = 21  # vehicles whose median id shows how far a period has counted
_STRAY = 200  # ids further from that say nothing about their period
_SOON = 10.0  # s
_CONFIRMING = 3  # low ids that soon follow each other start a period
_OVERTAKEN = 10  # vehicles in a row that enter other periods, over more than _SOON, close one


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
    periods: list[list[int]] = []
    ends: list[float] = []
    for index, track in enumerate(tracks):
        recent = {
            number: np.median(ids[period[-_RECENT:]])
            for number, period in enumerate(periods)
            if track.start < ends[number] + PAUSE
            and (index - period[-1] <= _OVERTAKEN or track.start - starts[period[-1]] <= _SOON)
        }
        coming = ids[index : np.searchsorted(starts, track.start + _SOON)]
        restarts = all(
            len(periods[number]) >= _RECENT and _starts_again(coming, level)
            for number, level in recent.items()
        )
        if restarts:
            chosen = len(periods)
            periods.append([])
            ends.append(track.end)
        else:
            near = [n for n, level in recent.items() if abs(ids[index] - level) <= _STRAY]
            chosen = min(near, key=lambda n: abs(ids[index] - recent[n]), default=max(recent))
        periods[chosen].append(index)
        ends[chosen] = max(ends[chosen], track.end)
    return [[tracks[index] for index in period] for period in periods]


def _starts_again(coming: Array, level: float) -> bool:
    """Whether the first of these ids is far below the ``level`` so far, and not alone in that."""
    low = (coming < level / 4) & (coming < level - 100)
    return bool(low[0] and low.sum() >= _CONFIRMING)


def _carriageway(period: list[Track], lanes: int, skipped: Counter[str]) -> Carriageway | None:
    markings = _markings(np.concatenate([track.samples for track in period]), lanes)
    if markings is None:
        skipped["tracks of a period whose lanes cannot be located"] += len(period)
        return None
    vehicles, origin = list[Vehicle](), period[0].start
    with progress_bar("Smoothing", len(period)) as advance:
        for track in period:
            first_frame, states = track.smoothed(origin, _SMOOTHING)
            length, width = track.length, track.width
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
    if ((widths := np.diff(centres)) < 2).any():
        return None
    return markings_around(centres, np.median(widths) if len(widths) else _LANE_WIDTH)
