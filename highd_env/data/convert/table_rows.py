"""Reading any table of trajectories into samples, and telling when its units cannot be right."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from highd_env.data.convert.table_layout import SIZES, Layout
from highd_env.data.convert.tracks import FASTEST, JUMP, Sample, in_order
from highd_env.data.highd_format import SIZE_LIMITS
from highd_env.data.sources import SourceFile
from highd_env.data.tables.parquet import is_parquet, read_parquet
from highd_env.data.tables.table import NO_VALUE, NUMBER, NoRowsError, Table
from highd_env.data.tables.text import read_text
from highd_env.support.arrays import Array
from highd_env.support.records import Records

SEVERAL_RUNS = "If it holds several runs that overlap in time, add run=COLUMN to --columns"
_TYPICAL_SIZES = {"length": (2.5, 20.0), "width": (1.2, 3.2)}  # m: where a median can be
_LARGEST_NUMBER = 10**12  # of a position or a size, in the table's unit
_LARGEST_TIME = 10**19  # in the table's unit, which may be ns since 1970
_SLOWEST_TOP_SPEED = 6.0  # m/s, which some vehicles reach even in a jam
_FASTEST_TOP_SPEED = 1.5 * FASTEST  # m/s
_FASTEST_MEDIAN_SPEED = 55.0  # m/s
_TOP_PERCENTILE = 98
_SPEED_ROWS = 4  # over which a speed is taken, so that noise matters less
_MOST_CONFLICTS = 0.05  # share of the rows that put a vehicle in a second place
_MOST_MISSING = 0.5  # share of a column's cells
_HEADING_ROWS = 3  # below the header, which may hold units and the like
_STARTS_AS_NUMBER = re.compile(r"[^a-z\[(]{0,2}\d", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"-?\d+(\.0)?")
# Such as 1.72828E+15. Without its point or its plus, as in 3e45, it is a name.
_ROUNDED_NUMBER = re.compile(r"\d([.,]\d{1,8}e\+?|e\+)(09|[1-9]\d)", re.IGNORECASE)


def read_runs(
    file: SourceFile, layout: Layout, skipped: Counter[str]
) -> dict[str, Records[Sample]]:
    """Return each run's samples, by vehicle and time, with y pointing up.

    The only run of a table without such a column is called "".
    """
    columns = layout.read_columns
    table = _read_table(file, list(columns.values()))
    _skip_incomplete_rows(table, columns, skipped)
    samples = _samples(table, layout)
    is_possible = _has_possible_size(table, samples)
    skipped["rows with an impossible length or width"] += int((~is_possible).sum())

    run_of_row = np.zeros(len(table), int)
    run_names = [""]
    if "run" in columns:
        run_of_row, run_names = _labels(table, columns["run"])
    blame = f"{table.name}, column {columns['time']} or {columns['id']}"
    runs = {}
    for index, name in enumerate(run_names):
        own = samples[is_possible & (run_of_row == index)]
        if len(own):
            runs[name] = in_order(own, ("id",), blame, skipped, _MOST_CONFLICTS, SEVERAL_RUNS)
            _check_jumps(table, runs[name])
    _check_speeds(table, list(runs.values()))
    return runs


def _read_table(file: SourceFile, columns: list[str]) -> Table:
    if file.path.is_dir() or is_parquet(file.path):
        return read_parquet(file.path, columns)
    return read_text(str(file), file.read(), columns, lone_cells=True)


def _skip_incomplete_rows(table: Table, columns: Mapping[str, str], skipped: Counter[str]) -> None:
    is_vacant = np.all([table.has_no_value(columns[name]) for name in ("id", "x", "y")], axis=0)
    is_heading = np.arange(len(table)) < _count_heading_rows(table, columns["x"])
    is_vehicle = ~(is_vacant | is_heading)
    if not is_vehicle.any():
        raise NoRowsError(f"{table.name}: there are no rows of vehicles below the header")
    skipped["rows without a vehicle"] += int(is_vacant.sum()) + table.lone_rows
    skipped["rows of units"] += int(is_heading.sum())
    table.keep(is_vehicle)

    is_complete = np.ones(len(table), bool)
    for name, column in columns.items():
        is_missing = _is_missing(table, name, column)
        share = is_missing[is_complete].mean()
        if share > _MOST_MISSING:
            table.fail(f"{column} is empty in {share:.0%} of the rows; check --columns")
        skipped[f"rows with an empty or NaN {column}"] += int((is_missing & is_complete).sum())
        is_complete &= ~is_missing
    table.keep(is_complete)


def _count_heading_rows(table: Table, column: str) -> int:
    """Return how many rows at the top have words, such as a unit, in a column of numbers."""
    count = 0
    for text in table.texts(column, _HEADING_ROWS):
        if _STARTS_AS_NUMBER.match(text) or _means_no_value(text):
            break
        count += 1
    return count


def _means_no_value(text: str) -> bool:
    return re.match(NO_VALUE, text, re.IGNORECASE) is not None


def _is_missing(table: Table, field: str, column: str) -> Array:
    """Return (rows,) whether each lacks the field. Among names, "NA" or "none" is one more."""
    if field in ("run", "type"):
        return table.is_empty(column)
    if field == "id" and _holds_names(table, column):
        return table.is_empty(column)
    return table.has_no_value(column)


def _holds_names(table: Table, column: str) -> bool:
    """Return whether any cell is neither a number nor a word for a missing one."""
    _, texts = table.categories(column)
    return any(not re.match(NUMBER, text) and not _means_no_value(text) for text in texts)


def _samples(table: Table, layout: Layout) -> Records[Sample]:
    """Return a sample for each row, in SI units."""
    columns = layout.columns
    scales = layout.scales()
    samples = Sample.zeros(len(table))
    samples["id"], _ = _labels(table, columns["id"])
    samples["time"] = _seconds(table, columns["time"], scales["time"])
    for name in ("x", "y"):
        samples[name] = scales[name] * _numbers(table, columns[name])
    for name, values in _sizes(table, layout).items():
        samples[name] = scales[name] * values
        _check_median_size(table, layout, name, float(np.median(samples[name])))
    if layout.reference == "corner":
        samples["x"] += samples["length"] / 2
        samples["y"] += samples["width"] / 2
    if layout.y_down:
        samples["y"] *= -1
    return samples


def _numbers(table: Table, column: str) -> Array:
    return table.numbers(column, -_LARGEST_NUMBER, _LARGEST_NUMBER)


def _sizes(table: Table, layout: Layout) -> dict[str, Array]:
    """Return the (rows,) lengths and widths, in the table's unit."""
    if layout.sizes:
        return _sizes_by_type(table, layout)
    sizes = {}
    for name in SIZES:
        if name in layout.read_columns:
            sizes[name] = _numbers(table, layout.columns[name])
        else:
            sizes[name] = np.full(len(table), float(layout.columns[name]))
    return sizes


