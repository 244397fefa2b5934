"""From a ``Recording`` to highD's three files, with all of highD's columns."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from highd_env.data.highd_format import (
    LOWER,
    MARKING_COLUMNS,
    STATE_COLUMNS,
    UPPER,
    axis_signs,
    corner_to_centre,
)
from highd_env.data.recording import FRAME_RATE, Carriageway, Recording, states_of
from highd_env.data.sources import files_in_folder
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

_VERGE, _MEDIAN = 8.0, 4.5  # m above the upper carriageway, and between the two
_DECIMALS = 3
_ROWS_AT_ONCE = 200_000
_TRACK_COLUMNS = (
    "frame id x y width height xVelocity yVelocity xAcceleration yAcceleration "
    "frontSightDistance backSightDistance dhw thw ttc precedingXVelocity precedingId followingId "
    "leftPrecedingId leftAlongsideId leftFollowingId rightPrecedingId rightAlongsideId "
    "rightFollowingId laneId"
)


def require_no_recordings(folder: Path) -> None:
    """Refuse a folder that already holds recordings, before any work is done."""
    if existing := files_in_folder(folder):
        raise InputError(f"out: {folder} already holds {existing[0]}; choose a new folder")


def write_recording(recording: Recording, folder: Path, *, upper: bool = False) -> None:
    """Write two carriageways as upper and lower, and a single one as lower unless ``upper``."""
    roads = recording.carriageways
    directions = (UPPER, LOWER) if len(roads) == 2 else (UPPER if upper else LOWER,)
    upper_markings = _VERGE + roads[0].markings
    lower_markings = upper_markings[-1] + _MEDIAN + roads[-1].markings[-1] - roads[-1].markings
    markings = {UPPER: upper_markings, LOWER: lower_markings[::-1]}
    strips = np.concatenate(list(markings.values()))
    tracks = pd.concat(
        _tracks(road, direction, upper_markings[0] if direction == UPPER else strips[-1], strips)
        for road, direction in zip(roads, directions, strict=True)
    ).sort_values(["id", "frame"])
    listing = _listing(tracks)
    about = {
        "id": recording.id,
        "frameRate": FRAME_RATE,
        "locationId": recording.location,
        "speedLimit": recording.speed_limit if math.isfinite(recording.speed_limit) else -1.0,
        "month": "01.2000",  # a recording keeps no date, so these three are placeholders
        "weekDay": "Sat",
        "startTime": "00:00",
        "duration": tracks["frame"].max() / FRAME_RATE,
        "totalDrivenDistance": listing["traveledDistance"].sum(),
        "totalDrivenTime": len(tracks) / FRAME_RATE,
        "numVehicles": len(listing),
        "numCars": (listing["class"] == "Car").sum(),
        "numTrucks": (listing["class"] == "Truck").sum(),
    }
    if recording.period != recording.id:
        about["periodId"] = recording.period
    for direction, column in MARKING_COLUMNS.items():
        about[column] = ";".join(f"{y:.{_DECIMALS}f}" for y in markings[direction])

    folder.mkdir(parents=True, exist_ok=True)
    for kind, table in (
        ("tracks", tracks[_TRACK_COLUMNS.split()]),
        ("tracksMeta", listing),
        ("recordingMeta", pd.DataFrame([about])),
    ):
        with replacing(folder / f"{recording.id:02d}_{kind}.csv") as path, path.open("wb") as file:
            file.write(f"{','.join(table.columns)}\n".encode())
            for start in range(0, len(table), _ROWS_AT_ONCE):
                rows = table.iloc[start : start + _ROWS_AT_ONCE].round(_DECIMALS)
                pyarrow.csv.write_csv(
                    pa.Table.from_pandas(rows, preserve_index=False),
                    file,
                    pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"),
                )


def _tracks(road: Carriageway, direction: int, right_edge: float, strips: Array) -> pd.DataFrame:
    states, track = states_of(road.rows), road.tracks[road.rows["track"]]
    length, width = (track[name].astype(float).round(_DECIMALS) for name in ("length", "width"))
    frames = np.repeat(np.arange(len(road.frame_start) - 1), np.diff(road.frame_start))
    signs = axis_signs(direction)
    image = states * signs + [round(road.end) if direction == UPPER else 0, 0, 0, right_edge, 0, 0]
    lane_id = np.searchsorted(strips, image[:, 3]) + 1
    image -= np.outer(length, corner_to_centre(1, 0)) + np.outer(width, corner_to_centre(0, 1))

    lon, speed = states[:, 0], states[:, 1]
    neighbours = _neighbour_rows(frames, road.lane_of(states[:, 3]), lon, length)
    leader = neighbours["precedingId"]
    led = leader >= 0
    gap = np.where(led, lon[leader] - lon - (length[leader] + length) / 2, 0.0)
    closing = speed - speed[leader]
    return pd.DataFrame(
        {
            "frame": frames,
            "id": track["id"],
            **dict(zip(STATE_COLUMNS, image.T, strict=True)),
            "width": length,
            "height": width,
            "frontSightDistance": road.end - lon,
            "backSightDistance": lon,
            "dhw": gap,
            "thw": np.divide(gap, speed, out=np.zeros_like(gap), where=speed > 0),
            "ttc": np.divide(gap, closing, out=np.zeros_like(gap), where=closing != 0),
            "precedingXVelocity": np.where(led, image[leader, 1], 0.0),
            **{name: np.where(at >= 0, track["id"][at], 0) for name, at in neighbours.items()},
            "laneId": lane_id,
            "class": pd.Categorical.from_codes(track["truck"], ["Car", "Truck"]),
            "drivingDirection": direction,
        },
        copy=False,
    )


def _neighbour_rows(frames: Array, lanes: Array, lon: Array, length: Array) -> dict[str, Array]:
    """For each of highD's neighbour columns, the neighbour's row, or -1."""
    strip = frames * (lanes.max() + 2) + lanes
    span = lon.max() + 1
    order = np.lexsort((lon, strip))
    keys = (strip * span + lon)[order]

    def at(place: Array, side: int) -> Array:
        row = order[np.clip(place, 0, len(order) - 1)]
        return np.where((place >= 0) & (place < len(order)) & (strip[row] == strip + side), row, -1)

    def beside(row: Array) -> Array:
        return (row >= 0) & (abs(lon[row] - lon) < (length[row] + length) / 2)

    own = np.argsort(order)
    rows = {"precedingId": at(own + 1, 0), "followingId": at(own - 1, 0)}
    for name, side in ("left", 1), ("right", -1):
        place = np.searchsorted(keys, (strip + side) * span + lon)
        ahead, behind = at(place, side), at(place - 1, side)
        rows[f"{name}PrecedingId"] = at(place + beside(ahead), side)
        rows[f"{name}AlongsideId"] = np.select([beside(ahead), beside(behind)], [ahead, behind], -1)
        rows[f"{name}FollowingId"] = at(place - 1 - beside(behind), side)
    return rows


def _listing(tracks: pd.DataFrame) -> pd.DataFrame:
    gaps = {name: tracks[name].where(tracks[name] > 0) for name in ("dhw", "thw", "ttc")}
    vehicles = tracks.assign(
        speed=tracks["xVelocity"].abs(),
        changed=(tracks["laneId"].diff() != 0) & (tracks["id"].diff() == 0),
        **gaps,
    ).groupby("id")
    columns = {
        "width": vehicles["width"].first(),
        "height": vehicles["height"].first(),
        "initialFrame": vehicles["frame"].min(),
        "finalFrame": vehicles["frame"].max(),
        "numFrames": vehicles.size(),
        "class": vehicles["class"].first().astype(str),
        "drivingDirection": vehicles["drivingDirection"].first(),
        "traveledDistance": (vehicles["x"].last() - vehicles["x"].first()).abs(),
        "minXVelocity": vehicles["speed"].min(),
        "maxXVelocity": vehicles["speed"].max(),
        "meanXVelocity": vehicles["speed"].mean(),
        **{f"min{name.upper()}": vehicles[name].min().fillna(-1) for name in gaps},
        "numLaneChanges": vehicles["changed"].sum(),
    }
    return pd.DataFrame(columns).reset_index()
