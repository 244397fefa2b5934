"""From highD's three files to a checked ``Recording``.

``about`` is the table of ``recordingMeta``, and ``listing`` that of ``tracksMeta``.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from highd_env.data.highd_format import (
    LOWER,
    MARKING_COLUMNS,
    SIZE_COLUMNS,
    SIZE_LIMITS,
    STATE_COLUMNS,
    UPPER,
    axis_signs,
    corner_to_centre,
)
from highd_env.data.indices import LAT, LON
from highd_env.data.recording import FRAME_RATE, MAX_LANES, Carriageway, Recording, Vehicle
from highd_env.data.sources import RecordingFiles, SourceFile
from highd_env.data.tables.table import Table
from highd_env.data.tables.text import read_text
from highd_env.support.arrays import Array

MAX_FRAME = 5_000_000
MAX_ID = 1_000_000_000
MAX_VEHICLES_IN_VIEW = 2_000
_MAX_SPEED = 150  # m/s
_MAX_ACCELERATION = 200  # m/s²
_STATE_LIMITS = {
    "x": 50_000,  # m
    "xVelocity": _MAX_SPEED,
    "xAcceleration": _MAX_ACCELERATION,
    "y": 1_000,  # m
    "yVelocity": _MAX_SPEED,
    "yAcceleration": _MAX_ACCELERATION,
}
_MAX_LISTED_SIZE = 100  # m
_MAX_JUMP = 25.0  # m between two frames
_MAX_REVERSING = 25.0  # m over a whole track
_SIZE_TOLERANCE = 0.5  # m by which the listing may differ from the tracks
_MOST_OUTSIDE = 0.15  # share of the vehicles that may drive outside the markings
_MOST_OUTSIDE_COUNT = 5  # vehicles, where that is more
_EXCEL_ROWS = 1_048_576
_EXCEL_SLACK = 100  # rows, for a header and for blank ones
_MARKING = re.compile(r"-?[0-9]{1,4}(\.[0-9]*)?")
_MARKING_DECIMALS = 2  # in highD's own files
_RAMP_LOCATION = 6
_MARKINGS_WITH_RAMP = 5  # of the upper carriageway there
_MIXED = "the files may belong to different recordings"


class _Listed(NamedTuple):
    """The columns of the listing, each (vehicles,)."""

    ids: Array
    first_frames: Array
    last_frames: Array
    directions: Array
    classes: list[str]  # in lower case
    sizes: dict[str, Array]  # m: the length and the width, as far as they are listed


class _Rows(NamedTuple):
    """The rows of the tracks, by vehicle and frame."""

    indices: Array  # (rows,) where each is in the table
    ids: Array  # (rows,)
    frames: Array  # (rows,)
    states: Array  # (rows, 6) of the corner, in image axes
    sizes: Array  # (rows, 2) m: the length and the width

    def take(self, chosen: Array | slice) -> "_Rows":
        return _Rows(*(column[chosen] for column in self))


def read_recording(files: RecordingFiles) -> Recording:
    """Return the recording, or raise a ``DataError`` that says where and how it is damaged."""
    about = _read_table(
        files["recordingMeta"],
        required=("frameRate", "speedLimit", *MARKING_COLUMNS.values()),
        optional=("id", "locationId", "numVehicles", "periodId"),
    )
    listing = _read_table(
        files["tracksMeta"],
        required=("id", "initialFrame", "finalFrame", "class", "drivingDirection"),
        optional=tuple(SIZE_COLUMNS.values()),
    )
    _check_about(about, files.id, listing)
    location = int(about.integers("locationId", -1, MAX_ID)[0]) if "locationId" in about else 0
    period = int(about.integers("periodId", 0, MAX_ID)[0]) if "periodId" in about else files.id
    speed_limit = float(about.numbers("speedLimit", -MAX_ID, _MAX_SPEED)[0])
    if speed_limit <= 0:
        speed_limit = math.inf
    vehicles = _read_vehicles(files["tracks"], listing)
    carriageways = tuple(
        _carriageway(about, direction, vehicles[direction], location)
        for direction in (UPPER, LOWER)
        if vehicles[direction]
    )
    return Recording(files.id, location, speed_limit, carriageways, period=period)


def _read_table(file: SourceFile, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    return read_text(str(file), file.read(), required, optional)


def _check_about(about: Table, recording_id: int, listing: Table) -> None:
    if len(about) != 1:
        about.fail(f"there are {len(about)} rows below the header, where highD has one")
    rate = about.numbers("frameRate", 0, MAX_ID)[0]
    if rate != FRAME_RATE:
        about.fail(f"frameRate is {rate:g}, and only highD's {FRAME_RATE} is supported", 0)
    if "id" in about:
        stated_id = about.integers("id", 0, MAX_ID)[0]
        if stated_id != recording_id:
            about.fail(f"id is {stated_id} but the file's name says {recording_id}; {_MIXED}", 0)
    if not len(listing):
        listing.fail("it lists no vehicle")
    if "numVehicles" in about:
        stated_count = about.integers("numVehicles", 0, MAX_ID)[0]
        if stated_count != len(listing):
            listing.fail(
                f"it lists {len(listing)} vehicles but {about.name} says {stated_count}; "
                f"it is cut short, or {_MIXED}"
            )


def _read_vehicles(file: SourceFile, listing: Table) -> dict[int, list[Vehicle]]:
    """Return each direction's vehicles, still in image axes but located by their centres."""
    tracks = _read_table(file, ("frame", "id", *SIZE_COLUMNS.values(), *STATE_COLUMNS))
    listed = _read_listing(listing)
    rows = _read_rows(tracks)
    is_unlisted = ~np.isin(rows.ids, listed.ids)
    if is_unlisted.any():
        at = is_unlisted.argmax()
        tracks.fail(f"vehicle {rows.ids[at]} is not in {listing.name}; {_MIXED}", rows.indices[at])

    vehicles: dict[int, list[Vehicle]] = {UPPER: [], LOWER: []}
    for index, vehicle_id in enumerate(listed.ids):
        start, stop = np.searchsorted(rows.ids, [vehicle_id, vehicle_id + 1])
        own = rows.take(slice(start, stop))
        first, last = listed.first_frames[index], listed.last_frames[index]
        if not len(own.frames) or (own.frames[0], own.frames[-1]) != (first, last):
            found = f"frames {own.frames[0]} to {own.frames[-1]}" if len(own.frames) else "no rows"
            tracks.fail(
                f"vehicle {vehicle_id} has {found}, but {listing.name} gives it "
                f"{first} to {last}; {_why_rows_lack(tracks)}"
            )
        length, width = np.median(own.sizes, axis=0)
        for name, size in (("length", length), ("width", width)):
            if name in listed.sizes and abs(size - listed.sizes[name][index]) > _SIZE_TOLERANCE:
                cause = f"vehicle {vehicle_id} has another size in {tracks.name}; {_MIXED}"
                listing.fail(cause, index)
        states = own.states + corner_to_centre(length, width)
        direction = listed.directions[index]
        driven = (states[-1, LON] - states[0, LON]) * axis_signs(direction)[LON]
        if driven < -_MAX_REVERSING:
            listing.fail(f"vehicle {vehicle_id} moves against its drivingDirection", index)
        truck = listed.classes[index] == "truck"
        vehicles[direction].append(Vehicle(vehicle_id, first, length, width, truck, states))
    return vehicles