def _sizes_by_type(table: Table, layout: Layout) -> dict[str, Array]:
    column = layout.columns["type"]
    type_of_row, types = _labels(table, column)
    if unknown := [name for name in types if layout.size_of(name) is None]:
        listed = ", ".join(map(repr, unknown))[:300]
        table.fail(f"--sizes has no size for {listed} in the column {column}")
    lengths, widths = np.array([layout.size_of(name) for name in types]).T
    return {"length": lengths[type_of_row], "width": widths[type_of_row]}


def _check_median_size(table: Table, layout: Layout, name: str, median: float) -> None:
    low, high = _TYPICAL_SIZES[name]
    if not low <= median <= high:
        source = "--sizes" if layout.sizes else f"the column {layout.columns[name]}"
        table.fail(
            f"the median {name} in {source} is {median:.3g} m, which is "
            "no vehicle's; check the units (--unit, --size-unit) and --columns"
        )


def _has_possible_size(table: Table, samples: Records[Sample]) -> Array:
    """Return (rows,) whether each can be a vehicle's size, and fail if none can."""
    is_possible = np.ones(len(samples), bool)
    limits = []
    for name, (low, high) in SIZE_LIMITS.items():
        is_possible &= (samples[name] >= low) & (samples[name] <= high)
        limits.append(f"a {name} of {low:g} to {high:g} m")
    if not is_possible.any():
        table.fail(
            f"every row has an impossible size: none has both {' and '.join(limits)}; "
            "check the units (--unit, --size-unit) and --columns"
        )
    return is_possible


