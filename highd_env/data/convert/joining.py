"""Joining the pieces of tracks that a tracker lost and found again under a new id."""

from typing import NamedTuple, cast

import numpy as np

from highd_env.data.convert.tracks import Sample, Smoothing, Track
from highd_env.data.indices import LAT, LON, V_LAT, V_LON
from highd_env.data.recording import FRAME_RATE
from highd_env.support.records import Records

_LONGEST_OVERLAP = 3.0  # s
_LONGEST_GAP = 8.0  # s
_LENGTH_RATIO = 1.6  # by which two pieces may differ

# A tracker is at its worst just before and after a break, so a join replaces those seconds too:
# the fewest that let the vehicle get across gently.
_MARGINS = (0.5, 1.5, 3.0, 4.0)  # s
_MOST_REPLACED = 0.45  # share of a piece, which may be joined at both ends
_SHORTEST_BRIDGE = 0.5  # s
_GENTLE = 1.2  # m/s² that make up for the miss
_GENTLE_SPEED_CHANGE = 2 * _GENTLE  # m/s², since braking that both pieces show is no fault

# How far two pieces may miss each other.
_ALONG = 12.0  # m
_ALONG_PER_SECOND = 1.5  # m more for each second of the gap
_ACROSS = 3.0  # m
_HOPELESS = 3  # times the tolerance along the road, beyond which no longer margin is tried
_OPPOSED = -1.0  # (m/s)²: a lower dot product of their velocities means opposite directions
_COSTLY_SPEED_CHANGE = 10.0  # m/s that cost as much as a miss by the whole tolerance


class _Join(NamedTuple):
    """Track ``first`` is used up to the time ``leave``, and ``second`` from ``arrive`` on."""

    cost: float
    first: int
    second: int
    leave: float
    arrive: float


class _Piece:
    """A smoothed track, and its index among the tracks."""

    def __init__(self, index: int, track: Track, smoothing: Smoothing) -> None:
        self.index = index
        self.start = track.start
        self.end = track.end
        self.length = track.length
        _, states = track.smoothed(track.start, smoothing)
        self._positions = states[:, LON] + 1j * states[:, LAT]
        self._velocities = states[:, V_LON] + 1j * states[:, V_LAT]

    def at(self, time: float) -> tuple[complex, complex]:
        """Return the position and the velocity, as x + iy."""
        frame = min(round((time - self.start) * FRAME_RATE), len(self._positions) - 1)
        return self._positions[frame], self._velocities[frame]


def join_tracks(tracks: list[Track], smoothing: Smoothing) -> list[Track]:
    """Return the tracks with the pieces of each vehicle joined, the best matches first.

    The hole in a joined track is for the smoother to bridge.
    """
    tracks = sorted(tracks, key=lambda track: track.start)
    pieces = [_Piece(index, track, smoothing) for index, track in enumerate(tracks)]
    onward: dict[int, _Join] = {}
    continuations = set()
    for join in sorted(_possible_joins(pieces)):
        if join.first not in onward and join.second not in continuations:
            onward[join.first] = join
            continuations.add(join.second)
    heads = [index for index in range(len(tracks)) if index not in continuations]
    return [_chain(tracks, head, onward) for head in heads]


def _possible_joins(pieces: list[_Piece]) -> list[_Join]:
    starts = np.array([piece.start for piece in pieces])
    joins = []
    for first in pieces:
        earliest = int(np.searchsorted(starts, first.end - _LONGEST_OVERLAP))
        too_late = int(np.searchsorted(starts, first.end + _LONGEST_GAP))
        for second in pieces[max(earliest, first.index + 1) : too_late]:
            if (join := _join(first, second)) is not None:
                joins.append(join)
    return joins


def _chain(tracks: list[Track], head: int, onward: dict[int, _Join]) -> Track:
    """Return one track of the piece ``head`` and of all that continue it."""
    parts = []
    samples = tracks[head].samples
    join = onward.get(head)
    while join is not None:
        parts.append(samples[samples["time"] <= join.leave])
        samples = tracks[join.second].samples
        samples = samples[samples["time"] >= join.arrive]
        join = onward.get(join.second)
    return Track(cast(Records[Sample], np.concatenate([*parts, samples])))


def _join(first: _Piece, second: _Piece) -> _Join | None:
    """Return the shortest gentle join of two pieces, or None if they are two vehicles."""
    if not 1 / _LENGTH_RATIO < first.length / second.length < _LENGTH_RATIO:
        return None
    gap = second.start - first.end
    overlap = max(-gap, 0)
    tolerance = _ALONG + _ALONG_PER_SECOND * abs(gap)
    for margin in _MARGINS:
        replaced = margin + overlap / 2
        leave = first.end - min(replaced, _MOST_REPLACED * (first.end - first.start))
        arrive = second.start + min(replaced, _MOST_REPLACED * (second.end - second.start))
        duration = arrive - leave
        if duration < _SHORTEST_BRIDGE:
            continue
        here, before = first.at(leave)
        there, after = second.at(arrive)
        heading = np.exp(1j * np.angle(before + after))
        miss = complex((there - here - duration * (before + after) / 2) / heading)
        if abs(miss) > _HOPELESS * tolerance or (after * before.conjugate()).real < _OPPOSED:
            return None
        speed_change = abs(abs(after) - abs(before))
        peak_acceleration = 6 * abs(miss) / duration**2  # of a cubic between the two
        is_gentle = peak_acceleration < _GENTLE and speed_change / duration < _GENTLE_SPEED_CHANGE
        if is_gentle and abs(miss.real) < tolerance and abs(miss.imag) < _ACROSS:
            cost = (
                abs(miss.real) / tolerance
                + abs(miss.imag) / _ACROSS
                + speed_change / _COSTLY_SPEED_CHANGE
                + abs(gap) / _LONGEST_GAP
            )
            return _Join(cost, first.index, second.index, leave, arrive)
    return None
