"""Streaming NGSIM's files, classic or from the portal, into one scratch file for each site."""

import csv
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from highd_env.data.convert.tracks import FOOT
from highd_env.data.tables.table import plain_name
from highd_env.data.tables.text import encoding_of
from highd_env.errors import DataError, MissingDataError
from highd_env.support.progress import progress_bar
from highd_env.support.records import Float32, Record


class NgsimSample(Record):
    """A row of a scratch file. Narrow fields keep the portal's 12 million rows in memory."""

    id: int  # as NGSIM numbers the vehicle
    time: float  # s since 1970
    y: Float32  # m to the left of the road's left edge
    x: Float32  # m along the road, of the vehicle's front
    length: Float32  # m
    width: Float32  # m
    kind: Float32  # 1 for a motorcycle, 2 for a car and 3 for a truck
    lane: Float32  # counted from 1 on the left


class _Column(NamedTuple):
    """Where a field is in NGSIM's files, and what it may hold."""

    name: str
    classic_index: int  # in a file without a header
    low: float  # in the file's unit
    high: float
    to_si: float = 1


_COLUMNS = {
    "id": _Column("Vehicle_ID", 0, 0, 1e9),
    "time": _Column("Global_Time", 3, 0, 1e13, to_si=1e-3),
    "y": _Column("Local_X", 4, -500, 500, to_si=-FOOT),
    "x": _Column("Local_Y", 5, -1e4, 1e5, to_si=FOOT),
    "lane": _Column("Lane_ID", 13, 1, 24),
    "length": _Column("v_length", 8, 1, 300, to_si=FOOT),
    "width": _Column("v_Width", 9, 0.5, 30, to_si=FOOT),
    "kind": _Column("v_Class", 10, 1, 3),
}
_CLASSIC_WIDTH = 18  # columns
_ARTERIAL_WIDTH = 24  # columns
_START_BYTES = 1 << 16  # which show the encoding and the first line
_CHUNK = 200_000  # rows
_MEGABYTE = 10**6

# A classic file does not name its site, but each was filmed on a day of its own.
MOTORWAYS = {"i-80": "2005-04-13", "us-101": "2005-06-15"}
UNKNOWN_SITE = "ngsim"
_PACIFIC_OFFSET = -7 * 3600 * 1000  # ms
_DAY = 24 * 3600 * 1000  # ms

_LONGEST_STEP = 5  # s between two times of a file. In ms they are 100 apart.
_REAL_DATES = 1e12  # ms since 1970, above which a time is a date, and long enough to be rounded
_ROUND_TIME = 10_000  # ms
_ROUND_BY_CHANCE = 5  # rows, even of a tiny file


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
    """Yield the file's rows, with the columns named as ``NgsimSample``'s fields, and "site"."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        encoding = encoding_of(start)
        first_line = _first_line(path, start.decode(encoding, "replace"))
        has_commas = "," in first_line
        cells = next(csv.reader([first_line])) if has_commas else first_line.split()
        names = [plain_name(cell) for cell in cells]
        fields = _fields_by_index(path, names)
        file.seek(0)
        chunks = pd.read_csv(
            file,
            sep="," if has_commas else r"\s+",
            header=0 if _is_header(names) else None,
            names=range(len(cells)),
            usecols=list(fields),
            thousands=",",
            encoding=encoding,
            encoding_errors="replace",
            chunksize=_CHUNK,
            low_memory=False,
        )
        with progress_bar("Reading (MB)", path.stat().st_size // _MEGABYTE + 1) as advance:
            shown = 0
            for chunk in chunks:
                yield chunk.rename(columns=fields)
                read = file.tell() // _MEGABYTE
                advance(read - shown)
                shown = read


def _first_line(path: Path, text: str) -> str:
    lines = [line for line in text.splitlines() if line.strip()]
    if not lines:
        raise DataError(f"{path}: the file is empty")
    if ";" in lines[0]:
        raise DataError(f"{path}: semicolons mean a re-saved file; convert the download itself")
    return lines[0]


def _is_header(names: list[str]) -> bool:
    return plain_name(_COLUMNS["id"].name) in names


def _fields_by_index(path: Path, names: list[str]) -> dict[int, str]:
    """Return the field in each column that is needed, given the first line's plain names."""
    if len(names) == _ARTERIAL_WIDTH and "location" not in names:
        raise DataError(f"{path}: its 24 columns are those of Lankershim or Peachtree, no motorway")
    if not _is_header(names):
        if len(names) != _CLASSIC_WIDTH:
            raise DataError(
                f"{path}, line 1: neither NGSIM's header nor its {_CLASSIC_WIDTH} classic columns"
            )
        return {column.classic_index: field for field, column in _COLUMNS.items()}
    missing = [column.name for column in _COLUMNS.values() if plain_name(column.name) not in names]
    if missing:
        raise DataError(f"{path}: no column {', '.join(missing)} in the header")
    fields = {names.index(plain_name(column.name)): field for field, column in _COLUMNS.items()}
    if "location" in names:
        fields[names.index("location")] = "site"
    return fields


