"""Compiled access to the recordings.

Each recording is its own memory map, so that every selection of them shares the same pages. The
kernel reaches them through a table of addresses, which is valid while their ``Dataset`` lives.
"""

from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from highd_env.data.recording import FRAME_TIME, MAX_LANES, Carriageway, Recording, Row, Track
from highd_env.data.scripts import Script, ScriptedStep, ScriptedVehicle
from highd_env.sim.state import Car
from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Record, Records

# Compiled code can read a dtype only from a global.
_ROW = Row.dtype
_TRACK = Track.dtype
_SCRIPTED = ScriptedVehicle.dtype
_STEP = ScriptedStep.dtype
_INDEX = np.dtype(np.int32)
_ROW_BYTES = _ROW.itemsize
_INDEX_BYTES = _INDEX.itemsize
_ROWS_IN_A_CACHE_LINE = 2
_ROWS_OF_A_GLANCE = 4  # that a frame reads if it only checks for contact
_NO_SCRIPT = Script(ScriptedVehicle.zeros(0), ScriptedStep.zeros(0), ends=(), frames=0, cue=None)


class Road(Record):
    """One carriageway. The addresses are those of the arrays that ``Carriageway`` describes."""

    markings: Annotated[Floats, MAX_LANES + 1]  # m: the first `lanes + 1` lateral positions
    end: float  # m: where the recorded section ends
    speed_limit: float  # m/s, or infinite
    longest: float  # m: the length of its longest vehicle
    lanes: int
    track_count: int
    frame_count: int
    rows_address: int
    tracks_address: int
    frame_start_address: int
    by_track_address: int
    script_frames: int  # the length of a scenario, or 0 for a recording
    scripted_count: int  # how many vehicles its script has
    scripted_address: int
    steps_address: int
    lane_ends: Annotated[Floats, MAX_LANES]  # m: the `lon` at which each lane ends, or infinite


def road_table(carriageways: list[tuple[Recording, Carriageway]]) -> Records[Road]:
    """Return a record for each carriageway. It works by columns, since there may be thousands."""
    roads = [road for _, road in carriageways]
    scripts = [road.script or _NO_SCRIPT for road in roads]
    table = Road.zeros(len(roads))
    table["lane_ends"] = np.inf
    for index, (road, script) in enumerate(zip(roads, scripts, strict=True)):
        table["markings"][index, : len(road.markings)] = road.markings
        table["lane_ends"][index, : len(script.ends)] = script.ends
    table["end"] = [road.end for road in roads]
    table["speed_limit"] = [recording.speed_limit for recording, _ in carriageways]
    table["longest"] = [road.tracks["length"].max() for road in roads]
    table["lanes"] = [road.lanes for road in roads]
    table["track_count"] = [len(road.tracks) for road in roads]
    table["frame_count"] = [len(road.frame_start) - 1 for road in roads]
    table["rows_address"] = [road.rows.ctypes.data for road in roads]
    table["tracks_address"] = [road.tracks.ctypes.data for road in roads]
    table["frame_start_address"] = [road.frame_start.ctypes.data for road in roads]
    table["by_track_address"] = [road.by_track.ctypes.data for road in roads]
    table["script_frames"] = [script.frames for script in scripts]
    table["scripted_count"] = [len(script.vehicles) for script in scripts]
    table["scripted_address"] = [script.vehicles.ctypes.data for script in scripts]
    table["steps_address"] = [script.steps.ctypes.data for script in scripts]
    return table


@intrinsic
def _element(typing_context: Any, address: Any, dtype: Any, index: Any) -> Any:
    """Return element ``index`` of the array of ``dtype`` that starts at ``address``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], context.get_data_type(dtype.dtype).as_pointer())
        return context.unpack_value(builder, dtype.dtype, builder.gep(start, [arguments[2]]))

    return dtype.dtype(types.int64, dtype, types.int64), generate


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    """Have the processor load an address into its cache while it works on. It cannot fail."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        flag = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [pointer, flag(0), flag(3), flag(1)])  # to read, to keep, data

    return types.none(types.int64), generate