def _why_rows_lack(tracks: Table) -> str:
    if _EXCEL_ROWS - _EXCEL_SLACK <= len(tracks) <= _EXCEL_ROWS:
        return "the file was cut at Excel's row limit; use the original"
    return f"the file is cut short, or {_MIXED}"


def _read_listing(listing: Table) -> _Listed:
    listed = _Listed(
        ids=listing.integers("id", 0, MAX_ID),
        first_frames=listing.integers("initialFrame", 0, MAX_FRAME),
        last_frames=listing.integers("finalFrame", 0, MAX_FRAME),
        directions=listing.integers("drivingDirection", UPPER, LOWER),
        classes=[text.lower() for text in listing.texts("class")],
        sizes={
            name: listing.numbers(column, 0, _MAX_LISTED_SIZE)
            for name, column in SIZE_COLUMNS.items()
            if column in listing
        },
    )
    seen = set()
    for row, (vehicle_id, name) in enumerate(zip(listed.ids, listed.classes, strict=True)):
        if name not in ("car", "truck"):
            listing.fail(f"class {name[:40]!r} is neither Car nor Truck", row)
        if vehicle_id in seen:
            listing.fail(f"vehicle {vehicle_id} is listed twice", row)
        seen.add(vehicle_id)
    # Counted whenever a vehicle enters.
    entered = np.arange(1, len(listing) + 1)
    gone = np.searchsorted(np.sort(listed.last_frames), np.sort(listed.first_frames))
    if (entered - gone).max() > MAX_VEHICLES_IN_VIEW:
        limit = f"{MAX_VEHICLES_IN_VIEW:,} vehicles"
        listing.fail(f"more than the limit of {limit} are in view at once")
    return listed


