"""Joining the pieces of tracks that a tracker lost and found again under a new id."""

from typing import NamedTuple

import numpy as np

from highd_env.data.convert.tracks import Smoothing, Track
from highd_env.data.recording import FRAME_RATE

_LONGEST_OVERLAP, _LONGEST_GAP = 3.0, 8.0  # s
# A tracker is at its worst just before and after a break, so a join replaces those seconds too:
# the fewest that let the vehicle get across gently.
_MARGINS = (0.5, 1.5, 3.0, 4.0)  # s
_GENTLE = 1.2  # m/s²
_ALONG, _ALONG_PER_SECOND, _ACROSS = 12.0, 1.5, 3.0  # m by which two pieces may miss each other
_LENGTH_RATIO = 1.6


class _Join(NamedTuple):
    """Track ``first`` is used up to the time ``leave``, and ``second`` from ``arrive`` on."""

    cost: float
    first: int
    second: int
    leave: float
    arrive: float


class _Piece:
    def __init__(self, track: Track, smoothing: Smoothing) -> None:
        self.start, self.end, self.length = track.start, track.end, track.length
        states = track.smoothed(track.start, smoothing)[1]
        self._motion = states[:, [0, 1]] + 1j * states[:, [3, 4]]

    def at(self, time: float) -> tuple[complex, complex]:
        """Position and velocity, as x + iy."""
        frame = min(round((time - self.start) * FRAME_RATE), len(self._motion) - 1)
        return self._motion[frame, 0], self._motion[frame, 1]


def join_tracks(tracks: list[Track], smoothing: Smoothing) -> list[Track]:
    """Join the best matches first. The hole in a joined track is for the smoother to bridge."""
    tracks = sorted(tracks, key=lambda track: track.start)
    pieces = [_Piece(track, smoothing) for track in tracks]
    starts = np.array([piece.start for piece in pieces])
    candidates = []
    for first, piece in enumerate(pieces):
        window = np.searchsorted(starts, [piece.end - _LONGEST_OVERLAP, piece.end + _LONGEST_GAP])
        for second in range(max(window[0], first + 1), window[1]):
            if (bridge := _bridge(piece, pieces[second])) is not None:
                candidates.append(_Join(bridge[0], first, second, *bridge[1:]))

    onward, arrivals = dict[int, _Join](), dict[int, float]()
    for join in sorted(candidates):
        if join.first not in onward and join.second not in arrivals:
            onward[join.first], arrivals[join.second] = join, join.arrive

    def chain(index: int) -> Track:
        parts = []
        while True:
            samples, join = tracks[index].samples, onward.get(index)
            kept = samples["time"] >= arrivals.get(index, -np.inf)
            parts.append(samples[kept & (samples["time"] <= (join.leave if join else np.inf))])
            if join is None:
                return Track(np.concatenate(parts))
            index = join.second

    return [chain(index) for index in range(len(tracks)) if index not in arrivals]


def _bridge(first: _Piece, second: _Piece) -> tuple[float, float, float] | None:
    """The cost of a join, and its times of leaving and arriving; None if they are two vehicles."""
    if not 1 / _LENGTH_RATIO < first.length / second.length < _LENGTH_RATIO:
        return None
    gap = second.start - first.end
    tolerance = _ALONG + _ALONG_PER_SECOND * abs(gap)
    for margin in _MARGINS:
        margin += max(-gap, 0) / 2
        leave = first.end - min(margin, 0.45 * (first.end - first.start))
        arrive = second.start + min(margin, 0.45 * (second.end - second.start))
        if (time := arrive - leave) < 0.5:
            continue
        (here, before), (there, after) = first.at(leave), second.at(arrive)
        heading = np.exp(1j * np.angle(before + after))
        miss = complex((there - here - time * (before + after) / 2) / heading)
        if abs(miss) > 3 * tolerance or (after * before.conjugate()).real < -1:
            return None
        speed_change = abs(abs(after) - abs(before))
        # The largest acceleration of a cubic between the two. Braking that both show is no fault.
        gentle = 6 * abs(miss) / time**2 < _GENTLE and speed_change / time < 2 * _GENTLE
        if gentle and abs(miss.real) < tolerance and abs(miss.imag) < _ACROSS:
            cost = abs(miss.real) / tolerance + abs(miss.imag) / _ACROSS + speed_change / 10
            return cost + abs(gap) / _LONGEST_GAP, leave, arrive
    return None
