"""The one form that all traffic takes, wherever it came from.

States are box centres in SI units, in the road frame: ``lon`` points forward from the rearmost
recorded position, and ``lat`` points left from the road's right edge.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from highd_env.data.scripts import Script
from highd_env.support.arrays import Array
from highd_env.support.records import Float32, Int32, Record, Records

FRAME_RATE = 25
FRAME_TIME = 1 / FRAME_RATE
MAX_LANES = 24
SYNTHETIC_LOCATION = 900  # the locationId that marks generated traffic
OFF_ROAD_MARGIN = 0.5  # m that a box may hang over an outer marking
LONGEST_CAR = 7.0  # m: a made-up vehicle that is longer is a truck
MIN_EPISODE_FRAMES = 5 * FRAME_RATE

STATE = ("lon", "v_lon", "a_lon", "lat", "v_lat", "a_lat")
STATUSES = ("eligible", "tracked for less than 5 s", "collides", "leaves the road")
ELIGIBLE, TOO_SHORT, COLLIDES, LEAVES_ROAD = range(len(STATUSES))


class Row(Record):
    """One recorded vehicle at one frame."""

    lon: Float32  # m
    v_lon: Float32  # m/s
    a_lon: Float32  # m/s²
    lat: Float32  # m
    v_lat: Float32  # m/s
    a_lat: Float32  # m/s²
    lat_before: Float32  # m, a frame earlier, which shows from where a contact began
    track: Int32  # its index in the carriageway's tracks


class Track(Record):
    """What stays the same while a recorded vehicle is in view."""

    id: Int32  # as the recording's files number it
    first_frame: Int32
    frames: Int32  # for how many it is in view
    start: Int32  # where its rows are listed in the carriageway's `by_track`
    truck: Int32  # 1 for a truck, and 0 for a car
    status: Int32  # an index of STATUSES
    length: Float32  # m
    width: Float32  # m
    top_speed: Float32  # m/s


class Vehicle(NamedTuple):
    """One track. ``states`` is (frames, 6), in the order of ``STATE``."""

    id: int
    first_frame: int
    length: float
    width: float
    truck: bool
    states: Array


@dataclass(frozen=True, eq=False)
class Carriageway:
    """The traffic of one driving direction, laid out so that a frame is one slice.

    Attributes:
        markings: (lanes + 1,) lateral positions, rising from 0.
        tracks: Sorted by first frame.
        rows: Sorted by frame and then by ``lon``.
        frame_start: frame ``f`` is ``rows[frame_start[f]:frame_start[f + 1]]``.
        by_track: a track's rows are ``rows[by_track[start:start + frames]]``.
        end: where the recorded section ends (m).
        tagged: each track's tags, if they come from the cache. Read them with ``tags_of``.
        script: the rest of the traffic, if this is a scenario's road.
    """

    markings: Array
    tracks: Records[Track]
    rows: Records[Row]
    frame_start: Array
    by_track: Array
    end: float
    tagged: Array | None = None
    script: Script | None = None

    @classmethod
    def from_vehicles(
        cls, markings: Array, vehicles: Sequence[Vehicle], *, keeps_lon: bool = False
    ) -> "Carriageway":
        """Lay out the vehicles' tracks. Unless it ``keeps_lon``, that is shifted to begin at 0."""
        vehicles = sorted(vehicles, key=lambda vehicle: (vehicle.first_frame, vehicle.id))
        tracks = Track.zeros(len(vehicles))
        for name in ("id", "first_frame", "length", "width", "truck"):
            tracks[name] = [getattr(vehicle, name) for vehicle in vehicles]
        tracks["frames"] = [len(vehicle.states) for vehicle in vehicles]
        tracks["start"] = np.cumsum(tracks["frames"]) - tracks["frames"]

        states = np.concatenate([vehicle.states for vehicle in vehicles], dtype=float)
        if not keeps_lon:
            states[:, 0] -= states[:, 0].min()
        rows = Row.zeros(len(states))
        for name, column in zip(STATE, states.T, strict=True):
            rows[name] = _without_float_dust(column)
        rows["track"] = np.repeat(np.arange(len(tracks)), tracks["frames"])
        rows["lat_before"] = np.roll(rows["lat"], 1)
        rows["lat_before"][tracks["start"]] = rows["lat"][tracks["start"]]
        tracks["top_speed"] = np.maximum.reduceat(rows["v_lon"], tracks["start"])

        frames = np.arange(len(rows)) + (tracks["first_frame"] - tracks["start"])[rows["track"]]
        order = np.lexsort((rows["lon"], frames))
        rows = rows[order]
        frames = frames[order]
        markings = _without_float_dust(np.asarray(markings, float))
        tracks["status"] = _statuses(markings, tracks, rows, frames)
        return cls(
            markings=markings,
            tracks=tracks,
            rows=rows,
            frame_start=np.searchsorted(frames, np.arange(frames[-1] + 2)).astype(np.int32),
            by_track=np.argsort(order).astype(np.int32),
            end=float(np.max(rows["lon"] + tracks["length"][rows["track"]] / 2)),
        )

    @property
    def lanes(self) -> int:
        return len(self.markings) - 1

    @property
    def lane_ends(self) -> dict[int, float]:
        """The lanes that end, each with the ``lon`` at which it does."""
        ends = () if self.script is None else self.script.ends
        return {lane: lon for lane, lon in enumerate(ends) if lon < math.inf}

    def lane_of(self, lat: Array) -> Array:
        """Return the nearest lane, counted from the right and from 0."""
        return np.searchsorted(self.markings[1:-1], lat, side="right")

    def frame(self, frame: int) -> Records[Row]:
        """Return the rows of all vehicles that are in view at a frame."""
        return self.rows[self.frame_start[frame] : self.frame_start[frame + 1]]

    def vehicle(self, index: int) -> Vehicle:
        """Return the vehicle of one of the ``tracks``."""
        track = self.tracks[index]
        rows = self.rows[self.by_track[track.start : track.start + track.frames]]
        return Vehicle(
            int(track.id),
            int(track.first_frame),
            float(track.length),
            float(track.width),
            bool(track.truck),
            states_of(rows),
        )

    def vehicles(self) -> list[Vehicle]:
        return [self.vehicle(index) for index in range(len(self.tracks))]


