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
)
from highd_env.data.indices import LAT, LON, V_LON, frames_of_rows
from highd_env.data.recording import FRAME_RATE, Carriageway, Recording, states_of
from highd_env.data.sources import files_in_folder
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

_VERGE = 8.0  # m above the upper carriageway
_MEDIAN = 4.5  # m between the two
_DECIMALS = 3
_ROWS_AT_ONCE = 200_000
_NO_ROW = -1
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
    directions = [UPPER, LOWER]
    if len(roads) == 1:
        directions = [UPPER if upper else LOWER]
    markings = _markings_in_image(roads[0], roads[-1])
    parts = zip(roads, directions, strict=True)
    tracks = pd.concat(_tracks(road, direction, markings) for road, direction in parts)
    tracks = tracks.sort_values(["id", "frame"])
    listing = _listing(tracks)
    about = _about(recording, tracks, listing, markings)

    folder.mkdir(parents=True, exist_ok=True)
    _write_csv(tracks[_TRACK_COLUMNS.split()], folder / f"{recording.id:02d}_tracks.csv")
    _write_csv(listing, folder / f"{recording.id:02d}_tracksMeta.csv")
    _write_csv(about, folder / f"{recording.id:02d}_recordingMeta.csv")


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(f"{','.join(table.columns)}\n".encode())
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE].round(_DECIMALS)
            pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), file, options)


def _markings_in_image(upper: Carriageway, lower: Carriageway) -> dict[int, Array]:
    """Return each direction's markings as rising positions in y (m), which points down."""
    upper_markings = _VERGE + upper.markings
    bottom = upper_markings[-1] + _MEDIAN + lower.markings[-1]
    return {UPPER: upper_markings, LOWER: bottom - lower.markings[::-1]}


def _tracks(road: Carriageway, direction: int, markings: dict[int, Array]) -> pd.DataFrame:
    """Return a carriageway's rows of ``tracks``, with each one's class and direction."""
    states = states_of(road.rows)
    track = road.tracks[road.rows["track"]]
    frames = frames_of_rows(road)
    length = track["length"].astype(float).round(_DECIMALS)
    width = track["width"].astype(float).round(_DECIMALS)

    origin = np.zeros(len(STATE_COLUMNS))  # of the road frame, in the image
    if direction == UPPER:
        origin[LON] = round(road.end)
        origin[LAT] = markings[UPPER][0]
    else:
        origin[LAT] = markings[LOWER][-1]
    image = states * axis_signs(direction) + origin
    every_marking = np.concatenate([markings[UPPER], markings[LOWER]])
    lane_id = np.searchsorted(every_marking, image[:, LAT]) + 1
    image[:, LON] -= length / 2  # from the centre to the corner
    image[:, LAT] -= width / 2

    lon = states[:, LON]
    speed = states[:, V_LON]
    neighbours = _neighbour_rows(frames, road.lane_of(states[:, LAT]), lon, length)
    ids = {name: np.where(row != _NO_ROW, track["id"][row], 0) for name, row in neighbours.items()}
    leader = neighbours["precedingId"]
    has_leader = leader != _NO_ROW
    gap = np.where(has_leader, lon[leader] - lon - (length[leader] + length) / 2, 0.0)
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
            "precedingXVelocity": np.where(has_leader, image[leader, V_LON], 0.0),
            **ids,
            "laneId": lane_id,
            "class": pd.Categorical.from_codes(track["truck"], ["Car", "Truck"]),
            "drivingDirection": direction,
        },
        copy=False,
    )


def _neighbour_rows(frames: Array, lanes: Array, lon: Array, length: Array) -> dict[str, Array]:
    """Return for each of highD's neighbour columns the neighbour's row, or ``_NO_ROW``."""
    # A queue is one lane at one frame. An empty one lies between the frames.
    queue = frames * (lanes.max() + 2) + lanes
    # With the queues laid end to end, one search finds a place in any of them.
    queue_length = lon.max() + 1
    order = np.lexsort((lon, queue))
    positions = (queue * queue_length + lon)[order]

    def row_at(rank: Array, side: int) -> Array:
        """Return the row of each rank, if it is in the lane that is ``side`` to the left."""
        row = order[np.clip(rank, 0, len(order) - 1)]
        exists = (rank >= 0) & (rank < len(order)) & (queue[row] == queue + side)
        return np.where(exists, row, _NO_ROW)

    def is_alongside(row: Array) -> Array:
        return (row != _NO_ROW) & (abs(lon[row] - lon) < (length[row] + length) / 2)

    own_rank = np.argsort(order)
    rows = {"precedingId": row_at(own_rank + 1, 0), "followingId": row_at(own_rank - 1, 0)}
    for name, side in (("left", 1), ("right", -1)):
        rank = np.searchsorted(positions, (queue + side) * queue_length + lon)
        ahead = row_at(rank, side)
        behind = row_at(rank - 1, side)
        ahead_is_alongside = is_alongside(ahead)
        behind_is_alongside = is_alongside(behind)
        rows[f"{name}PrecedingId"] = np.where(ahead_is_alongside, row_at(rank + 1, side), ahead)
        rows[f"{name}AlongsideId"] = np.select(
            [ahead_is_alongside, behind_is_alongside], [ahead, behind], _NO_ROW
        )
        rows[f"{name}FollowingId"] = np.where(behind_is_alongside, row_at(rank - 2, side), behind)
    return rows


def _listing(tracks: pd.DataFrame) -> pd.DataFrame:
    """Return the table ``tracksMeta``, with a row for each vehicle."""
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
        "minDHW": vehicles["dhw"].min().fillna(-1),
        "minTHW": vehicles["thw"].min().fillna(-1),
        "minTTC": vehicles["ttc"].min().fillna(-1),
        "numLaneChanges": vehicles["changed"].sum(),
    }
    return pd.DataFrame(columns).reset_index()


def _about(
    recording: Recording, tracks: pd.DataFrame, listing: pd.DataFrame, markings: dict[int, Array]
) -> pd.DataFrame:
    """Return the table ``recordingMeta``, which has one row."""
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
    return pd.DataFrame([about])
