"""From samples to tracks, and from tracks to smooth states at highD's frame rate."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from highd_env.data.convert.smoothing import smooth
from highd_env.data.indices import A_LAT, A_LON, LON, V_LAT, V_LON
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.errors import DataError
from highd_env.support.arrays import Array
from highd_env.support.records import Float32, Record, Records

FOOT = 0.3048  # m
PAUSE = 60.0  # s without any vehicle, which ends a period
# An id starts a new track if it moves further than FASTEST allows, by more than JUMP.
FASTEST = 80.0  # m/s
JUMP = 10.0  # m
FRAME_TOLERANCE = 1e-3  # frames by which a rounded time may miss a frame
_TIME_TOLERANCE = 1e-3  # s
_FEWEST_SAMPLES = 3
_SHORTEST_TRACK = 0.4  # s
_WILDEST = 100.0  # m/s and m/s²
_MOST_REVERSING = 10.0  # m


class Sample(Record):
    """One vehicle at one time."""

    id: int  # the same for all samples of a vehicle, and perhaps reused later
    time: float  # s
    x: float  # m
    y: float  # m
    length: Float32  # m
    width: Float32  # m


class Smoothing(NamedTuple):
    """How to smooth a track."""

    along: float  # s: the window for x
    across: float  # s: the window for y
    order: int  # the derivative to keep small: 2 is acceleration, and 3 is jerk


class Track(NamedTuple):
    """One vehicle's samples, by time."""

    samples: Records[Sample]

    @property
    def start(self) -> float:
        return float(self.samples["time"][0])

    @property
    def end(self) -> float:
        return float(self.samples["time"][-1])

    @property
    def length(self) -> float:
        return round(float(np.median(self.samples["length"])), 2)

    @property
    def width(self) -> float:
        return round(float(np.median(self.samples["width"])), 2)

    @property
    def usable(self) -> bool:
        is_long_enough = self.end - self.start >= _SHORTEST_TRACK - _TIME_TOLERANCE
        return is_long_enough and len(self.samples) >= _FEWEST_SAMPLES

    def smoothed(self, origin: float, smoothing: Smoothing) -> tuple[int, Array]:
        """Return the first frame, and (frames, 6) states in x and y. ``origin`` (s) is frame 1."""
        places = (self.samples["time"] - origin) * FRAME_RATE
        first = int(np.ceil(places[0] - FRAME_TOLERANCE))
        last = int(np.floor(places[-1] + FRAME_TOLERANCE))
        # Weighted by the sampling step, so that thinned data is smoothed as much as the original.
        weight = float(np.median(np.diff(places)))
        # The differences need a spare frame at each end.
        places = places - first + 1
        count = last - first + 3
        columns = []
        for axis, window in (("x", smoothing.along), ("y", smoothing.across)):
            values = self.samples[axis].astype(float)
            position = smooth(places, values, count, window * FRAME_RATE, smoothing.order, weight)
            speed = (position[2:] - position[:-2]) / (2 * FRAME_TIME)
            acceleration = np.diff(position, 2) / FRAME_TIME**2
            columns += [position[1:-1], speed, acceleration]
        return first + 1, np.column_stack(columns)


def drives_forwards(states: Array) -> bool:
    """Return whether (frames, 6) states in the road frame can be a vehicle's."""
    is_smooth = np.abs(states[:, [V_LON, A_LON, V_LAT, A_LAT]]).max() <= _WILDEST
    return bool(is_smooth and states[-1, LON] >= states[0, LON] - _MOST_REVERSING)


def in_order(
    samples: Records[Sample],
    key: Sequence[str],
    blame: str,
    skipped: Counter[str],
    most_conflicts: float = 0.25,
    advice: str = "",
) -> Records[Sample]:
    """Return the samples by vehicle and time, without repeats.

    Args:
        key: The fields that tell vehicles apart.
        blame: The file and the columns that are at fault if vehicles are in several places.
        most_conflicts: The share of the samples that may put a vehicle in a second place.
        advice: What else the error should say if more do.
    """
    priorities = (*key, "time", "x", "y")
    samples = samples[np.lexsort([samples[name] for name in reversed(priorities)])]
    is_repeat = _same_as_before(samples, (*key, "time"))
    is_conflict = is_repeat & ~_same_as_before(samples, ("x", "y"))
    conflicts = is_conflict.sum() / max(len(samples), 1)
    if conflicts > most_conflicts:
        raise DataError(
            f"{blame}: {conflicts:.0%} of the rows put a vehicle in a second place at the same "
            f"time. If a spreadsheet has rounded the column, convert the original file. {advice}"
        )
    skipped["rows that repeat a vehicle and a time"] += int(is_repeat.sum())
    return samples[np.append(True, ~is_repeat)]


def split_tracks(
    samples: Records[Sample], key: Sequence[str], longest_gap: float, skipped: Counter[str]
) -> list[Track]:
    """Return the usable tracks in samples that are ``in_order``.

    Ids are reused, so a gap of more than ``longest_gap`` seconds, or a jump, also ends a track.
    """
    elapsed = np.diff(samples["time"])
    moved = np.hypot(np.diff(samples["x"]), np.diff(samples["y"]))
    continues = _same_as_before(samples, key)
    continues &= elapsed < longest_gap + _TIME_TOLERANCE
    continues &= moved < JUMP + FASTEST * elapsed
    pieces = np.split(samples, np.flatnonzero(~continues) + 1)
    tracks = [Track(cast(Records[Sample], piece)) for piece in pieces]
    usable = [track for track in tracks if track.usable]
    reason = f"tracks of fewer than {_FEWEST_SAMPLES} samples or {_SHORTEST_TRACK} s"
    skipped[reason] += len(tracks) - len(usable)
    return usable


def _same_as_before(samples: Records[Sample], fields: Sequence[str]) -> Array:
    """Return whether each sample but the first has the fields of the one before it."""
    return np.all([np.diff(samples[name]) == 0 for name in fields], axis=0)