@compiled
def prefetch_step(road: Road, track: int, frame: int, frames: int) -> None:
    """Load what a step from ``frame`` reads first. A batch would often wait for the memory."""
    own = track_of(road, track)
    _prefetch(road.by_track_address + _INDEX_BYTES * (own.start + frame - own.first_frame))
    for ahead in range(frames + 1):
        begin, end = frame_rows(road, frame + ahead)
        if ahead < frames:
            end = begin + _ROWS_OF_A_GLANCE
        for row in range(begin, end, _ROWS_IN_A_CACHE_LINE):
            _prefetch(road.rows_address + _ROW_BYTES * row)


@compiled
def track_of(road: Road, track: int) -> Track:
    return _element(road.tracks_address, _TRACK, track)


@compiled
def row_of(road: Road, row: int) -> Row:
    return _element(road.rows_address, _ROW, row)


@compiled
def scripted_vehicle(road: Road, index: int) -> ScriptedVehicle:
    return _element(road.scripted_address, _SCRIPTED, index)


@compiled
def scripted_step(road: Road, index: int) -> ScriptedStep:
    return _element(road.steps_address, _STEP, index)


@compiled
def frame_rows(road: Road, frame: int) -> tuple[int, int]:
    """Return where a frame's rows begin and end. Past the recording's end the road is empty."""
    if frame >= road.frame_count:
        return 0, 0
    starts = road.frame_start_address
    return _element(starts, _INDEX, frame), _element(starts, _INDEX, frame + 1)


@compiled
def recorded_row(road: Road, track: int, frame: int) -> Row:
    """Return a vehicle's row at a frame, or at the nearest frame that it has."""
    own = track_of(road, track)
    age = min(max(frame - own.first_frame, 0), own.frames - 1)
    return row_of(road, _element(road.by_track_address, _INDEX, own.start + age))


@compiled
def first_row(road: Road, track: int) -> Row:
    return recorded_row(road, track, 0)


@compiled
def recorded_lon(road: Road, track: int, frame: int) -> float:
    """Return where a driver was at a frame. After its track ends, it keeps its last speed."""
    row = recorded_row(road, track, frame)
    own = track_of(road, track)
    final_frame = own.first_frame + own.frames - 1
    return row.lon + max(row.v_lon, 0.0) * max(frame - final_frame, 0) * FRAME_TIME


@compiled
def place(car: Car, road: Road, row: Row) -> None:
    """Make ``car`` the vehicle of a recorded row."""
    track = track_of(road, row.track)
    car.lon = row.lon
    car.v_lon = row.v_lon
    car.a_lon = row.a_lon
    car.lat = row.lat
    car.v_lat = row.v_lat
    car.a_lat = row.a_lat
    car.length = track.length
    car.width = track.width
    car.lat_before = row.lat_before
    car.track = row.track
    car.final_frame = track.first_frame + track.frames - 1
    car.as_recorded = True
    car.staged = False
    car.truck = bool(track.truck)


@compiled
def lane_at(road: Road, lat: float) -> int:
    """Return the lane at ``lat``, from 0 on the right. -1 and ``road.lanes`` are off the road."""
    lane = -1
    for marking in range(road.lanes + 1):
        lane += int(lat >= road.markings[marking])
    return lane


@compiled
def nearest_lane(road: Road, lat: float) -> int:
    """Return the lane at ``lat``, or the outermost one if that is off the road."""
    return min(max(lane_at(road, lat), 0), road.lanes - 1)


@compiled
def outer_markings(road: Road, lon: float) -> tuple[int, int]:
    """Return the indices of the markings at the road's right and left edge, where lanes may end."""
    if road.script_frames == 0:  # only in scenarios, and this spares a batch a fetch from memory
        return 0, road.lanes
    right = 0
    while road.lane_ends[right] <= lon:
        right += 1
    left = road.lanes
    while road.lane_ends[left - 1] <= lon:
        left -= 1
    return right, left


@compiled
def lane_centre(road: Road, lane: int) -> float:
    return (road.markings[lane] + road.markings[lane + 1]) / 2
