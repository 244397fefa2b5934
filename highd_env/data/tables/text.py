"""Reading a CSV file, whatever its encoding, its delimiter and the lines above its header."""

import codecs
import csv
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.csv

from highd_env.data.tables.table import NoRowsError, Table, find_columns, plain_name, trimmed
from highd_env.errors import DataError
from highd_env.support.arrays import Array

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_BYTES = 1 << 16
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .xls
_END_OF_FILE = b"\x1a"  # as DOS tools mark it
_HIGHD_ONLY = {"upperLaneMarkings", "drivingDirection", "height"}
_SISTER_DATA_SETS = {"xcenter", "trackid", "orthopxtometer", "recordingid"}


class _Header(NamedTuple):
    """A line of the file, read as if it were the header."""

    text: str
    delimiter: str
    names: list[str]
    end: int  # the offset of the byte after it


def encoding_of(start: bytes) -> str:
    """Return the encoding that the first bytes of a file show, or else UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:8].count(0) == 4:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(
    name: str,
    content: bytes,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    lone_cells: bool = False,
) -> Table:
    """Return the named columns of a CSV file.

    With ``lone_cells``, a row may stop after its first cell. It is left out and counted.
    """
    if content.startswith(_WORKBOOK_STARTS):
        raise DataError(f"{name}: this is a workbook or a zip, not text; save it as CSV")
    content = _as_utf8(content)
    header = _find_header(content, required)
    _require_columns(name, content, header, required)
    indices = find_columns(name, header.names, [*required, *optional])
    if header.end >= len(content):
        raise NoRowsError(f"{name}: there are no rows below the header; the file may be cut short")
    return _Parser(name, content, header, lone_cells).parse(indices)


def _as_utf8(content: bytes) -> bytes:
    encoding = encoding_of(content)
    if not content.isascii() or encoding != "utf-8-sig":
        # Numbers are ASCII, so the code page of the other cells does not matter.
        content = content.decode(encoding, errors="replace").encode()
    return content.removesuffix(_END_OF_FILE)


def _line_breaks(content: bytes, start: int, end: int) -> int:
    """Return how many lines end between two offsets, in the manner of any system."""
    breaks = content.count(b"\n", start, end)
    if returns := content.count(b"\r", start, end):
        breaks += returns - content.count(b"\r\n", start, end)
    return breaks


def _quoted_cell(delimiters: str) -> re.Pattern[bytes]:
    """Return the pattern of a cell that opens with a quote.

    The group ``closed`` matches only if the closing quote ends the cell.
    """
    not_an_edge = rf"[^{delimiters}\r\n]"
    opening = rf'(?<!{not_an_edge})"'
    inside = r'(?:[^"]++|"")*+'
    closing = rf'(?P<closed>" *(?!{not_an_edge}))?'
    return re.compile((opening + inside + closing).encode())


def _on_one_line(cell: re.Match[bytes]) -> bytes:
    """Return a quoted cell with spaces in place of its line breaks."""
    if not cell["closed"]:
        return cell[0]
    return cell[0].replace(b"\r", b" ").replace(b"\n", b" ")


def _find_header(content: bytes, required: Sequence[str]) -> _Header:
    """Return the first line with the most of the required names, or else the first with text."""
    wanted = {plain_name(column) for column in required}
    start = _quoted_cell(_DELIMITERS).sub(_on_one_line, content[:_HEADER_SEARCH_BYTES])
    best = _Header("", ",", [], 0)
    best_fit = (0, True)
    end = 0
    for line in start.splitlines(keepends=True):
        end += len(line)
        text = line.decode(errors="replace").replace("\0", "").rstrip("\r\n")
        if not best.text:
            best = best._replace(text=text)
        # Vissim repeats its header in a comment, which loses against the header itself.
        is_comment = text.startswith("*")
        for delimiter in _DELIMITERS:
            names = _names_in(text, delimiter, wanted)
            fit = (len(wanted.intersection(names)), not is_comment)
            if fit > best_fit:
                best = _Header(text, delimiter, names, end)
                best_fit = fit
        if best_fit == (len(wanted), True):
            break
    return best


def _names_in(line: str, delimiter: str, wanted: set[str]) -> list[str]:
    """Return the plain names of a line's cells."""
    cells = next(csv.reader([line], delimiter=delimiter))
    names = [plain_name(cell) for cell in cells]
    if line.startswith("$") and names[0] not in wanted:  # Vissim's header starts with "$VEHICLE:"
        names[0] = plain_name(cells[0].split(":")[-1])
    return names


