"""Lanes, from where vehicles pass each station of a centre line.

``passes`` is (vehicles, stations): metres to the left of the line, or NaN where one did not pass.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, binary_opening, gaussian_filter1d

from highd_env.data.convert.smoothing import smooth
from highd_env.support.arrays import Array

_LANE_WIDTHS = np.arange(2.6, 5.01, 0.05)  # m
_IN_LANE = 1.0  # m from a lane's centre; vehicles further off are changing lane

# Fitting the comb.
_PHASE_BLUR = 3  # stations over which the first guess of its position is averaged
_ROUNDS = 4
_WOBBLE = 1.0  # stations over which its position is smoothed
_FULL_SUPPORT = 30  # passes that give a station a weight of 1 in that
_LEAST_SUPPORT = 1e-3  # passes, so that a station without any divides by no zero

# Which stations have enough traffic to show their lanes.
_FEWEST_PASSES = 2
_LEAST_TRAFFIC = 0.15  # of the median station's
_BRIDGED_STATIONS = 8  # a gap of fewer, as under a bridge, is passed over

# Which lanes run through.
_USED_SHARE = 0.015  # of a station's traffic, above which a lane is in use there
_THROUGH_SHARE = 0.6  # of the stations, at more than which it must be in use

# A lane is added where enough traffic passes beside the through lanes.
_ADDED_PASSES = 2
_ADDED_SHARE = 0.03  # of the station's traffic
# An outer lane has ended where enough passes are expected in it, and few of them come.
_EXPECTED_PASSES = 5
_ENDED_SHARE = 0.1  # of those expected
_SHORTEST_CHANGE = 4  # stations
_RAMP_MARGIN = 4  # stations that a ramp's taper may reach beyond its traffic


class Comb(NamedTuple):
    """Lane centres (m, rising), which lie ``shift`` (stations,) m further left at each station."""

    centres: Array
    shift: Array

    def lanes_of(self, passes: Array) -> tuple[Array, Array]:
        """Return the index of each pass's nearest lane, and its metres left of that centre."""
        lat = passes - self.shift
        lanes = np.searchsorted((self.centres[1:] + self.centres[:-1]) / 2, lat)
        return lanes, lat - self.centres[lanes]


def markings_around(centres: Array, outer_width: float | None = None) -> Array:
    """Return markings half-way between the rising ``centres``, and half a lane beyond them.

    Unless its width is given, an outer lane is as wide as the way to its neighbour's centre.
    """
    widths = np.diff(centres)
    right_width = widths[0] if outer_width is None else outer_width
    left_width = widths[-1] if outer_width is None else outer_width
    inner = centres[:-1] + widths / 2
    return np.array([centres[0] - right_width / 2, *inner, centres[-1] + left_width / 2])


def fit_comb(passes: Array) -> Comb:
    """Slide a comb of lanes to fit each station. It also has teeth where a ramp or nothing is."""
    comb = _even_comb(passes)
    for _ in range(_ROUNDS):
        comb = comb._replace(centres=_better_centres(passes, comb))
        comb = comb._replace(shift=_better_shift(passes, comb))
    return comb


def _even_comb(passes: Array) -> Comb:
    """Return a comb of equal lanes.

    Lanes make lateral positions periodic: the period is their width, and the phase their shift.
    """
    steps = np.ma.median(np.ma.masked_invalid(np.diff(passes)), axis=0).filled(0)
    drift = np.append(0, np.cumsum(steps))  # most vehicles keep their lane
    is_seen = np.isfinite(passes)
    lat = (passes - drift)[is_seen]
    _, station = np.nonzero(is_seen)

    def waves(width: float) -> Array:
        """Return (stations,) the complex amplitude of the passes, for a period of this width."""
        angles = 2 * np.pi * lat / width
        cosines = np.bincount(station, np.cos(angles), len(drift))
        sines = np.bincount(station, np.sin(angles), len(drift))
        return gaussian_filter1d(cosines + 1j * sines, _PHASE_BLUR)

    width = max(_LANE_WIDTHS, key=lambda width: np.abs(waves(width)).sum())
    shift = drift + np.unwrap(np.angle(waves(width))) * width / (2 * np.pi)
    teeth = np.round((passes - shift)[is_seen] / width)
    return Comb(width * np.arange(teeth.min() - 1, teeth.max() + 2), shift)  # one spare each side


def _better_centres(passes: Array, comb: Comb) -> Array:
    """Return the centres, each moved to the mean of the passes in its lane."""
    lanes, offsets = comb.lanes_of(passes)
    is_in_lane = np.abs(offsets) < _IN_LANE
    centres = comb.centres.copy()
    for lane in range(len(centres)):
        own = offsets[is_in_lane & (lanes == lane)]
        if len(own):
            centres[lane] += own.mean()
    return centres


def _better_shift(passes: Array, comb: Comb) -> Array:
    """Return the shift, moved at each station towards the passes there, and smoothed."""
    _, offsets = comb.lanes_of(passes)
    offsets = np.nan_to_num(offsets, nan=_IN_LANE)  # which gets no weight
    weights = np.maximum(1 - (offsets / _IN_LANE) ** 2, 0) ** 2  # Tukey's biweight
    support = weights.sum(axis=0) + _LEAST_SUPPORT
    wanted = comb.shift + (weights * offsets).sum(axis=0) / support
    count = len(wanted)
    stations = np.arange(count, dtype=float)
    return smooth(stations, wanted, count, _WOBBLE, order=2, weights=support / _FULL_SUPPORT)


def through_lanes(passes: Array, comb: Comb) -> tuple[Array, Array]:
    """Return the centres of the lanes that most of the road has, and which stations have those."""
    lanes, offsets = comb.lanes_of(passes)
    is_in_lane = np.abs(offsets) < _IN_LANE
    teeth = range(len(comb.centres))
    counts = np.array([(is_in_lane & (lanes == lane)).sum(axis=0) for lane in teeth])
    traffic = np.isfinite(passes).sum(axis=0)
    shares = counts / np.maximum(traffic, 1)  # (teeth, stations), like the counts
    is_covered = traffic >= max(_FEWEST_PASSES, _LEAST_TRAFFIC * np.median(traffic))

    # Widen the road from its busiest lane. The outermost teeth stay spare.
    stations_in_use = (shares[:, is_covered] > _USED_SHARE).sum(axis=1)
    is_through = stations_in_use > _THROUGH_SHARE * is_covered.sum()
    right = left = int(counts.sum(axis=1).argmax())
    while right > 1 and is_through[right - 1]:
        right -= 1
    while left < len(is_through) - 2 and is_through[left + 1]:
        left += 1

    beside = [right - 1, left + 1]
    is_added = (counts[beside] >= _ADDED_PASSES) & (shares[beside] > _ADDED_SHARE)
    outer = [right, left]
    expected = np.median(shares[outer], axis=1)[:, None] * traffic
    has_ended = (expected >= _EXPECTED_PASSES) & (counts[outer] < _ENDED_SHARE * expected)
    is_changed = binary_opening((is_added | has_ended).any(axis=0), np.ones(_SHORTEST_CHANGE))
    is_changed = binary_dilation(is_changed, iterations=_RAMP_MARGIN)
    is_covered |= binary_closing(is_covered, np.ones(_BRIDGED_STATIONS))
    return comb.centres[right : left + 1], is_covered & ~is_changed
