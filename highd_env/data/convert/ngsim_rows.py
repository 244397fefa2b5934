"""Streaming NGSIM's files, classic or from the portal, into one scratch file for each site."""

import csv
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from highd_env.data.convert.tracks import FOOT
from highd_env.data.tables.table import plain_name
from highd_env.data.tables.text import encoding_of
from highd_env.errors import DataError, MissingDataError
from highd_env.support.progress import progress_bar

# A row of a scratch file. x is the front's position along the road, and y points left from the
# road's left edge. Small fields keep the portal's 12 million rows in memory.
NGSIM_SAMPLE = np.dtype(
    [
        ("id", "i8"),
        ("time", "f8"),
        *((n, "f4") for n in ("y", "x", "length", "width", "kind", "lane")),
    ]
)
_COLUMNS = {
    "id": "Vehicle_ID",
    "time": "Global_Time",
    "y": "Local_X",
    "x": "Local_Y",
    "length": "v_length",
    "width": "v_Width",
    "kind": "v_Class",
    "lane": "Lane_ID",
}
_TO_SI = {"time": 1e-3, "y": -FOOT, "x": FOOT, "length": FOOT, "width": FOOT}
_CLASSIC_PLACES, _CLASSIC_WIDTH = (0, 3, 4, 5, 8, 9, 10, 13), 18
_ARTERIAL_WIDTH = 24
_PLAUSIBLE = {
    "id": (0, 1e9),
    "time": (0, 1e13),
    "y": (-500, 500),
    "x": (-1e4, 1e5),
    "lane": (1, 24),
}
_PLAUSIBLE |= {"length": (1, 300), "width": (0.5, 30), "kind": (1, 3)}
_CHUNK = 200_000  # rows

# A classic file does not name its site, but each was filmed on a day of its own.
MOTORWAYS = {"i-80": "2005-04-13", "us-101": "2005-06-15"}
_PACIFIC_OFFSET = -7 * 3600 * 1000  # ms


def spool(path: Path, scratch: Path, skipped: Counter[str]) -> None:
    """Append the file's usable motorway rows to ``scratch/<site>``, and count the others."""
    if not path.is_file():
        raise MissingDataError(f"{path} is no file")
    try:
        for chunk in _chunks(path):
            _spool_chunk(path, chunk, scratch, skipped)
    except (pd.errors.ParserError, UnicodeError, csv.Error) as error:
        raise DataError(f"{path}: not readable as NGSIM: {str(error).strip()}") from None


def _chunks(path: Path) -> Iterator[pd.DataFrame]:
    with path.open("rb") as file:
        start = file.read(1 << 16)
        encoding = encoding_of(start)
        lines = [line for line in start.decode(encoding, "replace").splitlines() if line.strip()]
        if not lines:
            raise DataError(f"{path}: the file is empty")
        if ";" in lines[0]:
            raise DataError(f"{path}: semicolons mean a re-saved file; convert the download itself")
        commas = "," in lines[0]
        cells = next(csv.reader(lines[:1])) if commas else lines[0].split()
        places, header = _places(path, cells)
        file.seek(0)
        chunks = pd.read_csv(
            file,
            sep="," if commas else r"\s+",
            header=0 if header else None,
            names=range(len(cells)),
            usecols=list(places),
            thousands=",",
            encoding=encoding,
            encoding_errors="replace",
            chunksize=_CHUNK,
            low_memory=False,
        )
        with progress_bar("Reading (MB)", path.stat().st_size // 10**6 + 1) as advance:
            shown = 0
            for chunk in chunks:
                yield chunk.rename(columns=places)
                advance(file.tell() // 10**6 - shown)
                shown = file.tell() // 10**6


def _places(path: Path, cells: list[str]) -> tuple[dict[int, str], bool]:
    """Where the fields of ``NGSIM_SAMPLE`` and the site are, and whether ``cells`` is a header."""
    names = [plain_name(cell) for cell in cells]
    header = plain_name(_COLUMNS["id"]) in names
    if len(cells) == _ARTERIAL_WIDTH and "location" not in names:
        raise DataError(f"{path}: its 24 columns are those of Lankershim or Peachtree, no motorway")
    if not header:
        if len(cells) != _CLASSIC_WIDTH:
            raise DataError(
                f"{path}, line 1: neither NGSIM's header nor its {_CLASSIC_WIDTH} classic columns"
            )
        return dict(zip(_CLASSIC_PLACES, _COLUMNS, strict=True)), False
    if missing := [column for column in _COLUMNS.values() if plain_name(column) not in names]:
        raise DataError(f"{path}: no column {', '.join(missing)} in the header")
    places = {names.index(plain_name(column)): field for field, column in _COLUMNS.items()}
    return places | ({names.index("location"): "site"} if "location" in names else {}), True


def _spool_chunk(path: Path, chunk: pd.DataFrame, scratch: Path, skipped: Counter[str]) -> None:
    plausible = {}
    for name, (low, high) in _PLAUSIBLE.items():
        if not pd.api.types.is_numeric_dtype(chunk[name]):
            chunk[name] = pd.to_numeric(chunk[name].astype(str).str.replace(",", ""), "coerce")
        plausible[name] = chunk[name].between(low, high).to_numpy()
    if _in_seconds(chunk["time"][plausible["time"]]):
        chunk["time"] = (1000 * chunk["time"]).round()
    _require_exact_times(path, chunk["time"][plausible["time"]])
    if "site" in chunk:
        sites = chunk["site"].fillna("").astype(str).str.strip().str.lower()
        for site, count in sites[~sites.isin(MOTORWAYS)].value_counts().items():
            skipped[f"rows of {site[:30]!r}, which is not a motorway (US-101 or I-80)"] += count
        on_motorway = sites.isin(MOTORWAYS).to_numpy()
    else:
        days = (chunk["time"].where(plausible["time"], 0) + _PACIFIC_OFFSET) // 86_400_000
        known = {np.datetime64(day).astype(int): site for site, day in MOTORWAYS.items()}
        sites, on_motorway = days.map(known).fillna("ngsim"), np.ones(len(chunk), bool)
    usable = on_motorway
    for name, good in plausible.items():
        reason = f"rows with an empty, unreadable or impossible {_COLUMNS[name]}"
        skipped[reason] += (usable & ~good).sum()
        usable = usable & good
    for site, rows in chunk[usable].groupby(sites):
        samples = np.zeros(len(rows), NGSIM_SAMPLE)
        for name in _PLAUSIBLE:
            samples[name] = rows[name] * _TO_SI.get(name, 1)
        with (scratch / site).open("ab") as file:
            samples.tofile(file)


def _in_seconds(times: pd.Series) -> bool:
    """As milliseconds, they are whole numbers and 100 apart."""
    steps = np.diff(np.unique(times))
    return bool(len(steps) and (np.median(steps) <= 5 or (times % 1 > 0).mean() > 0.5))


def _require_exact_times(path: Path, times: pd.Series) -> None:
    """At 10 Hz, one time in a hundred is a multiple of ten seconds."""
    if ((times > 1e12) & (times % 10_000 == 0)).sum() > max(5, len(times) / 2):
        raise DataError(
            f"{path}: Global_Time has lost its last digits, as in {times.iloc[-1]:.5E}. "
            "A spreadsheet rounds it when it saves the file; convert the download itself"
        )