def _require_columns(name: str, content: bytes, header: _Header, required: Sequence[str]) -> None:
    missing = [column for column in required if plain_name(column) not in header.names]
    if not missing:
        return
    if _SISTER_DATA_SETS.intersection(header.names) and _HIGHD_ONLY.intersection(missing):
        cause = "this is a file of inD, rounD or exiD, whose format is not highD's"
    elif not content.strip():
        cause = "the file is empty"
    elif re.search(rb"[\0-\x08]", content[:1000]):
        cause = "this is neither text nor Parquet; unpack it, or save it as CSV"
    else:
        cause = f"no column {', '.join(missing)} in the header, {header.text[:300]!r}"
    raise DataError(f"{name}: {cause}")


class _Parser:
    """Reads the rows below the header. A row takes several lines if a cell holds line breaks."""

    def __init__(self, name: str, content: bytes, header: _Header, lone_cells: bool) -> None:
        self._name = name
        self._content = content
        self._header = header
        self._lone_cells = lone_cells
        self._first_line = _line_breaks(content, 0, header.end) + 1
        self._ends_with_newline = content.endswith((b"\n", b"\r"))
        self._skipped: list[int] = []  # the indices of rows that are blank or have a lone cell
        self._lone_rows = 0
        self._ragged_row: Any = None

    def parse(self, indices: dict[str, int]) -> Table:
        """Return the columns that are at these indices."""
        used = [str(index) for index in indices.values()]
        every = [str(index) for index in range(len(self._header.names))]
        try:
            rows = pyarrow.csv.read_csv(
                pa.py_buffer(self._content).slice(self._header.end),
                pyarrow.csv.ReadOptions(column_names=every, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=self._header.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=self._on_ragged_row,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=used, column_types=dict.fromkeys(used, pa.string())
                ),
            )
        except pa.ArrowException as error:
            self._explain(error)
        lines = np.delete(self._lines_of(len(rows) + len(self._skipped)), self._skipped)
        columns = {column: trimmed(rows[str(index)]) for column, index in indices.items()}
        return Table(
            self._name,
            columns,
            lambda row: f"line {lines[row]}",
            lone_rows=self._lone_rows,
            may_be_cut_short=not self._ends_with_newline,
        )

    def _on_ragged_row(self, row: Any) -> str:
        """Tell pyarrow what to do with a row that has too few or too many cells."""
        text = row.text.strip(_DELIMITERS + ' "')
        if text:
            is_lone_cell = self._header.delimiter not in text
            if not (is_lone_cell and self._lone_cells):
                self._ragged_row = row
                return "error"
            self._lone_rows += 1
        self._skipped.append(row.number - 1)
        return "skip"

    def _explain(self, error: Exception) -> NoReturn:
        row = self._ragged_row
        if row is None:
            self._continued_lines()  # names a quote that is never closed
            raise DataError(f"{self._name}: not readable as CSV: {str(error)[:200]}") from None
        width = len(self._header.names)
        if row.actual_columns < width:
            hint = "the file may be cut short"
        else:
            hint = f"a cell that holds {self._header.delimiter!r} needs quotes"
        raise DataError(
            f"{self._name}, line {self._lines_of(row.number)[-1]}: {row.actual_columns} cells "
            f"where the header has {width}; {hint}"
        ) from None

    def _lines_of(self, rows: int) -> Array:
        """Return (rows,) the numbers of the lines at which the first so many rows begin."""
        continued = self._continued_lines() if self._may_have_long_rows(rows) else []
        lines = self._first_line + np.arange(rows + len(continued))
        return lines[~np.isin(lines, continued)][:rows]

    def _may_have_long_rows(self, rows: int) -> bool:
        if b'"' not in self._content:
            return False
        lines = _line_breaks(self._content, self._header.end, len(self._content))
        if not self._ends_with_newline:
            lines += 1
        return lines > rows

    def _continued_lines(self) -> list[int]:
        """Return the numbers of the lines that begin inside a quoted cell.

        A stray quote would swallow the rows after it, so such a cell must be properly closed.
        """
        continued: list[int] = []
        line = self._first_line
        counted_to = self._header.end
        for cell in _quoted_cell(self._header.delimiter).finditer(self._content, counted_to):
            if not (breaks := _line_breaks(self._content, cell.start(), cell.end())):
                continue
            line += _line_breaks(self._content, counted_to, cell.start())
            if not cell["closed"]:
                raise DataError(
                    f"{self._name}, line {line}: a cell opens with a quote that is not closed"
                ) from None
            continued += range(line + 1, line + 1 + breaks)
            line += breaks
            counted_to = cell.end()
        return continued
