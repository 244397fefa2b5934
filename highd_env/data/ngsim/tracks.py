"""From a site's samples to periods of smooth tracks at highD's frame rate."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_smoothing_spline

from highd_env.arrays import Array
from highd_env.data.recording import FRAME_RATE

FOOT = 0.3048  # m
_LONGEST_GAP = 1500  # ms: after a longer one, an id belongs to a new track
_FASTEST = 60.0  # m/s: so does one that would have to move faster than this, by more than
_JUMP = 10.0  # m
_SHORTEST = 5  # samples
_PAUSE = 60_000  # ms without any vehicle, which ends a period
_SMOOTHING = {"y": 0.4, "x": 0.7}  # s: how wide the splines' windows are, along and across


class Track(NamedTuple):
    """One vehicle's ``SAMPLE`` records, by time."""

    samples: Array

    @property
    def start(self) -> int:
        return int(self.samples["time"][0])

    @property
    def end(self) -> int:
        return int(self.samples["time"][-1])

    def smoothed(self, origin: int) -> tuple[int, Array]:
        """The first frame after ``origin`` (ms), and (frames, 6) states of the front's centre.

        ``lat`` points left from the road's left edge, so it is negative on the road.
        """
        time = (self.samples["time"] - origin) / 1000
        frames = np.arange(np.ceil(time[0] * FRAME_RATE - 1e-6), time[-1] * FRAME_RATE + 1e-6)
        columns = []
        for axis, sign in ("y", FOOT), ("x", -FOOT):
            # Scaled by the sampling rate, so that thinned data is smoothed as much as the original.
            stiffness = _SMOOTHING[axis] ** 4 / np.median(np.diff(time))
            spline = make_smoothing_spline(
                time, sign * self.samples[axis].astype(float), lam=stiffness
            )
            columns += [spline(frames / FRAME_RATE, order) for order in range(3)]
        return int(frames[0]) + 1, np.column_stack(columns)


def split_tracks(samples: Array, skipped: Counter[str]) -> list[Track]:
    """Ids are reused, even at the same time, so a track is also told by its vehicle's size."""
    samples = samples[np.lexsort([samples[name] for name in ("time", "width", "length", "id")])]

    def same_vehicle() -> Array:
        return np.all([np.diff(samples[name]) == 0 for name in ("id", "length", "width")], axis=0)

    repeated = np.append(False, same_vehicle() & (np.diff(samples["time"]) == 0))
    skipped["rows that repeat a vehicle and a time"] += repeated.sum()
    samples = samples[~repeated]
    elapsed = np.diff(samples["time"])
    moved = FOOT * np.hypot(np.diff(samples["x"]), np.diff(samples["y"]))
    continues = (
        same_vehicle() & (elapsed <= _LONGEST_GAP) & (moved < _JUMP + _FASTEST * elapsed / 1000)
    )
    tracks = [Track(piece) for piece in np.split(samples, np.flatnonzero(~continues) + 1)]
    usable = [t for t in tracks if len(t.samples) >= _SHORTEST and t.end - t.start >= 400]
    skipped[f"tracks of fewer than {_SHORTEST} samples"] += len(tracks) - len(usable)
    return usable


def split_periods(tracks: list[Track]) -> list[list[Track]]:
    """Group tracks by the period that they were numbered in.

    NGSIM's periods follow each other without a pause, and overlap: one's last vehicles are still
    on the road when the next one's first enter. But each numbers its vehicles from the start
    again, in the order of entry. So a track joins the period whose recent ids are nearest to its
    own, unless its id is far below all of theirs.
    """
    periods: list[list[Track]] = []
    ends: list[int] = []
    for track in sorted(tracks, key=lambda track: (track.start, track.samples["id"][0])):
        own, distances = track.samples["id"][0], {}
        for index, period in enumerate(periods):
            recent = np.median([other.samples["id"][0] for other in period[-21:]])
            restarted = len(period) >= 21 and own < recent / 4 and recent - own > 100
            if track.start < ends[index] + _PAUSE and not restarted:
                distances[index] = abs(own - recent)
        chosen = min(distances, key=distances.__getitem__, default=len(periods))
        if chosen == len(periods):
            periods.append([])
            ends.append(0)
        periods[chosen].append(track)
        ends[chosen] = max(ends[chosen], track.end)
    return periods
