"""An episode's trace as users get it: a table with a row for each frame."""

import base64
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from highd_env.data.recording import FRAME_RATE, STATE
from highd_env.models.bodies import EGO
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

FILE = "traces.parquet"
FORMAT = 1
LABELS = ("agent", "condition", "episode_id")
SIGNALS = (
    *STATE,
    "jerk_lon",
    "jerk_lat",
    "gap",
    "leader_speed",
    "driver_lon",
    "driver_lat",
    "driver_speed",
    "lane",
)
_STORED_AS = np.dtype("<f4")  # as the recordings are
_EPISODES_AT_ONCE = 64  # in memory, and in a row group of the file


def signals_of(view: EpisodeView) -> dict[str, Array]:
    """Return (frames,) values for each of ``SIGNALS``. What does not apply is NaN."""
    trace = view.trace
    signals = {name: trace[name] for name in STATE}
    for axis in ("lon", "lat"):
        accelerations = trace[f"a_{axis}"]
        signals[f"jerk_{axis}"] = FRAME_RATE * np.diff(accelerations, prepend=accelerations[0])
    has_leader = np.isfinite(trace["gap"])
    signals["gap"] = np.where(has_leader, trace["gap"], np.nan)
    signals["leader_speed"] = np.where(has_leader, trace["leader_speed"], np.nan)
    return signals | _recorded_driver(view) | {"lane": trace["lane"]}


def _recorded_driver(view: EpisodeView) -> dict[str, Array]:
    """Return the recorded driver's place and speed. After its track it drives straight on."""
    frames = len(view.trace)
    road = view.road
    if road.script is not None:
        return dict.fromkeys(("driver_lon", "driver_lat", "driver_speed"), np.full(frames, np.nan))
    track = road.tracks[view.vehicles[EGO].track]
    ages = view.first_frame - track.first_frame + np.arange(frames)
    rows = road.rows[road.by_track[track.start + np.minimum(ages, track.frames - 1)]]
    return {
        "driver_lon": view.trace["driver_lon"],
        "driver_lat": rows["lat"],
        "driver_speed": rows["v_lon"],
    }


def packed_trace(view: EpisodeView) -> str:
    """Return an episode's signals as text, for the journal."""
    signals = signals_of(view)
    values = np.array([signals[name] for name in SIGNALS], _STORED_AS)
    return base64.b64encode(values.tobytes()).decode()


def trace_table(row: dict[str, Any]) -> pd.DataFrame:
    """Return the table of a journal's row that has a ``trace``."""
    values = np.frombuffer(base64.b64decode(row["trace"]), _STORED_AS).reshape(len(SIGNALS), -1)
    columns = {label: row[label] for label in LABELS}
    columns["ego"] = row.get("ego", 0)
    columns["time"] = np.arange(values.shape[1]) / FRAME_RATE
    columns |= zip(SIGNALS, values.astype(float), strict=True)
    columns["lane"] = columns["lane"].astype(np.int64)
    return pd.DataFrame(columns)


def write_traces(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    """Write the traces of a journal's rows as one Parquet file, a few episodes at a time."""
    types = dict.fromkeys(LABELS, pa.string())
    for name in ("ego", "time", *SIGNALS):
        types[name] = pa.int64() if name in ("ego", "lane") else pa.float64()
    schema = pa.schema(types, metadata={"format": str(FORMAT)})
    tables = map(trace_table, rows)
    with replacing(path) as scratch, scratch.open("wb") as file:
        writer = pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=list(LABELS))
        with writer:
            while some := list(islice(tables, _EPISODES_AT_ONCE)):
                table = pa.Table.from_pandas(pd.concat(some), schema, preserve_index=False)
                writer.write_table(table)