def _labels(table: Table, column: str) -> tuple[Array, list[str]]:
    """Return (rows,) indices into the column's sorted, distinct labels, and those labels.

    They stay text, since an id of 16 digits would not survive as a float.
    """
    codes, texts = table.categories(column)
    if table.holds_text(column):
        for code, text in enumerate(texts):
            if _ROUNDED_NUMBER.fullmatch(text):
                cause = f"{text!r} was rounded by a spreadsheet; convert the original file"
                table.fail(f"{column} {cause}", int((codes == code).argmax()))
    # Among whole numbers 7.0 is 7. In SUMO's ids it is the first vehicle of the flow 7.
    if all(_WHOLE_NUMBER.fullmatch(text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]
    labels, ranks = np.unique(texts, return_inverse=True)
    return ranks[codes], labels.tolist()


def _seconds(table: Table, column: str, scale: float) -> Array:
    """Return (rows,) seconds, from numbers in units of ``scale`` s or from ISO 8601."""
    if ":" not in table.texts(column, 1)[0]:
        return scale * table.numbers(column, -_LARGEST_TIME, _LARGEST_TIME)
    codes, texts = table.categories(column)
    stamps = pd.Series(texts).str.replace(",", ".")
    times = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    is_unread = times.isna().to_numpy()[codes]
    if is_unread.any():
        row = int(is_unread.argmax())
        table.fail(
            f"{column} {texts[codes[row]][:40]!r} is neither a number nor a time like "
            "2024-10-07 06:00:00.05; if a spreadsheet rewrote it, convert the original file",
            row,
        )
    since_1970 = times - pd.Timestamp(0, tz="UTC")
    return since_1970.dt.total_seconds().to_numpy()[codes]


def _check_jumps(table: Table, samples: Records[Sample]) -> None:
    """Fail if vehicles jump to and fro, as in runs that share their ids but not their times."""
    same_vehicle = np.diff(samples["id"]) == 0
    dx = np.where(same_vehicle, np.diff(samples["x"]), 0.0)
    dy = np.where(same_vehicle, np.diff(samples["y"]), 0.0)
    jumps_back = dx[1:] * dx[:-1] + dy[1:] * dy[:-1] < -(JUMP**2)
    share = jumps_back.sum() / len(samples)
    if share > _MOST_CONFLICTS:
        table.fail(f"{share:.0%} of the rows put a vehicle in a second place. {SEVERAL_RUNS}")


def _check_speeds(table: Table, runs: list[Records[Sample]]) -> None:
    """Fail if the vehicles are too fast or too slow for a motorway, as under a wrong unit."""
    earlier = np.concatenate([samples[:-_SPEED_ROWS] for samples in runs])
    later = np.concatenate([samples[_SPEED_ROWS:] for samples in runs])
    same_vehicle = earlier["id"] == later["id"]
    if not same_vehicle.any():
        table.fail(f"no vehicle has more than {_SPEED_ROWS} rows; check the id in --columns")
    distances = np.hypot(later["x"] - earlier["x"], later["y"] - earlier["y"])
    durations = later["time"] - earlier["time"]
    speeds = distances[same_vehicle] / durations[same_vehicle]
    median, top = np.percentile(speeds, [50, _TOP_PERCENTILE])
    advice = "check the units (--unit, --time-unit)"
    if median > _FASTEST_MEDIAN_SPEED or top > _FASTEST_TOP_SPEED:
        table.fail(f"vehicles would drive at {median:.3g} to {top:.3g} m/s; {advice}")
    if top < _SLOWEST_TOP_SPEED:
        table.fail(
            f"hardly a vehicle is faster than {top:.2g} m/s. Either this is no motorway, but a car "
            f"park or the like, or x and y are degrees, or else {advice}"
        )
