"""From highD's three files to a checked ``Recording``."""

import math
import re

import numpy as np

from highd_env.data.highd_format import (
    LOWER,
    MARKING_COLUMNS,
    STATE_COLUMNS,
    UPPER,
    axis_signs,
    corner_to_centre,
)
from highd_env.data.recording import FRAME_RATE, MAX_LANES, Carriageway, Recording, Vehicle
from highd_env.data.sources import RecordingFiles
from highd_env.data.tables.table import Table
from highd_env.data.tables.text import read_text
from highd_env.support.arrays import Array

MAX_FRAME = 5_000_000
MAX_ID = 1_000_000_000
MAX_VEHICLES_IN_VIEW = 2_000
_STATE_LIMITS = (50_000, 150, 200, 1_000, 150, 200)  # m, m/s, m/s², in the order of STATE_COLUMNS
_MAX_JUMP = 25.0  # m between two frames
_EXCEL_ROWS = 1_048_576
_RAMP_LOCATION = 6
_MIXED = "the files may belong to different recordings"


def read_recording(files: RecordingFiles) -> Recording:
    def table(kind: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> Table:
        return read_text(str(files[kind]), files[kind].read(), required, optional)

    about = table(
        "recordingMeta",
        ("frameRate", "speedLimit", *MARKING_COLUMNS.values()),
        ("id", "locationId", "numVehicles", "periodId"),
    )
    listing = table(
        "tracksMeta",
        ("id", "initialFrame", "finalFrame", "class", "drivingDirection"),
        ("width", "height"),
    )
    _check_about(about, files.id, listing)
    location = int(about.integers("locationId", -1, MAX_ID)[0]) if "locationId" in about else 0
    period = int(about.integers("periodId", 0, MAX_ID)[0]) if "periodId" in about else files.id
    limit = float(about.numbers("speedLimit", -MAX_ID, 150)[0])
    vehicles = _read_vehicles(
        table("tracks", ("frame", "id", "width", "height", *STATE_COLUMNS)), listing
    )
    carriageways = tuple(
        _carriageway(about, direction, vehicles[direction], location)
        for direction in (UPPER, LOWER)
        if vehicles[direction]
    )
    limit = limit if limit > 0 else math.inf
    return Recording(files.id, location, limit, carriageways, period=period)


def _check_about(about: Table, recording_id: int, listing: Table) -> None:
    if len(about) != 1:
        about.fail(f"there are {len(about)} rows below the header, where highD has one")
    if (rate := about.numbers("frameRate", 0, MAX_ID)[0]) != FRAME_RATE:
        about.fail(f"frameRate is {rate:g}, and only highD's {FRAME_RATE} is supported", 0)
    if "id" in about and (stated := about.integers("id", 0, MAX_ID)[0]) != recording_id:
        about.fail(f"id is {stated} but the file's name says {recording_id}; {_MIXED}", 0)
    if not len(listing):
        listing.fail("it lists no vehicle")
    if "numVehicles" in about:
        stated = about.integers("numVehicles", 0, MAX_ID)[0]
        if stated != len(listing):
            listing.fail(
                f"it lists {len(listing)} vehicles but {about.name} says {stated}; "
                f"it is cut short, or {_MIXED}"
            )


def _read_vehicles(tracks: Table, listing: Table) -> dict[int, list[Vehicle]]:
    """Each direction's vehicles, still in image axes but located by their centres."""
    listed_ids = listing.integers("id", 0, MAX_ID)
    first = listing.integers("initialFrame", 0, MAX_FRAME)
    last = listing.integers("finalFrame", 0, MAX_FRAME)
    directions = listing.integers("drivingDirection", UPPER, LOWER)
    classes = [text.lower() for text in listing.texts("class")]
    listed_sizes = {
        axis: listing.numbers(column, 0, 100)
        for axis, column in enumerate(("width", "height"))
        if column in listing
    }
    _check_listing(listing, listed_ids, first, last, classes)

    rows, ids, frames, values = _sorted_rows(tracks)
    if (unlisted := ~np.isin(ids, listed_ids)).any():
        at = unlisted.argmax()
        tracks.fail(f"vehicle {ids[at]} is not in {listing.name}; {_MIXED}", rows[at])

    vehicles: dict[int, list[Vehicle]] = {UPPER: [], LOWER: []}
    for index, vehicle_id in enumerate(listed_ids):
        own = slice(*np.searchsorted(ids, [vehicle_id, vehicle_id + 1]))
        span = (frames[own][0], frames[own][-1]) if own.stop > own.start else None
        if span != (first[index], last[index]):
            found = f"frames {span[0]} to {span[1]}" if span else "no rows"
            cause = f"the file is cut short, or {_MIXED}"
            if _EXCEL_ROWS - 100 <= len(tracks) <= _EXCEL_ROWS:
                cause = "the file was cut at Excel's row limit; use the original"
            tracks.fail(
                f"vehicle {vehicle_id} has {found}, but {listing.name} gives it "
                f"{first[index]} to {last[index]}; {cause}"
            )
        size = np.median(values[own, 6:], axis=0)
        if any(abs(size[axis] - sizes[index]) > 0.5 for axis, sizes in listed_sizes.items()):
            listing.fail(f"vehicle {vehicle_id} has another size in {tracks.name}; {_MIXED}", index)
        states = values[own, :6] + corner_to_centre(*size)
        if (states[-1, 0] - states[0, 0]) * axis_signs(directions[index])[0] < -_MAX_JUMP:
            listing.fail(f"vehicle {vehicle_id} moves against its drivingDirection", index)
        truck = classes[index] == "truck"
        vehicles[directions[index]].append(
            Vehicle(vehicle_id, first[index], size[0], size[1], truck, states)
        )
    return vehicles


def _check_listing(table: Table, ids: Array, first: Array, last: Array, classes: list[str]) -> None:
    seen = set()
    for row, (vehicle_id, name) in enumerate(zip(ids, classes, strict=True)):
        if name not in ("car", "truck"):
            table.fail(f"class {name[:40]!r} is neither Car nor Truck", row)
        if vehicle_id in seen:
            table.fail(f"vehicle {vehicle_id} is listed twice", row)
        seen.add(vehicle_id)
    in_view = np.arange(1, len(ids) + 1) - np.searchsorted(np.sort(last), np.sort(first))
    if in_view.max() > MAX_VEHICLES_IN_VIEW:
        table.fail(f"more than the limit of {MAX_VEHICLES_IN_VIEW:,} vehicles are in view at once")


def _sorted_rows(tracks: Table) -> tuple[Array, Array, Array, Array]:
    """Row numbers, ids, frames and (n, 8) states and sizes, by id and frame, without repeats."""
    ids, frames = tracks.integers("id", 0, MAX_ID), tracks.integers("frame", 0, MAX_FRAME)
    columns = [
        tracks.numbers(column, -limit, limit)
        for column, limit in zip(STATE_COLUMNS, _STATE_LIMITS, strict=True)
    ]
    columns += [tracks.numbers("width", 0.1, 100), tracks.numbers("height", 0.1, 10)]
    rows = np.lexsort((frames, ids))
    ids, frames, values = ids[rows], frames[rows], np.column_stack(columns)[rows]

    same_vehicle, step, change = np.diff(ids) == 0, np.diff(frames), np.diff(values, axis=0)
    repeated = same_vehicle & (step == 0)
    jumps = np.hypot(change[:, 0], change[:, 3]) > _MAX_JUMP
    for broken, cause in (
        (repeated & change.any(axis=1), "has two different rows for frame {1}"),
        (same_vehicle & (step > 1), "has a gap between frames {0} and {1}"),
        (same_vehicle & jumps, f"jumps more than {_MAX_JUMP:g} m between frames {{0}} and {{1}}"),
    ):
        if broken.any():
            at = broken.argmax()
            tracks.fail(f"vehicle {ids[at]} {cause.format(*frames[at : at + 2])}", rows[at + 1])
    keep = np.ones(len(rows), bool)
    keep[1:] = ~repeated
    return rows[keep], ids[keep], frames[keep], values[keep]


def _carriageway(about: Table, direction: int, cars: list[Vehicle], location: int) -> Carriageway:
    column = MARKING_COLUMNS[direction]
    markings = _read_markings(about, column)
    outside = [not markings[0] < np.median(car.states[:, 3]) < markings[-1] for car in cars]
    if sum(outside) > max(5, 0.15 * len(cars)):
        about.fail(
            f"{sum(outside)} of {len(cars)} vehicles drive outside {column}; "
            f"a marking is missing, or {_MIXED}",
            0,
        )
    if location == _RAMP_LOCATION and direction == UPPER and len(markings) == 5:
        markings = markings[1:]  # the on-ramp keeps its traffic, to the right of the road
    signs = axis_signs(direction)
    markings = np.sort(markings * signs[3])
    right_edge = np.array([0, 0, 0, markings[0], 0, 0])
    return Carriageway.from_vehicles(
        markings - markings[0],
        [car._replace(states=car.states * signs - right_edge) for car in cars],
    )


def _read_markings(about: Table, column: str) -> Array:
    text = about.texts(column)[0]
    parts = [part.strip().replace(",", ".") for part in text.rstrip("; ").split(";")]
    quoted = f"{column} {text[:80]!r}"
    if len(parts) < 2 or not all(re.fullmatch(r"-?[0-9]{1,4}(\.[0-9]*)?", part) for part in parts):
        about.fail(f"{quoted} is not two or more positions joined by ';'", 0)
    decimals = [len(part.partition(".")[2]) for part in parts]
    if about.may_be_cut_short and set(decimals[:-1]) == {2} and decimals[-1] < 2:
        about.fail(f"{quoted} ends in mid-number; the file is cut short", 0)
    markings = np.array(parts, float)
    if (np.diff(markings) <= 0).any():
        about.fail(f"{quoted} is out of order; the positions must rise", 0)
    if len(markings) > MAX_LANES + 1:
        about.fail(f"{column} has more than the limit of {MAX_LANES} lanes", 0)
    return markings
