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
_WOBBLE = 1.0  # stations over which the comb's position is smoothed
_RAMP_MARGIN = 4  # stations that a ramp's taper may reach beyond its traffic


class Comb(NamedTuple):
    """Lane centres (m, rising), which lie ``shift`` (stations,) m further left at each station."""

    centres: Array
    shift: Array

    def lanes_of(self, passes: Array) -> tuple[Array, Array]:
        """The index of each pass's nearest lane, and how far left of its centre it is (m)."""
        lat = passes - self.shift
        lanes = np.searchsorted((self.centres[1:] + self.centres[:-1]) / 2, lat)
        return lanes, lat - self.centres[lanes]


def markings_around(centres: Array, outer_width: float | None = None) -> Array:
    """Half-way between the rising ``centres``, and half a lane beyond the outer ones.

    Unless its width is given, an outer lane is as wide as the way to its neighbour's centre.
    """
    widths = np.diff(centres)
    right, left = widths[[0, -1]] if outer_width is None else (outer_width, outer_width)
    return np.array([centres[0] - right / 2, *(centres[:-1] + widths / 2), centres[-1] + left / 2])


def fit_comb(passes: Array) -> Comb:
    """Slide a comb of lanes to fit each station. It also has teeth where a ramp or nothing is."""
    comb = _even_comb(passes)
    stations = np.arange(passes.shape[1], dtype=float)
    for _ in range(4):
        lanes, off = comb.lanes_of(passes)
        near = np.abs(off) < _IN_LANE
        moves = [
            np.mean(own) if len(own := off[near & (lanes == lane)]) else 0.0
            for lane in range(len(comb.centres))
        ]
        comb = comb._replace(centres=comb.centres + moves)
        off = np.nan_to_num(comb.lanes_of(passes)[1], nan=_IN_LANE)
        weights = np.maximum(1 - (off / _IN_LANE) ** 2, 0) ** 2  # Tukey's biweight
        support = weights.sum(axis=0) + 1e-3
        wanted = comb.shift + (weights * off).sum(axis=0) / support
        shift = smooth(stations, wanted, len(stations), _WOBBLE, 2, support / 30)
        comb = comb._replace(shift=shift)
    return comb


def _even_comb(passes: Array) -> Comb:
    """Lanes make lateral positions periodic: the period is their width, the phase their shift."""
    steps = np.ma.median(np.ma.masked_invalid(np.diff(passes)), axis=0).filled(0)
    drift = np.append(0, np.cumsum(steps))  # most vehicles keep their lane
    seen = np.isfinite(passes)
    lat, station = (passes - drift)[seen], np.nonzero(seen)[1]

    def waves(width: float) -> Array:
        angles = 2 * np.pi * lat / width
        cos, sin = (np.bincount(station, part(angles), len(drift)) for part in (np.cos, np.sin))
        return gaussian_filter1d(cos + 1j * sin, 3)

    width = max(_LANE_WIDTHS, key=lambda width: np.abs(waves(width)).sum())
    shift = drift + np.unwrap(np.angle(waves(width))) * width / (2 * np.pi)
    teeth = np.round((passes - shift)[seen] / width)
    return Comb(width * np.arange(teeth.min() - 1, teeth.max() + 2), shift)


def through_lanes(passes: Array, comb: Comb) -> tuple[Array, Array]:
    """The centres of the lanes that most of the road has, and the stations with just those."""
    lanes, off = comb.lanes_of(passes)
    near = np.abs(off) < _IN_LANE
    counts = np.array([(near & (lanes == lane)).sum(axis=0) for lane in range(len(comb.centres))])
    traffic = np.isfinite(passes).sum(axis=0)
    covered = traffic >= max(2, 0.15 * np.median(traffic))
    shares = counts / np.maximum(traffic, 1)
    through = (shares[:, covered] > 0.015).sum(axis=1) > 0.6 * covered.sum()
    right = left = int(counts.sum(axis=1).argmax())
    while right > 1 and through[right - 1]:
        right -= 1
    while left < len(through) - 2 and through[left + 1]:
        left += 1

    beside = [right - 1, left + 1]
    added = ((counts[beside] >= 2) & (shares[beside] > 0.03)).any(axis=0)
    expected = np.median(shares[[right, left]], axis=1)[:, None] * traffic
    ended = ((expected >= 5) & (counts[[right, left]] < 0.1 * expected)).any(axis=0)
    changed = binary_dilation(binary_opening(added | ended, np.ones(4)), iterations=_RAMP_MARGIN)
    covered |= binary_closing(covered, np.ones(8))
    return comb.centres[right : left + 1], covered & ~changed
