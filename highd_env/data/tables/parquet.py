"""Reading a Parquet file, or a folder of them as Spark, Polars, DuckDB and pandas write it."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from highd_env.data.tables.table import Cells, NoRowsError, Table, find_columns, trimmed
from highd_env.errors import DataError, MissingDataError

_MAGIC = b"PAR1"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    """Return whether a path is a file that starts as Parquet does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def read_parquet(path: Path, required: Sequence[str]) -> Table:
    """Return the named columns of a file, or of all the files in a folder as one table.

    A folder with a name such as ``run=3`` gives the files in it that column.
    """
    files = _files_in(path) if path.is_dir() else [path]
    parts = [_read_file(file, _partition_of(file, path), required) for file in files]
    starts = np.cumsum([0] + [len(part) for part in parts])
    if starts[-1] == 0:
        raise NoRowsError(f"{path}: there are no rows")
    try:
        filled = [part for part in parts if len(part)]
        whole = pa.concat_tables(filled, promote_options="permissive")
    except pa.ArrowException as error:
        raise DataError(f"{path}: its files differ in their types: {str(error)[:200]}") from None

    def place_of(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        place = f"row {row - starts[part] + 1}"
        return f"{files[part].relative_to(path)}, {place}" if path.is_dir() else place

    columns = {column: _numbers_or_text(path, column, whole[column]) for column in required}
    return Table(str(path), columns, place_of)


def _files_in(folder: Path) -> list[Path]:
    """Return the Parquet files at any depth, without a writer's own, such as ``_metadata``."""
    files = []
    for path in sorted(folder.rglob("*")):
        names = path.relative_to(folder).parts
        if any(name.startswith((".", "_")) and "=" not in name for name in names):
            continue
        # A damaged file is known by its name, and must not be passed over.
        if is_parquet(path) or (path.is_file() and path.suffix.lower() == ".parquet"):
            files.append(path)
    if not files:
        raise MissingDataError(f"{folder} holds no Parquet files; name text files one by one")
    return files


def _partition_of(file: Path, source: Path) -> dict[str, str | None]:
    """Return the columns and values in the names of the folders from ``source`` to the file."""
    partition: dict[str, str | None] = {}
    for folder in file.relative_to(source).parent.parts:
        if "=" in folder:
            column, value = folder.split("=", 1)
            partition[unquote(column)] = None if value == _NULL_PARTITION else unquote(value)
    return partition


def _read_file(path: Path, partition: dict[str, str | None], required: Sequence[str]) -> pa.Table:
    """Return the required columns of one file, by those names. No others are decoded."""
    try:
        with path.open("rb") as file:
            reader = pyarrow.parquet.ParquetFile(file)
            stored = reader.schema_arrow.names
            header = stored + [column for column in partition if column not in stored]
            names = _names_of(path, header, required)
            table = reader.read([name for name in names.values() if name in stored])
            rows = reader.metadata.num_rows
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path}: not readable as Parquet: {str(error)[:200]}") from None
    columns = {}
    for column, name in names.items():
        if name in stored:
            columns[column] = _decoded(table[name])
        else:
            columns[column] = pa.repeat(pa.scalar(partition[name], pa.string()), rows)
    return pa.table(columns)


def _names_of(path: Path, header: list[str], required: Sequence[str]) -> dict[str, str]:
    """Return how the header spells each of the required columns."""
    indices = find_columns(str(path), header, required)
    if missing := [column for column in required if column not in indices]:
        listed = ",".join(header)[:300]
        raise DataError(f"{path}: no column {', '.join(missing)} in the header, {listed!r}")
    return {column: header[index] for column, index in indices.items()}


def _decoded(cells: Cells) -> Cells:
    """Return the plain values of a column of categories, UUIDs or the like."""
    if pa.types.is_dictionary(cells.type):
        return cells.cast(cells.type.value_type)
    if isinstance(cells.type, pa.BaseExtensionType):
        return pa.chunked_array([chunk.storage for chunk in cells.chunks], cells.type.storage_type)
    return cells


def _numbers_or_text(path: Path, column: str, cells: Cells) -> Cells:
    """Return a column in one of the two forms that a ``Table`` holds.

    A narrow float goes by way of text, so that 0.1 stays 0.1 instead of becoming 0.10000000149.
    """
    if pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type):
        return cells
    if _is_binary(cells.type):
        return _bytes_as_text(cells)
    try:
        return trimmed(cells.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        cause = f"the column {column} holds {cells.type}, which is neither numbers nor text"
        raise DataError(f"{path}: {cause}") from None


def _is_binary(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_binary(kind)
        or pa.types.is_large_binary(kind)
        or pa.types.is_fixed_size_binary(kind)
        or pa.types.is_binary_view(kind)
    )


def _bytes_as_text(cells: Cells) -> Cells:
    """Return a column of bytes as the text that they spell, or else in hexadecimal."""
    encoded = cells.cast(pa.large_binary()).fill_null(b"").combine_chunks().dictionary_encode()
    values = encoded.dictionary.to_pylist()
    texts = [value.decode(errors="surrogateescape") for value in values]
    if not all(text.isprintable() for text in texts):
        texts = [f"0x{value.hex()}" if value else "" for value in values]
    return pa.chunked_array([pa.array(texts, pa.string()).take(encoded.indices)])