def _spool_chunk(path: Path, chunk: pd.DataFrame, scratch: Path, skipped: Counter[str]) -> None:
    is_plausible = {}
    for field, column in _COLUMNS.items():
        if not pd.api.types.is_numeric_dtype(chunk[field]):
            chunk[field] = pd.to_numeric(chunk[field].astype(str).str.replace(",", ""), "coerce")
        is_plausible[field] = chunk[field].between(column.low, column.high).to_numpy()
    if _are_seconds(chunk["time"][is_plausible["time"]]):
        chunk["time"] = (1000 * chunk["time"]).round()
    _require_exact_times(path, chunk["time"][is_plausible["time"]])

    if "site" in chunk:
        sites = chunk["site"].fillna("").astype(str).str.strip().str.lower()
        is_usable = sites.isin(MOTORWAYS).to_numpy()
        for site, count in sites[~is_usable].value_counts().items():
            skipped[f"rows of {site[:30]!r}, which is not a motorway (US-101 or I-80)"] += count
    else:
        sites = _sites_by_day(chunk["time"].where(is_plausible["time"], 0))
        is_usable = np.ones(len(chunk), bool)
    for field, column in _COLUMNS.items():
        reason = f"rows with an empty, unreadable or impossible {column.name}"
        skipped[reason] += (is_usable & ~is_plausible[field]).sum()
        is_usable = is_usable & is_plausible[field]

    for site, rows in chunk[is_usable].groupby(sites):
        samples = NgsimSample.zeros(len(rows))
        for field, column in _COLUMNS.items():
            samples[field] = rows[field] * column.to_si
        with (scratch / site).open("ab") as file:
            samples.tofile(file)


def _sites_by_day(times: pd.Series) -> pd.Series:
    """Return the site that was filmed at each of these times (ms)."""
    days = (times + _PACIFIC_OFFSET) // _DAY
    site_of_day = {np.datetime64(day).astype(int): site for site, day in MOTORWAYS.items()}
    return days.map(site_of_day).fillna(UNKNOWN_SITE)


def _are_seconds(times: pd.Series) -> bool:
    """Return whether the times are too close together, or too often fractions, to be in ms."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return False
    are_mostly_fractions = (times % 1 > 0).mean() > 0.5
    return bool(np.median(steps) <= _LONGEST_STEP or are_mostly_fractions)


def _require_exact_times(path: Path, times: pd.Series) -> None:
    """Fail if most times (ms) are multiples of ten seconds. At 10 Hz, one in a hundred is."""
    is_round = (times > _REAL_DATES) & (times % _ROUND_TIME == 0)
    if is_round.sum() > max(_ROUND_BY_CHANCE, len(times) / 2):
        raise DataError(
            f"{path}: Global_Time has lost its last digits, as in {times.iloc[-1]:.5E}. "
            "A spreadsheet rounds it when it saves the file; convert the download itself"
        )