def _read_rows(tracks: Table) -> _Rows:
    """Return the rows without repeats, once each vehicle's are known to follow each other."""
    ids = tracks.integers("id", 0, MAX_ID)
    frames = tracks.integers("frame", 0, MAX_FRAME)
    states = np.column_stack(
        [tracks.numbers(name, -_STATE_LIMITS[name], _STATE_LIMITS[name]) for name in STATE_COLUMNS]
    )
    sizes = np.column_stack(
        [tracks.numbers(column, *SIZE_LIMITS[name]) for name, column in SIZE_COLUMNS.items()]
    )
    rows = _Rows(np.arange(len(ids)), ids, frames, states, sizes).take(np.lexsort((frames, ids)))

    # Each of these compares a row with the next one.
    same_vehicle = np.diff(rows.ids) == 0
    step = np.diff(rows.frames)
    change = np.diff(rows.states, axis=0)
    differs = change.any(axis=1) | np.diff(rows.sizes, axis=0).any(axis=1)
    is_repeat = same_vehicle & (step == 0)
    jumps = np.hypot(change[:, LON], change[:, LAT]) > _MAX_JUMP
    between = "between frames {before} and {after}"
    for is_broken, cause in (
        (is_repeat & differs, "has two different rows for frame {after}"),
        (same_vehicle & (step > 1), f"has a gap {between}"),
        (same_vehicle & jumps, f"jumps more than {_MAX_JUMP:g} m {between}"),
    ):
        if is_broken.any():
            at = is_broken.argmax()
            cause = cause.format(before=rows.frames[at], after=rows.frames[at + 1])
            tracks.fail(f"vehicle {rows.ids[at]} {cause}", rows.indices[at + 1])
    is_kept = np.ones(len(ids), bool)
    is_kept[1:] = ~is_repeat
    return rows.take(is_kept)


def _carriageway(
    about: Table, direction: int, vehicles: list[Vehicle], location: int
) -> Carriageway:
    """Return one direction's vehicles and markings in the road frame."""
    column = MARKING_COLUMNS[direction]
    markings = _read_markings(about, column)
    places = np.array([np.median(vehicle.states[:, LAT]) for vehicle in vehicles])
    outside = np.count_nonzero((places <= markings[0]) | (places >= markings[-1]))
    if outside > max(_MOST_OUTSIDE_COUNT, _MOST_OUTSIDE * len(vehicles)):
        cause = f"{outside} of {len(vehicles)} vehicles drive outside {column}"
        about.fail(f"{cause}; a marking is missing, or {_MIXED}", 0)
    if location == _RAMP_LOCATION and direction == UPPER and len(markings) == _MARKINGS_WITH_RAMP:
        markings = markings[1:]  # the on-ramp keeps its traffic, to the right of the road
    signs = axis_signs(direction)
    markings = np.sort(markings * signs[LAT])
    right_edge = np.zeros(len(signs))
    right_edge[LAT] = markings[0]
    return Carriageway.from_vehicles(
        markings - markings[0],
        [vehicle._replace(states=vehicle.states * signs - right_edge) for vehicle in vehicles],
    )


def _read_markings(about: Table, column: str) -> Array:
    """Return the rising positions (m) in a cell such as "8.51;12.59;16.43"."""
    text = about.texts(column)[0]
    parts = [part.strip().replace(",", ".") for part in text.rstrip("; ").split(";")]
    quoted = f"{column} {text[:80]!r}"
    if len(parts) < 2 or not all(_MARKING.fullmatch(part) for part in parts):
        about.fail(f"{quoted} is not two or more positions joined by ';'", 0)
    *other_decimals, last_decimals = (len(part.partition(".")[2]) for part in parts)
    lacks_digits = set(other_decimals) == {_MARKING_DECIMALS} and last_decimals < _MARKING_DECIMALS
    if about.may_be_cut_short and lacks_digits:
        about.fail(f"{quoted} ends in mid-number; the file is cut short", 0)
    markings = np.array(parts, float)
    if (np.diff(markings) <= 0).any():
        about.fail(f"{quoted} is out of order; the positions must rise", 0)
    if len(markings) > MAX_LANES + 1:
        about.fail(f"{column} has more than the limit of {MAX_LANES} lanes", 0)
    return markings