@dataclass(frozen=True, eq=False)
class Recording:
    """Up to two carriageways, filmed together. ``speed_limit`` is in m/s, or infinite.

    Recordings with the same ``period`` are sections of one road at one time: a vehicle id means the
    same driver in all of them. By default a recording is a period of its own, named by its id.
    """

    id: int
    location: int
    speed_limit: float
    carriageways: tuple[Carriageway, ...]
    digest: str = ""
    period: int = -1

    def __post_init__(self) -> None:
        if self.period < 0:
            object.__setattr__(self, "period", self.id)
        if not self.digest:
            content = hashlib.sha256(f"{self.id} {float(self.speed_limit)}".encode())
            for road in self.carriageways:
                for array in (road.markings, road.tracks, road.rows):
                    content.update(array.view(np.uint8).data)
            object.__setattr__(self, "digest", content.hexdigest()[:16])


def states_of(records: Any) -> Array:
    """Return the six state fields of rows or vehicles as (n, 6), or of a single one as (6,)."""
    return np.stack([records[name] for name in STATE], axis=-1, dtype=float)


def _without_float_dust(values: Array) -> Array:
    """Round, so that mirrored or re-saved files give the same bits. Adding 0 clears -0."""
    return values.round(5) + 0.0


def _statuses(markings: Array, tracks: Records[Track], rows: Records[Row], frames: Array) -> Array:
    """Return for each track that it can be an episode, or else the first reason why not."""
    lon, lat, track = (np.array(rows[name]) for name in ("lon", "lat", "track"))
    half_length = tracks["length"][track] / 2
    half_width = tracks["width"][track] / 2
    status = np.full(len(tracks), ELIGIBLE)
    overhang = np.maximum(half_width - lat, lat + half_width - markings[-1])
    status[track[overhang > OFF_ROAD_MARGIN]] = LEAVES_ROAD

    # Rows are sorted by lon, so compare each with its successors until they are out of reach.
    longest = 2 * half_length.max()
    behind = np.arange(len(rows))
    for offset in range(1, len(rows)):
        behind = behind[behind + offset < len(rows)]
        ahead = behind + offset
        near = (frames[ahead] == frames[behind]) & (lon[ahead] - lon[behind] < longest)
        behind = behind[near]
        ahead = ahead[near]
        if not len(behind):
            break
        touch = lon[ahead] - lon[behind] < half_length[ahead] + half_length[behind]
        touch &= abs(lat[ahead] - lat[behind]) < half_width[ahead] + half_width[behind]
        status[track[behind[touch]]] = status[track[ahead[touch]]] = COLLIDES

    status[tracks["frames"] < MIN_EPISODE_FRAMES] = TOO_SHORT
    return status
