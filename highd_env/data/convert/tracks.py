"""From samples to tracks, and from tracks to smooth states at highD's frame rate."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from highd_env.data.convert.smoothing import smooth
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.errors import DataError
from highd_env.support.arrays import Array

# One vehicle at one time, in seconds and metres. A format may add fields of its own.
SAMPLE = np.dtype(
    [("id", "i8"), *((n, "f8") for n in ("time", "x", "y")), ("length", "f4"), ("width", "f4")]
)
FOOT = 0.3048  # m
PAUSE = 60.0  # s without any vehicle, which ends a period
FASTEST = 80.0  # m/s: an id belongs to a new track if it would have to move faster, by more than
JUMP = 10.0  # m
_FEWEST_SAMPLES, _SHORTEST = 3, 0.399  # s
_WILDEST = 100.0  # m/s and m/s²
_REVERSING = 10.0  # m


class Smoothing(NamedTuple):
    """Windows (s) for x and y, and the derivative to keep small: 2 is acceleration, 3 is jerk."""

    along: float
    across: float
    order: int


class Track(NamedTuple):
    """One vehicle's ``SAMPLE`` records, by time."""

    samples: Array

    @property
    def start(self) -> float:
        return float(self.samples["time"][0])

    @property
    def end(self) -> float:
        return float(self.samples["time"][-1])

    @property
    def size(self) -> tuple[float, float]:
        length, width = (round(float(np.median(self.samples[n])), 2) for n in ("length", "width"))
        return length, width

    @property
    def usable(self) -> bool:
        return len(self.samples) >= _FEWEST_SAMPLES and self.end - self.start >= _SHORTEST

    def smoothed(self, origin: float, smoothing: Smoothing) -> tuple[int, Array]:
        """The first frame, where ``origin`` (s) is frame 1, and (frames, 6) states in x and y."""
        places = (self.samples["time"] - origin) * FRAME_RATE
        first, last = int(np.ceil(places[0] - 1e-3)), int(np.floor(places[-1] + 1e-3))
        # Weighted by the sampling step, so that thinned data is smoothed as much as the original.
        weight = float(np.median(np.diff(places)))
        places, count = places - first + 1, last - first + 3  # a spare frame at each end
        columns = []
        for axis, window in ("x", smoothing.along), ("y", smoothing.across):
            values = self.samples[axis].astype(float)
            position = smooth(places, values, count, window * FRAME_RATE, smoothing.order, weight)
            speed = (position[2:] - position[:-2]) / (2 * FRAME_TIME)
            columns += [position[1:-1], speed, np.diff(position, 2) / FRAME_TIME**2]
        return first + 1, np.column_stack(columns)


def drives_forwards(states: Array) -> bool:
    """Whether (frames, 6) states in the road frame can be a vehicle's."""
    calm = np.abs(states[:, [1, 2, 4, 5]]).max() <= _WILDEST
    return bool(calm and states[-1, 0] >= states[0, 0] - _REVERSING)


def in_order(
    samples: Array,
    key: Sequence[str],
    blame: str,
    skipped: Counter[str],
    most_conflicts: float = 0.25,
    advice: str = "",
) -> Array:
    """Sort by vehicle and time, without repeats. The fields in ``key`` tell vehicles apart.

    ``blame`` names the file and the columns that are at fault if vehicles are in several places.
    """
    samples = samples[np.lexsort([samples[name] for name in ("y", "x", "time", *key[::-1])])]
    repeated = _same(samples, (*key, "time"))
    conflicts = (repeated & ~_same(samples, ("x", "y"))).sum() / max(len(samples), 1)
    if conflicts > most_conflicts:
        raise DataError(
            f"{blame}: {conflicts:.0%} of the rows put a vehicle in a second place at the same "
            f"time. If a spreadsheet has rounded the column, convert the original file. {advice}"
        )
    skipped["rows that repeat a vehicle and a time"] += int(repeated.sum())
    return samples[np.append(True, ~repeated)]


def split_tracks(
    samples: Array, key: Sequence[str], longest_gap: float, skipped: Counter[str]
) -> list[Track]:
    """Cut samples that are ``in_order``. Ids are reused, so a gap (s) or a jump ends a track."""
    elapsed = np.diff(samples["time"])
    moved = np.hypot(np.diff(samples["x"]), np.diff(samples["y"]))
    continues = _same(samples, key) & (elapsed < longest_gap + 1e-3)
    continues &= moved < JUMP + FASTEST * elapsed
    tracks = [Track(piece) for piece in np.split(samples, np.flatnonzero(~continues) + 1)]
    usable = [track for track in tracks if track.usable]
    skipped[f"tracks of fewer than {_FEWEST_SAMPLES} samples or 0.4 s"] += len(tracks) - len(usable)
    return usable


def _same(samples: Array, fields: Sequence[str]) -> Array:
    return np.all([np.diff(samples[name]) == 0 for name in fields], axis=0)
