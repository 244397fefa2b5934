"""The cells that were read from a table, as checked numbers or as text."""

import contextlib
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from highd_env.errors import DataError
from highd_env.support.arrays import Array

Cells: TypeAlias = Any  # a column, as one of pyarrow's chunked arrays

NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
NO_VALUE = r"^(|-?nan|nat|na|#?n/a|null|none|-)$"  # what tools write in place of a number
_SPACE = "[ '\u00a0\u2009\u202f\ufffd]"  # the last is a no-break space of another code page
_GROUPED_BY_SPACES = rf"^\D?\d{{1,3}}({_SPACE}\d{{3}})+([.,]\d*)?$"
_PADDING = ' \t"\u00a0'
_MINUS_SIGN = "\u2212"


class NoRowsError(DataError):
    """A table ends with its header."""


def plain_name(name: str) -> str:
    """Return a column's name without its case, spaces and punctuation."""
    if latin := re.sub(r"[^a-z0-9]", "", name.lower()):
        return latin
    return re.sub(r"[\W_]", "", name.lower())


def find_columns(name: str, header: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Return the index of each wanted column that is in the header of the table ``name``."""
    plain_header = [plain_name(column) for column in header]
    indices = {}
    for column in wanted:
        count = plain_header.count(plain_name(column))
        if count > 1:
            raise DataError(f"{name}: the header has the column {column} twice")
        if count == 1:
            indices[column] = plain_header.index(plain_name(column))
    return indices


def trimmed(cells: Cells) -> Cells:
    """Return cells of text without the spaces and quotes around them."""
    return pc.utf8_trim(cells, _PADDING)


class Table:
    """The named columns of one table, without the rows in which all of them are empty.

    A column holds either text, which is parsed when it is asked for, or numbers.

    Args:
        name: What errors call the table.
        columns: The cells, by the names that they were asked for by. Text has no nulls.
        place_of: Returns where a row of ``columns`` is in the source, such as "line 7".
        lone_rows: How many rows were left out because they stop after their first cell.
        may_be_cut_short: Whether the last line of a text lacks its line break.
    """

    def __init__(
        self,
        name: str,
        columns: dict[str, Cells],
        place_of: Callable[[int], str],
        *,
        lone_rows: int = 0,
        may_be_cut_short: bool = False,
    ) -> None:
        self.name = name
        self.lone_rows = lone_rows
        self.may_be_cut_short = may_be_cut_short
        self._columns = columns
        self._place_of = place_of
        is_empty = np.all([self.is_empty(column) for column in columns], axis=0)
        self._source_rows = np.arange(len(is_empty))
        self.keep(~is_empty)
        self._decimal_comma = self._uses_decimal_comma()

    def __len__(self) -> int:
        return len(self._source_rows)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def fail(self, cause: str, row: int | None = None) -> NoReturn:
        """Raise a ``DataError`` that names the table, and the place of the row if one is given."""
        if row is None:
            raise DataError(f"{self.name}: {cause}")
        raise DataError(f"{self.name}, {self._place_of(self._source_rows[row])}: {cause}")

    def keep(self, rows: Array) -> None:
        """Drop all but the rows of a (rows,) mask."""
        if not rows.all():
            self._source_rows = self._source_rows[rows]
            self._columns = {name: cells.filter(rows) for name, cells in self._columns.items()}

    def holds_text(self, column: str) -> bool:
        return bool(pa.types.is_string(self._columns[column].type))

    def is_empty(self, column: str) -> Array:
        """Return (rows,) whether each cell is empty. Among numbers, that is a null or NaN."""
        cells = self._columns[column]
        if self.holds_text(column):
            return pc.binary_length(cells).to_numpy() == 0
        return pc.is_null(cells, nan_is_null=True).to_numpy()

    def has_no_value(self, column: str) -> Array:
        """Return (rows,) whether each cell is empty, or says "NaN", "NA" or the like."""
        if self.holds_text(column):
            cells = self._columns[column]
            return pc.match_substring_regex(cells, NO_VALUE, ignore_case=True).to_numpy()
        return self.is_empty(column)

    def texts(self, column: str, most: int | None = None) -> list[str]:
        """Return the cells as text, or only the first ``most`` of them."""
        return _as_texts(self._columns[column][:most])

    def categories(self, column: str) -> tuple[Array, list[str]]:
        """Return (rows,) indices into the column's distinct texts, and those texts."""
        encoded = self._columns[column].combine_chunks().dictionary_encode(null_encoding="encode")
        return encoded.indices.to_numpy(), _as_texts(encoded.dictionary)

    def numbers(self, column: str, low: float, high: float) -> Array:
        """Return the column as finite floats from ``low`` to ``high``, or fail at a cell."""
        values = self._floats(column)
        self._require(column, np.isfinite(values), "is not a finite number")
        inside = (values >= low) & (values <= high)
        self._require(column, inside, f"is outside the limits of {low:,} to {high:,}")
        return values

    def integers(self, column: str, low: int, high: int) -> Array:
        """Return the column as whole numbers from ``low`` to ``high``, or fail at a cell."""
        values = self.numbers(column, low, high)
        self._require(column, values == values.round(), "is not a whole number")
        return values.astype(np.int64)

    def _require(self, column: str, good: Array, cause: str) -> None:
        if good.all():
            return
        row = int(good.argmin())
        (text,) = _as_texts(self._columns[column][row : row + 1])
        if not text:
            self.fail(f"{column} is empty", row)
        self.fail(f"{column} {text[:40]!r} {cause}", row)

    def _floats(self, column: str) -> Array:
        """Return the column as floats, with NaN for each cell that is no number."""
        cells = self._columns[column]
        if not self.holds_text(column):
            return cells.cast(pa.float64(), safe=False).to_numpy()
        if not self._decimal_comma:
            with contextlib.suppress(pa.ArrowInvalid):  # the usual case needs no rewriting
                return cells.cast(pa.float64()).to_numpy()
        cells = self._with_decimal_points(cells)
        cells = pc.if_else(pc.match_substring_regex(cells, NUMBER), cells, "nan")
        return cells.cast(pa.float64()).to_numpy()

    def _with_decimal_points(self, cells: Cells) -> Cells:
        """Return the cells with decimal points, and without thousands separators."""
        separator = "." if self._decimal_comma else ","
        point = "," if self._decimal_comma else "."
        is_spaced = pc.match_substring_regex(cells, _GROUPED_BY_SPACES)
        cells = pc.if_else(is_spaced, pc.replace_substring_regex(cells, _SPACE, ""), cells)
        is_grouped = pc.match_substring_regex(cells, _grouped_by(separator, point))
        cells = pc.if_else(is_grouped, pc.replace_substring(cells, separator, ""), cells)
        cells = pc.replace_substring(cells, _MINUS_SIGN, "-")
        return pc.replace_substring(cells, point, ".")

    def _uses_decimal_comma(self) -> bool:
        """Decide by majority, so that a stray comma among points is damage and not a number."""
        if self._count(pc.match_substring, ",") == 0:
            return False
        return self._votes_for(",") > self._votes_for(".")

    def _votes_for(self, mark: str) -> tuple[int, int]:
        """Return how many cells must have this decimal mark, and how many may.

        The two differ because 1,000 may also be a thousand.
        """
        possible = self._count(pc.match_substring_regex, rf"^[^;]*\{mark}\d+([eE].*)?$")
        ambiguous = self._count(pc.match_substring_regex, _grouped_by(mark, mark))
        return possible - ambiguous, possible

    def _count(self, match: Callable[[Cells, str], Cells], pattern: str) -> int:
        """Return how many cells of text match, in all columns."""
        texts = [cells for column, cells in self._columns.items() if self.holds_text(column)]
        return sum(pc.sum(match(cells, pattern), min_count=0).as_py() for cells in texts)


def _grouped_by(separator: str, point: str) -> str:
    """Return the pattern of a number with thousands separators."""
    return rf"^[+-]?[1-9]\d{{0,2}}(\{separator}\d{{3}})+(\{point}\d*)?$"


def _as_texts(cells: Cells) -> list[str]:
    return list(cells.cast(pa.string()).fill_null("").to_pylist())
