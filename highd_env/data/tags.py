"""What each recorded driver meets and does. ``docs/data.md`` defines the tags."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Carriageway
from highd_env.errors import InputError, require_choice
from highd_env.models.driver_models import HARD_BRAKING
from highd_env.support.arrays import Array, record

FLOWS = ("free", "dense", "jam")
MOMENTS = ("lane_change", "cut_in", "cut_out", "hard_braking", "close_following")
TAGS = (*FLOWS, "truck", *MOMENTS)

# When a tag first holds, in s from the track's start. Without another vehicle its id is 0.
MOMENT = record(
    *((name, "f4") for name in ("time", "gap", "speed", "other_speed")), ("other_id", "i4")
)
TAGGED = record(("moments", MOMENT, len(MOMENTS)), flags=" ".join(TAGS))

TagsArgument: TypeAlias = str | Iterable[str] | None

_SETTLED = 1 * FRAME_RATE
_AROUND = 100.0  # m ahead and behind
JAM_SPEED, _DENSE = 60 / 3.6, 13 / 1000  # m/s; vehicles for each m of lane
_NEAR_HEADWAY, _NEAR_GAP = 3.0, 20.0  # s, m
_CLOSE_HEADWAY, _CLOSE_FRAMES = 1.0, 2 * FRAME_RATE


def parse_tags(tags: TagsArgument) -> tuple[str, ...]:
    """Read "jam", "jam,truck" or a list of such. The result is in the order of ``TAGS``."""
    if not isinstance(tags, Iterable | None):
        raise InputError(f"tags must be a name such as 'cut_in', or several, not {tags!r}")
    texts = [tags] if isinstance(tags, str) else [] if tags is None else tags
    names = [name.strip() for text in texts for name in str(text).split(",")]
    for name in names:
        require_choice("a tag", name, TAGS)
    return tuple(tag for tag in TAGS if tag in names)


def settled_lanes(lanes: Array, starts: Array | int = 0) -> Array:
    """The lanes at each frame of tracks that begin at ``starts``, without visits of under 1 s."""
    is_edge = np.zeros(len(lanes) + 1, bool)
    is_edge[starts] = is_edge[-1] = True
    bounds = np.flatnonzero(is_edge | np.r_[True, np.diff(lanes) != 0, True])
    stays, lengths = bounds[:-1], np.diff(bounds)
    counts = (lengths >= _SETTLED) | is_edge[stays] | is_edge[bounds[1:]]
    return np.repeat(lanes[np.maximum.accumulate(stays * counts)], lengths)


def tags_of(road: Carriageway) -> Array:
    """(tracks,) ``TAGGED`` records. The cache keeps them, so they are seldom worked out."""
    if road.tagged is not None:
        return road.tagged
    tagged = np.zeros(len(road.tracks), TAGGED)
    speed, density = _traffic_around(road)
    tagged["jam"] = speed < JAM_SPEED
    tagged["dense"] = (density >= _DENSE) & ~tagged["jam"]
    tagged["free"] = ~(tagged["dense"] | tagged["jam"])
    tagged["truck"] = road.tracks["truck"]
    following = _Following(road)
    for column, tag in enumerate(MOMENTS):
        own, other = getattr(following, tag)()
        tracks, first = np.unique(following.rows["track"][own], return_index=True)
        tagged[tag][tracks] = True
        tagged["moments"][tracks, column] = following.moments(own[first], other[first])
    return tagged


def _frames_of(road: Carriageway) -> Array:
    return np.repeat(np.arange(len(road.frame_start) - 1), np.diff(road.frame_start))


def _traffic_around(road: Carriageway) -> tuple[Array, Array]:
    """(tracks,) the mean speed and the density of the traffic, as far as the section shows it."""
    lon, track = road.rows["lon"].astype(float), road.rows["track"]
    places = _frames_of(road) * (lon.max() + 2 * _AROUND) + lon  # rising, as the rows are sorted
    first, end = (np.searchsorted(places, places + reach) for reach in (-_AROUND, _AROUND))
    sums = np.append(0, np.cumsum(road.rows["v_lon"], dtype=float))
    length = np.minimum(lon + _AROUND, road.end) - np.maximum(lon - _AROUND, 0)
    speeds, vehicles, metres = (
        np.bincount(track, values) for values in (sums[end] - sums[first], end - first, length)
    )
    return speeds / vehicles, (vehicles - road.tracks["frames"]) / metres / road.lanes


class _Following:
    """Who follows whom, in rows that go track by track.

    Each of ``MOMENTS`` is a method. It gives the rising indices of the rows at which its tag holds,
    and for each the other vehicle's row at that frame, or -1.
    """

    def __init__(self, road: Carriageway) -> None:
        self.rows, self._tracks = road.rows[road.by_track], road.tracks
        # Ramps and verges count as lanes here, so that who merges from one cuts in.
        strips = np.searchsorted(road.markings, self.rows["lat"], side="right")
        lanes, frames = settled_lanes(strips, road.tracks["start"]), _frames_of(road)[road.by_track]
        self._crosses = np.diff(lanes, prepend=0) != 0
        self._crosses[road.tracks["start"]] = False
        self._is_last = np.diff(self.rows["track"], append=-1) != 0
        by_frame = np.empty(len(lanes), int)
        by_frame[road.by_track] = np.arange(len(lanes))
        order = by_frame[np.argsort(lanes[by_frame].astype(np.int8), kind="stable")]
        in_line = (np.diff(frames[order]) == 0) & (np.diff(lanes[order]) == 0)
        self._leader = np.full(len(lanes), -1)
        self._leader[order[:-1][in_line]] = order[1:][in_line]
        self._gap = self._gap_between(np.arange(len(lanes)), self._leader)
        self._is_near = self._gap < np.maximum(_NEAR_HEADWAY * self.rows["v_lon"], _NEAR_GAP)

    def lane_change(self) -> tuple[Array, Array]:
        return self._with_leader(self._crosses)

    def cut_in(self) -> tuple[Array, Array]:
        return self._with_leader(self._is_near & self._crosses[self._leader] & ~self._crosses)

    def cut_out(self) -> tuple[Array, Array]:
        before = np.flatnonzero(self._is_near & ~self._is_last & ~self._is_last[self._leader])
        own, other = before + 1, self._leader[before] + 1
        leaves = self._crosses[other] & ~self._crosses[own]
        return own[leaves], other[leaves]

    def hard_braking(self) -> tuple[Array, Array]:
        return self._with_leader(self.rows["a_lon"] < -HARD_BRAKING)

    def close_following(self) -> tuple[Array, Array]:
        close, track = self._gap < _CLOSE_HEADWAY * self.rows["v_lon"], self.rows["track"]
        return self._with_leader(close & (np.bincount(track, close) >= _CLOSE_FRAMES)[track])

    def moments(self, own: Array, other: Array) -> Array:
        found, rows, is_there = np.zeros(len(own), MOMENT), self.rows, other >= 0
        found["time"] = (own - self._tracks["start"][rows["track"][own]]) * FRAME_TIME
        found["gap"], found["speed"] = self._gap_between(own, other), rows["v_lon"][own]
        found["other_speed"] = np.where(is_there, rows["v_lon"][other], np.nan)
        found["other_id"] = is_there * self._tracks["id"][rows["track"][other]]
        return found

    def _with_leader(self, holds: Array) -> tuple[Array, Array]:
        return np.flatnonzero(holds), self._leader[holds]

    def _gap_between(self, own: Array, other: Array) -> Array:
        lon, track, length = self.rows["lon"], self.rows["track"], self._tracks["length"]
        gap = lon[other] - lon[own] - (length[track[other]] + length[track[own]]) / 2
        return np.where(other >= 0, gap, np.nan)
