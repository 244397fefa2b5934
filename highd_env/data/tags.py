"""What each recorded driver meets and does. ``docs/data.md`` defines the tags."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple, TypeAlias, cast

import numpy as np

from highd_env.data.indices import frames_of_rows
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Carriageway
from highd_env.errors import InputError, require_choice
from highd_env.models.driver_models import HARD_BRAKING
from highd_env.support.arrays import Array
from highd_env.support.records import Float32, Int32, Record, Records

FLOWS = ("free", "dense", "jam")
MOMENTS = ("lane_change", "cut_in", "cut_out", "hard_braking", "close_following")
TAGS = (*FLOWS, "truck", *MOMENTS)

TagsArgument: TypeAlias = str | Iterable[str] | None

JAM_SPEED = 60 / 3.6  # m/s
_DENSE = 13 / 1000  # vehicles for each m of lane
_AROUND = 100.0  # m ahead and behind, within which the traffic counts
_SETTLED = 1 * FRAME_RATE  # frames in a lane that make more than a visit
_NEAR_HEADWAY = 3.0  # s
_NEAR_GAP = 20.0  # m, where that is further
_CLOSE_HEADWAY = 1.0  # s
_CLOSE_FRAMES = 2 * FRAME_RATE
_NO_ROW = -1


class Moment(Record):
    """When a tag first holds. The other vehicle cuts in or out, or else it is the leader."""

    time: Float32  # s from the track's start
    gap: Float32  # m between the bumpers, or NaN without another vehicle
    speed: Float32  # m/s
    other_speed: Float32  # m/s, or NaN
    other_id: Int32  # or 0


class Tagged(Record):
    """Which of ``TAGS`` a track has. The cache stores it, so a change needs a new format there."""

    moments: Annotated[Records[Moment], len(MOMENTS)]  # in their order; zero if a tag does not hold
    free: bool  # neither dense nor a jam
    dense: bool  # among many others, but faster than a jam
    jam: bool  # among slow traffic
    truck: bool  # its own vehicle is one
    lane_change: bool  # its centre crosses a marking
    cut_in: bool  # another crosses into its lane, and becomes its near leader
    cut_out: bool  # its near leader crosses out of the lane
    hard_braking: bool  # it brakes harder than HARD_BRAKING
    close_following: bool  # it keeps a short headway for a while


def parse_tags(tags: TagsArgument) -> tuple[str, ...]:
    """Return the tags in "jam", "jam,truck" or a list of such, in the order of ``TAGS``."""
    if tags is None:
        return ()
    if not isinstance(tags, Iterable):
        raise InputError(f"tags must be a name such as 'cut_in', or several, not {tags!r}")
    texts = [tags] if isinstance(tags, str) else tags
    names = []
    for text in texts:
        names += [name.strip() for name in str(text).split(",")]
    for name in names:
        require_choice("a tag", name, TAGS)
    return tuple(tag for tag in TAGS if tag in names)


def settled_lanes(lanes: Array, starts: Array | int = 0) -> Array:
    """Return the lane at each frame of tracks that begin at ``starts``, without visits under 1 s.

    A visit counts as more time in the lane before it.
    """
    is_track_edge = np.zeros(len(lanes) + 1, bool)
    is_track_edge[starts] = True
    is_track_edge[-1] = True
    is_stay_edge = is_track_edge.copy()
    is_stay_edge[1:-1] |= np.diff(lanes) != 0
    edges = np.flatnonzero(is_stay_edge)
    begins, ends = edges[:-1], edges[1:]
    # A track's first and last stay may be longer than it shows.
    is_settled = (ends - begins >= _SETTLED) | is_track_edge[begins] | is_track_edge[ends]
    latest_settled = np.maximum.accumulate(np.where(is_settled, begins, 0))
    return np.repeat(lanes[latest_settled], ends - begins)


def tags_of(road: Carriageway) -> Records[Tagged]:
    """Return (tracks,) the tags. The cache keeps them, so they are seldom worked out."""
    if road.tagged is not None:
        return cast(Records[Tagged], road.tagged)
    tagged = Tagged.zeros(len(road.tracks))
    speed, density = _traffic_around(road)
    tagged["jam"] = speed < JAM_SPEED
    tagged["dense"] = (density >= _DENSE) & ~tagged["jam"]
    tagged["free"] = ~(tagged["dense"] | tagged["jam"])
    tagged["truck"] = road.tracks["truck"]
    following = _Following(road)
    found = {
        "lane_change": following.lane_changes(),
        "cut_in": following.cut_ins(),
        "cut_out": following.cut_outs(),
        "hard_braking": following.hard_braking(),
        "close_following": following.close_following(),
    }
    for column, tag in enumerate(MOMENTS):
        own, other = found[tag]
        tracks, first = np.unique(following.rows["track"][own], return_index=True)
        tagged[tag][tracks] = True
        tagged["moments"][tracks, column] = following.moments(own[first], other[first])
    return tagged


def _traffic_around(road: Carriageway) -> tuple[Array, Array]:
    """Return (tracks,) the mean speed (m/s) and density (per m of lane) of the traffic nearby."""
    lon = road.rows["lon"].astype(float)
    track = road.rows["track"]
    # With the frames laid end to end, one search finds the rows around each row.
    frame_length = lon.max() + 2 * _AROUND
    places = frames_of_rows(road) * frame_length + lon
    first = np.searchsorted(places, places - _AROUND)
    end = np.searchsorted(places, places + _AROUND)
    speed_sums = np.append(0, np.cumsum(road.rows["v_lon"], dtype=float))
    in_view = np.minimum(lon + _AROUND, road.end) - np.maximum(lon - _AROUND, 0)

    # These add up over all the frames of a track.
    speeds = np.bincount(track, speed_sums[end] - speed_sums[first])
    vehicles = np.bincount(track, end - first)
    metres = np.bincount(track, in_view)
    others = vehicles - road.tracks["frames"]
    return speeds / vehicles, others / metres / road.lanes


class _Found(NamedTuple):
    """Where a tag holds, as indices into ``_Following.rows``."""

    own: Array  # rising
    other: Array  # the other vehicle's row at the same frame, or _NO_ROW


class _Following:
    """Who follows whom, in rows that go track by track."""

    def __init__(self, road: Carriageway) -> None:
        self.rows = road.rows[road.by_track]
        self._tracks = road.tracks
        # Ramps and verges count as lanes here, so that who merges from one cuts in.
        strips = np.searchsorted(road.markings, self.rows["lat"], side="right")
        lanes = settled_lanes(strips, road.tracks["start"])
        self._crosses = np.diff(lanes, prepend=0) != 0
        self._crosses[road.tracks["start"]] = False
        self._is_last = np.diff(self.rows["track"], append=-1) != 0
        self._leader = _leaders(road, lanes)
        self._gap = self._gap_between(np.arange(len(lanes)), self._leader)
        self._is_near = self._gap < np.maximum(_NEAR_HEADWAY * self.rows["v_lon"], _NEAR_GAP)

    def lane_changes(self) -> _Found:
        return self._with_leader(self._crosses)

    def cut_ins(self) -> _Found:
        return self._with_leader(self._is_near & self._crosses[self._leader] & ~self._crosses)

    def cut_outs(self) -> _Found:
        both_go_on = ~self._is_last & ~self._is_last[self._leader]
        before = np.flatnonzero(self._is_near & both_go_on)
        # A frame later, both vehicles are in their next rows.
        own = before + 1
        other = self._leader[before] + 1
        leaves = self._crosses[other] & ~self._crosses[own]
        return _Found(own[leaves], other[leaves])

    def hard_braking(self) -> _Found:
        return self._with_leader(self.rows["a_lon"] < -HARD_BRAKING)

    def close_following(self) -> _Found:
        track = self.rows["track"]
        is_close = self._gap < _CLOSE_HEADWAY * self.rows["v_lon"]
        close_frames = np.bincount(track, is_close)
        return self._with_leader(is_close & (close_frames[track] >= _CLOSE_FRAMES))

    def moments(self, own: Array, other: Array) -> Records[Moment]:
        """Return the moments at the rows ``own``, where the other vehicles are at ``other``."""
        track = self.rows["track"]
        has_other = other != _NO_ROW
        moments = Moment.zeros(len(own))
        moments["time"] = (own - self._tracks["start"][track[own]]) * FRAME_TIME
        moments["gap"] = self._gap_between(own, other)
        moments["speed"] = self.rows["v_lon"][own]
        moments["other_speed"] = np.where(has_other, self.rows["v_lon"][other], np.nan)
        moments["other_id"] = np.where(has_other, self._tracks["id"][track[other]], 0)
        return moments

    def _with_leader(self, holds: Array) -> _Found:
        return _Found(np.flatnonzero(holds), self._leader[holds])

    def _gap_between(self, own: Array, other: Array) -> Array:
        """Return the metres between the bumpers, or NaN where there is no other vehicle."""
        lon = self.rows["lon"]
        track = self.rows["track"]
        length = self._tracks["length"]
        gap = lon[other] - lon[own] - (length[track[other]] + length[track[own]]) / 2
        return np.where(other != _NO_ROW, gap, np.nan)


def _leaders(road: Carriageway, lanes: Array) -> Array:
    """Return the row of the next vehicle in each row's lane. All rows go track by track."""
    frames = frames_of_rows(road)[road.by_track]
    by_frame = np.empty(len(lanes), int)  # undoes by_track: the order by frame, and then by lon
    by_frame[road.by_track] = np.arange(len(lanes))
    # numpy sorts single bytes in linear time.
    by_lane = by_frame[np.argsort(lanes[by_frame].astype(np.int8), kind="stable")]
    behind, ahead = by_lane[:-1], by_lane[1:]
    is_pair = (frames[behind] == frames[ahead]) & (lanes[behind] == lanes[ahead])
    leaders = np.full(len(lanes), _NO_ROW)
    leaders[behind[is_pair]] = ahead[is_pair]
    return leaders
