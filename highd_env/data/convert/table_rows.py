"""Reading any table of trajectories into samples, and telling when its units cannot be right."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from highd_env.data.convert.tracks import FASTEST, FOOT, JUMP, SAMPLE, in_order
from highd_env.data.tables import NoRowsError, Table, plain_name
from highd_env.errors import InputError, require_choice, require_number
from highd_env.support.arrays import Array

FIELDS = ("id", "time", "x", "y", "length", "width")
SEVERAL_RUNS = "If it holds several runs that overlap in time, add run=COLUMN to --columns"
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": FOOT}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# How far ahead of the centre each point is, in lengths. The corner is moved as it is read.
REFERENCES = {"centre": 0.0, "center": 0.0, "front": 0.5, "rear": -0.5, "corner": 0.0}
_TYPICAL = {"length": (2.5, 20.0), "width": (1.2, 3.2)}  # m: where a median can be
_LARGEST = {"length": 100.0, "width": 10.0}  # m, as in the reader
_SLOWEST = 6.0  # m/s, which some vehicles reach even in a jam
_FASTEST_MEDIAN = 55.0  # m/s
_MOST_CONFLICTS = 0.05  # of the rows
_BLANK = r"^(|-?nan|nat|na|#?n/a|null|none|-)$"
_HEADING_ROWS = 3  # below the header, which may hold units and the like
_ROUNDED = re.compile(r"\d([.,]\d{1,8})?e\+?(09|[1-9]\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """How to read a table. A unit is a name, or the number of metres or seconds in one.

    ``columns`` may also name a ``run``, and give a number for the length or the width.
    """

    columns: Mapping[str, str]
    unit: str | float = "m"
    size_unit: str | float | None = None
    time_unit: str | float = "s"
    reference: str = "centre"
    y_down: bool = False

    def __post_init__(self) -> None:
        for field in self.columns:
            require_choice("columns: a field", field, (*FIELDS, "run"))
        if missing := [field for field in FIELDS if not plain_name(self.columns.get(field, ""))]:
            raise InputError(f"columns: name the column of {', '.join(missing)}, as in id=TrackID")
        if len(set(map(plain_name, self.required))) < len(self.required):
            raise InputError("columns: each field needs a column of its own")
        require_choice("reference", self.reference, REFERENCES)
        self.scales()

    @property
    def required(self) -> list[str]:
        """The columns that a file must have."""
        return [
            column
            for field, column in self.columns.items()
            if not (field in _TYPICAL and re.fullmatch(r"\d*\.?\d+", column))
        ]

    def scales(self) -> dict[str, float]:
        """What turns each field into SI units."""
        position = _scale("unit", self.unit, METRES)
        size = position if self.size_unit is None else _scale("size-unit", self.size_unit, METRES)
        time = _scale("time-unit", self.time_unit, SECONDS)
        return {"time": time, "x": position, "y": position, "length": size, "width": size}


def parse_columns(text: str) -> dict[str, str]:
    """Read ``id=A,time=B``."""
    pairs = [[word.strip() for word in part.split("=", 1)] for part in text.strip(", ").split(",")]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(
            f"columns must look like id=A,time=B,x=C,y=D,length=E,width=F, not {text!r}"
        )
    return dict(pairs)


def read_runs(name: str, content: bytes, layout: Layout, skipped: Counter[str]) -> dict[str, Array]:
    """Each run's ``SAMPLE`` records by vehicle and time, with y pointing up.

    The only run of a table without such a column is called "".
    """
    columns = layout.columns
    table = Table(name, content, layout.required, list(columns.values()), lone_cells=True)
    _skip_incomplete_rows(table, columns, skipped)
    samples = _samples(table, layout)
    runs, names = _ids(table, columns["run"]) if "run" in columns else (0, np.array([""]))
    sized = np.all([(samples[n] >= 0.1) & (samples[n] <= top) for n, top in _LARGEST.items()], 0)
    skipped["rows with an impossible length or width"] += int((~sized).sum())
    blame, found = f"{name}, column {columns['time']} or {columns['id']}", {}
    for number, run in enumerate(names.tolist()):
        if len(own := samples[sized & (runs == number)]):
            found[run] = in_order(own, ("id",), blame, skipped, _MOST_CONFLICTS, SEVERAL_RUNS)
            _check_jumps(table, found[run])
    _check_speeds(table, list(found.values()))
    return found


def _skip_incomplete_rows(table: Table, columns: Mapping[str, str], skipped: Counter[str]) -> None:
    blank = {field: table.matches(x, _BLANK) for field, x in columns.items() if x in table}
    vacant = blank["id"] & blank["x"] & blank["y"]
    heading = ~blank["x"] & ~table.matches(columns["x"], r"^[^a-z\[(]{0,2}\d")
    heading = np.logical_and.accumulate(heading) & (np.arange(len(table)) < _HEADING_ROWS)
    vehicles = ~(vacant | heading)
    if not vehicles.any():
        raise NoRowsError(f"{table.name}: there are no rows of vehicles below the header")
    skipped["rows without a vehicle"] += int(vacant.sum()) + table.lone_rows
    skipped["rows of units"] += int(heading.sum())
    for field, empty in blank.items():
        if (share := empty[vehicles].mean()) > 0.5:
            table.fail(f"{columns[field]} is empty in {share:.0%} of the rows; check --columns")
        skipped[f"rows with an empty or NaN {columns[field]}"] += int((empty & vehicles).sum())
        vehicles &= ~empty
    table.keep(vehicles)


def _samples(table: Table, layout: Layout) -> Array:
    columns, scales, samples = layout.columns, layout.scales(), np.zeros(len(table), SAMPLE)
    samples["id"] = _ids(table, columns["id"])[0]
    samples["time"] = _seconds(table, columns["time"], scales["time"])
    for field in ("x", "y", "length", "width"):
        column = columns[field]
        values = table.numbers(column, -(10**12), 10**12) if column in table else float(column)
        samples[field] = scales[field] * values
    if layout.reference == "corner":
        samples["x"] += samples["length"] / 2
        samples["y"] += samples["width"] / 2
    if layout.y_down:
        samples["y"] *= -1

    for field, (low, high) in _TYPICAL.items():
        if not low <= (median := np.median(samples[field])) <= high:
            table.fail(
                f"the median {field} in the column {columns[field]} is {median:.3g} m, which is "
                "no vehicle's; check the units (--unit, --size-unit) and --columns"
            )
    return samples


def _scale(name: str, unit: str | float, known: Mapping[str, float]) -> float:
    try:
        above, slash, below = str(unit).partition("/")
        scale = known.get(str(unit)) or float(above) / float(below if slash else 1)
    except (ValueError, ZeroDivisionError):
        kinds = f"{', '.join(known)}, a number or a fraction"
        raise InputError(f"{name} must be {kinds}, not {unit!r}") from None
    require_number(name, scale, positive=True)
    return scale


def _ids(table: Table, column: str) -> tuple[Array, Array]:
    """Each row's index into the distinct ids, and those. As floats, 16 digits would not survive."""
    codes, texts = table.categories(column)
    for code, text in enumerate(texts):
        if _ROUNDED.fullmatch(text):
            cause = f"{text!r} was rounded by a spreadsheet; convert the original file"
            table.fail(f"{column} {cause}", int((codes == code).argmax()))
    names, ranks = np.unique([text.removesuffix(".0") for text in texts], return_inverse=True)
    return ranks[codes], names


