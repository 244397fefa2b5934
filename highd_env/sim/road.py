"""Compiled access to the recordings.

Each recording is its own memory map, so that every selection of them shares the same pages. The
kernel reaches them through a table of addresses, which is valid while their ``Dataset`` lives.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from highd_env.data.recording import FRAME_TIME, MAX_LANES, ROW, TRACK, Carriageway, Recording
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled

_INDEX = np.dtype(np.int32)
_INDEX_SIZE, _ROW_SIZE = _INDEX.itemsize, ROW.itemsize
_MAPPED = ("rows", "tracks", "frame_start", "by_track")
ROAD = record(
    ("markings", "f8", MAX_LANES + 1),
    floats="end speed_limit longest",
    ints="lanes " + " ".join(f"{name}_address {name}_size" for name in _MAPPED),
)


def road_table(carriageways: list[tuple[Recording, Carriageway]]) -> Array:
    table = np.zeros(len(carriageways), ROAD)
    for entry, (recording, road) in zip(table, carriageways, strict=True):
        entry["markings"][: road.lanes + 1] = road.markings
        entry["lanes"], entry["end"] = road.lanes, road.end
        entry["speed_limit"], entry["longest"] = recording.speed_limit, road.tracks["length"].max()
        for name in _MAPPED:
            entry[f"{name}_address"] = getattr(road, name).ctypes.data
            entry[f"{name}_size"] = len(getattr(road, name))
    return table


@intrinsic
def _element(typing_context: Any, address: Any, dtype: Any, index: Any) -> Any:
    """Element ``index`` of the array of ``dtype`` that starts at ``address``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], context.get_data_type(dtype.dtype).as_pointer())
        return context.unpack_value(builder, dtype.dtype, builder.gep(start, [arguments[2]]))

    return dtype.dtype(types.int64, dtype, types.int64), generate


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    """Have the processor load an address into its cache while it works on. It cannot fail."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = builder.inttoptr(arguments[0], cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [pointer, flag(0), flag(3), flag(1)])  # to read, to keep, data

    return types.none(types.int64), generate


@compiled
def prefetch_step(road: Record, track: int, frame: int, frames: int) -> None:
    """Load what a step from ``frame`` reads first. A batch would often wait for the memory."""
    entry = track_of(road, track)
    _prefetch(road.by_track_address + _INDEX_SIZE * (entry.start + frame - entry.first_frame))
    for ahead in range(frames + 1):
        begin, end = frame_rows(road, frame + ahead)
        for row in range(begin, end if ahead == frames else begin + 4, 2):  # two to a line
            _prefetch(road.rows_address + _ROW_SIZE * row)


@compiled
def track_of(road: Record, track: int) -> Record:
    return _element(road.tracks_address, TRACK, track)


@compiled
def row_of(road: Record, row: int) -> Record:
    return _element(road.rows_address, ROW, row)


@compiled
def frame_rows(road: Record, frame: int) -> tuple[int, int]:
    """The range of a frame's rows. Past the recording's end the road is empty."""
    if frame + 1 >= road.frame_start_size:
        return 0, 0
    starts = road.frame_start_address
    return _element(starts, _INDEX, frame), _element(starts, _INDEX, frame + 1)


@compiled
def recorded_row(road: Record, track: int, frame: int) -> Record:
    """A vehicle's row at a frame, or at the nearest frame that it has."""
    entry = track_of(road, track)
    age = min(max(frame - entry.first_frame, 0), entry.frames - 1)
    return row_of(road, _element(road.by_track_address, _INDEX, entry.start + age))


@compiled
def recorded_lon(road: Record, track: int, frame: int) -> float:
    """Where a driver was at a frame. After its track ends, it keeps its last speed."""
    row = recorded_row(road, track, frame)
    final = track_of(road, track).first_frame + track_of(road, track).frames - 1
    return row.lon + max(row.v_lon, 0.0) * max(frame - final, 0) * FRAME_TIME


@compiled
def place(car: Record, road: Record, row: Record) -> None:
    """Make ``car`` the vehicle of a recorded row."""
    car.lon, car.v_lon, car.a_lon = row.lon, row.v_lon, row.a_lon
    car.lat, car.v_lat, car.a_lat = row.lat, row.v_lat, row.a_lat
    car.lat_before, car.track = row.lat_before, row.track
    track = track_of(road, row.track)
    car.length, car.width, car.truck = track.length, track.width, track.truck
    car.final_frame, car.as_recorded, car.staged = track.first_frame + track.frames - 1, True, False


@compiled
def lane_at(road: Record, lat: float) -> int:
    """Lanes count from 0 on the right; -1 and ``road.lanes`` are off the road."""
    lane = -1
    for marking in range(road.lanes + 1):
        lane += lat >= road.markings[marking]
    return lane


@compiled
def nearest_lane(road: Record, lat: float) -> int:
    return min(max(lane_at(road, lat), 0), road.lanes - 1)


@compiled
def lane_centre(road: Record, lane: int) -> float:
    return (road.markings[lane] + road.markings[lane + 1]) / 2
