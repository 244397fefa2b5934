"""Reading a CSV file however it was re-saved, or Parquet, and saying where it is damaged."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from highd_env.errors import DataError
from highd_env.support.arrays import Array

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_BYTES = 1 << 16
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?$"
_SPACE = "[ '\u00a0\u2009\u202f\ufffd]"  # the last is a no-break space of another code page
_SPACED = rf"^\D?\d{{1,3}}({_SPACE}\d{{3}})+([.,]\d*)?$"
_HIGHD_ONLY = {"upperLaneMarkings", "drivingDirection", "height"}
_SISTER_DATA_SETS = {"xcenter", "trackid", "orthopxtometer", "recordingid"}


class NoRowsError(DataError):
    """A file ends with its header."""


def plain_name(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", name.lower()) or re.sub(r"[\W_]", "", name.lower())


def encoding_of(start: bytes) -> str:
    """The encoding that the first bytes of a file show, or else UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:8].count(0) == 4:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


class Table:
    """The named columns of one file. Cells stay text until they are asked for.

    With ``lone_cells``, a row may stop after its first cell. It is counted in ``lone_rows``.
    """

    def __init__(
        self,
        name: str,
        content: bytes,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        lone_cells: bool = False,
    ) -> None:
        self.name, self._lone_cells, self.lone_rows = name, lone_cells, 0
        content = self._as_utf8(content)
        self.ends_with_newline = content.endswith((b"\n", b"\r"))
        header_line, offset, self._delimiter, header = self._find_header(content, required)
        places = {}
        for column in (*required, *optional):
            if header.count(plain_name(column)) > 1:
                self.fail(f"the header has the column {column} twice")
            if plain_name(column) in header:
                places[column] = str(header.index(plain_name(column)))
        cells, lines = self._parse(content, offset, header_line, len(header), places)
        filled = np.zeros(len(lines), bool)
        for text in cells.values():
            filled |= pc.binary_length(text).to_numpy() > 0
        self._lines, self._cells = lines, cells
        self.keep(filled)
        self._decimal_comma = self._uses_decimal_comma()

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def fail(self, cause: str, row: int | None = None) -> NoReturn:
        place = "" if row is None else f", line {self._lines[row]}"
        raise DataError(f"{self.name}{place}: {cause}")

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self._lines = self._lines[rows]
            self._cells = {name: cells.filter(rows) for name, cells in self._cells.items()}

    def matches(self, column: str, pattern: str) -> Array:
        return pc.match_substring_regex(self._cells[column], pattern, ignore_case=True).to_numpy()

    def texts(self, column: str) -> list[str]:
        return list(self._cells[column].to_pylist())

    def categories(self, column: str) -> tuple[Array, list[str]]:
        """For each row an index into the column's distinct texts, and those texts."""
        encoded = self._cells[column].combine_chunks().dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def numbers(self, column: str, low: float, high: float) -> Array:
        """The column as finite floats from ``low`` to ``high``."""
        values, cells = None, self._cells[column]
        if not self._decimal_comma:
            with contextlib.suppress(pa.ArrowInvalid):  # the usual case needs no rewriting
                values = cells.cast(pa.float64()).to_numpy()
        if values is None:
            cells = self._with_decimal_points(cells)
            cells = pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, "nan")
            values = cells.cast(pa.float64()).to_numpy()
        self._require(column, np.isfinite(values), "is not a finite number")
        inside = (values >= low) & (values <= high)
        self._require(column, inside, f"is outside the limits of {low:,} to {high:,}")
        return values

    def integers(self, column: str, low: int, high: int) -> Array:
        values = self.numbers(column, low, high)
        self._require(column, values == values.round(), "is not a whole number")
        return values.astype(np.int64)

    def _require(self, column: str, good: Array, cause: str) -> None:
        if not good.all():
            row = int(good.argmin())
            text = self._cells[column][row].as_py()
            self.fail(f"{column} {text[:40]!r} {cause}" if text else f"{column} is empty", row)

    def _as_utf8(self, content: bytes) -> bytes:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            self.fail("this is a workbook or a zip, not text; save it as CSV")
        if content.startswith(b"PAR1"):
            return self._from_parquet(content)
        if not content.isascii() or encoding_of(content) != "utf-8-sig":
            # Cells that are read are ASCII, so the code page of the others does not matter.
            content = content.decode(encoding_of(content), errors="replace").encode()
        return content.removesuffix(b"\x1a")  # the end-of-file mark of DOS tools

    def _from_parquet(self, content: bytes) -> bytes:
        from pyarrow import parquet  # which reading highD's files does not need

        try:
            table, text = parquet.read_table(pa.py_buffer(content)), io.BytesIO()
            odd = (pa.types.is_nested(x) or pa.types.is_binary(x) for x in table.schema.types)
            pyarrow.csv.write_csv(table.select([n for n, no in enumerate(odd) if not no]), text)
        except (pa.ArrowException, OSError) as error:
            self.fail(f"not readable as Parquet: {str(error)[:200]}")
        return text.getvalue()

    def _find_header(
        self, content: bytes, required: Sequence[str]
    ) -> tuple[int, int, str, list[str]]:
        """The header's line number, the offset after it, the delimiter and the plain names."""
        wanted = set(map(plain_name, required))
        best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
        offset, heading, most = 0, "", (0, True)
        for number, line in enumerate(content[:_HEADER_SEARCH_BYTES].splitlines(True), 1):
            offset += len(line)
            text = line.decode(errors="replace").replace("\0", "").rstrip("\r\n")
            for delimiter in _DELIMITERS:
                names = [plain_name(cell) for cell in next(csv.reader([text], delimiter=delimiter))]
                # Vissim's header starts with "$VEHICLE:", and a comment above it repeats it.
                if text.startswith("$") and names[0] not in wanted:
                    names[0] = plain_name(text.partition(delimiter)[0].rpartition(":")[2])
                if (fit := (len(wanted.intersection(names)), not text.startswith("*"))) > most:
                    best, heading, most = (number, offset, delimiter, names), text, fit
            heading = heading or text
            if most == (len(wanted), True):
                break
        if missing := [column for column in required if plain_name(column) not in best[3]]:
            if _SISTER_DATA_SETS.intersection(best[3]) and _HIGHD_ONLY.intersection(missing):
                self.fail("this is a file of inD, rounD or exiD, whose format is not highD's")
            if not content.strip():
                self.fail("the file is empty")
            if re.search(rb"[\0-\x08]", content[:1000]):
                self.fail("this is neither text nor Parquet; unpack it, or save it as CSV")
            self.fail(f"no column {', '.join(missing)} in the header, {heading[:300]!r}")
        return best

    def _parse(
        self, content: bytes, offset: int, header_line: int, width: int, places: dict[str, str]
    ) -> tuple[dict[str, Any], Array]:
        """The trimmed cells of the wanted columns, and each row's line number."""
        if offset >= len(content):
            cause = "there are no rows below the header; the file may be cut short"
            raise NoRowsError(f"{self.name}: {cause}")
        blank: list[int] = []
        ragged: list[Any] = []

        def on_ragged_row(row: Any) -> str:
            text = row.text.strip(_DELIMITERS + ' "')
            if text and (self._delimiter in text or not self._lone_cells):
                ragged.append(row)
                return "error"
            self.lone_rows += bool(text)
            blank.append(row.number - 1)
            return "skip"

        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content).slice(offset),
                pyarrow.csv.ReadOptions(
                    column_names=[str(place) for place in range(width)], use_threads=False
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._delimiter,
                    ignore_empty_lines=False,
                    invalid_row_handler=on_ragged_row,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=list(places.values()),
                    column_types=dict.fromkeys(places.values(), pa.string()),
                ),
            )
        except pa.ArrowException as error:
            if not ragged:
                self.fail(f"not readable as CSV: {str(error)[:200]}")
            row = ragged[0]
            hint = (
                "the file may be cut short"
                if row.actual_columns < width
                else f"a cell that holds {self._delimiter!r} needs quotes"
            )
            raise DataError(
                f"{self.name}, line {header_line + row.number}: {row.actual_columns} cells "
                f"where the header has {width}; {hint}"
            ) from None
        lines = np.delete(np.arange(len(table) + len(blank)), blank) + header_line + 1
        padding = ' \t"\u00a0'
        return {name: pc.utf8_trim(table[at], padding) for name, at in places.items()}, lines

    def _with_decimal_points(self, cells: Any) -> Any:
        """Rewrite decimal commas, and drop thousands separators."""
        group, point = (".", ",") if self._decimal_comma else (",", ".")
        spaced = pc.match_substring_regex(cells, _SPACED)
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, _SPACE, ""), cells)
        grouped = pc.match_substring_regex(cells, _GROUPED.format(group, point))
        cells = pc.if_else(grouped, pc.replace_substring(cells, group, ""), cells)
        cells = pc.replace_substring(cells, "\u2212", "-")
        return pc.replace_substring(cells, point, ".")

    def _uses_decimal_comma(self) -> bool:
        """Decided by majority, so that a stray comma among points is damage and not a number."""

        def count(match: Any, pattern: str) -> int:
            return sum(pc.sum(match(cells, pattern)).as_py() or 0 for cells in self._cells.values())

        def votes(mark: str) -> tuple[int, int]:
            """Cells that can only be decimals come first: 1,000 may also be a thousand."""
            decimals = count(pc.match_substring_regex, rf"^[^;]*\{mark}\d+([eE].*)?$")
            return decimals - count(pc.match_substring_regex, _GROUPED.format(mark, mark)), decimals

        return count(pc.match_substring, ",") > 0 and votes(",") > votes(".")