def _seconds(table: Table, column: str, scale: float) -> Array:
    codes, texts = table.categories(column)
    if ":" not in texts[0]:
        return scale * table.numbers(column, -(10**19), 10**19)
    stamps = pd.Series(texts).str.replace(",", ".")
    times = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    if (unread := times.isna().to_numpy()[codes]).any():
        row = int(unread.argmax())
        table.fail(
            f"{column} {texts[codes[row]][:40]!r} is neither a number nor a time like "
            "2024-10-07 06:00:00.05; if a spreadsheet rewrote it, convert the original file",
            row,
        )
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()[codes]


def _check_jumps(table: Table, samples: Array) -> None:
    """Runs that share their ids but not their times make each vehicle jump to and fro."""
    steps = np.diff(samples["x"] + 1j * samples["y"]) * (np.diff(samples["id"]) == 0)
    turns = (steps[1:] * steps[:-1].conj()).real < -(JUMP**2)
    if (share := turns.sum() / len(samples)) > _MOST_CONFLICTS:
        table.fail(f"{share:.0%} of the rows put a vehicle in a second place. {SEVERAL_RUNS}")


def _check_speeds(table: Table, runs: list[Array], apart: int = 4) -> None:
    earlier = np.concatenate([samples[:-apart] for samples in runs])
    later = np.concatenate([samples[apart:] for samples in runs])
    same = earlier["id"] == later["id"]
    if not same.any():
        table.fail(f"no vehicle has more than {apart} rows; check the id in --columns")
    moved = np.hypot(later["x"] - earlier["x"], later["y"] - earlier["y"])[same]
    median, top = np.percentile(moved / (later["time"] - earlier["time"])[same], [50, 98])
    advice = "check the units (--unit, --time-unit)"
    if median > _FASTEST_MEDIAN or top > 1.5 * FASTEST:
        table.fail(f"vehicles would drive at {median:.3g} to {top:.3g} m/s; {advice}")
    if top < _SLOWEST:
        table.fail(
            f"hardly a vehicle is faster than {top:.2g} m/s. Either this is no motorway, but a car "
            f"park or the like, or x and y are degrees, or else {advice}"
        )
