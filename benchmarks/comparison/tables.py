"""A comparison's two tables: as rows, in the terminal, and as CSV, Markdown and LaTeX."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.comparison.quantities import PLAIN, SHARE
from benchmarks.report import formats
from benchmarks.runner.journal import write_rows
from benchmarks.support.markup import Table, as_latex, as_markdown
from benchmarks.support.terminal import print_table, say
from highd_env.support.files import write_text

OTHER_COLUMNS = ("agent", "against", "low", "high", "p", "beats", "group", "members", "condition")

Comparison = dict[str, Any]
Row = dict[str, Any]


def flattened(figures: dict[str, dict[str, Any] | None], *more: str) -> Row:
    """Return figures as columns, such as ``calm``, ``calm_low`` and ``calm_high``.

    The first figure's are plain ``low`` and ``high``. ``more`` names further keys to take.
    """
    row = {}
    for place, (name, figure) in enumerate(figures.items()):
        known = figure or {}
        prefix = f"{name}_" if place else ""
        row[name] = known.get("value")
        row[f"{prefix}low"], row[f"{prefix}high"] = known.get("interval") or (None, None)
        for key in more:
            row[f"{prefix}{key}"] = known.get(key)
    return row


def shown(comparison: Comparison, row: Row, name: str) -> list[float | None]:
    """Return a figure, and the two ends of its interval, in the unit that is printed."""
    scale = 100 if comparison["quantities"][name]["unit"] == SHARE else 1
    prefix = "" if name == _headline(comparison) else f"{name}_"
    values = row[name], row[f"{prefix}low"], row[f"{prefix}high"]
    return [None if value is None else scale * value for value in values]


def _headline(comparison: Comparison) -> str:
    return str(next(iter(comparison["quantities"])))


def cell(comparison: Comparison, row: Row, name: str, mark: str = "") -> str:
    """Return a figure with any ``mark``, and its interval, as in "97.5 (95.7 to 98.5)"."""
    value, low, high = shown(comparison, row, name)
    is_plain = comparison["quantities"][name]["unit"] == PLAIN

    def text(number: float | None) -> str:
        return formats.significant(number) if is_plain else formats.number(number, 1)

    if low is None:
        return text(value) + mark
    return f"{text(value)}{mark} ({text(low)} to {text(high)})"


def _table(comparison: Comparison) -> Table:
    def cells(row: Row) -> list[str]:
        name = row["agent"] if row["members"] == 1 else f"{row['agent']}, mean of {row['members']}"
        return [name, *(cell(comparison, row, each) for each in comparison["quantities"])]

    titles = [about["title"] for about in comparison["quantities"].values()]
    return _by_condition(comparison["table"], ["Agent", *titles], cells)


def _differences(comparison: Comparison) -> Table:
    """Return the differences in the headline. The CSV file has the other figures' too."""
    headline = _headline(comparison)

    def cells(row: Row) -> list[str]:
        pair = f"{row['agent']} minus {row['against']}"
        p = formats.p_value(row["p"])
        return [pair, cell(comparison, row, headline), p, formats.number(row["beats"])]

    title = comparison["quantities"][headline]["title"]
    header = ["Difference", title, "p", "A seed wins"]
    return _by_condition(comparison["differences"], header, cells)


def _by_condition(rows: list[Row], header: list[str], cells: Callable[[Row], list[str]]) -> Table:
    """Return the rows as text. If there are several conditions, each heads its own rows."""
    table = Table(header, [], [])
    conditions = list(dict.fromkeys(row["condition"] for row in rows))
    has_headings = len(conditions) > 1
    for condition in conditions:
        if has_headings:
            table.add([condition] + [""] * (len(header) - 1), depth=0)
        for row in rows:
            if row["condition"] == condition:
                is_member = row.get("group") is not None
                table.add(cells(row), depth=has_headings + is_member)
    return table


def _caption(comparison: Comparison) -> str:
    return (
        f"Brackets hold 95% intervals over {comparison['clusters']:,} clusters of traffic, "
        "and for a group also over its members."
    )


def write_tables(comparison: Comparison, folder: Path) -> None:
    """Write ``table`` and ``differences``, each as .csv, .md and .tex."""
    about = f"{comparison['title']}. {_caption(comparison)}"
    for name, table in (("table", _table(comparison)), ("differences", _differences(comparison))):
        rows = comparison[name]
        write_rows(folder / f"{name}.csv", list(rows[0]) if rows else ["agent", "against"], rows)
        write_text(folder / f"{name}.md", as_markdown(table, about))
        write_text(folder / f"{name}.tex", as_latex(table, about))


def print_comparison(comparison: Comparison) -> None:
    """Print both tables and the notes."""
    tables = {
        comparison["title"]: _table(comparison),
        "On the same scenes": _differences(comparison),
    }
    for title, table in tables.items():
        if table.rows:
            print_table(title, table.header, table.indented("  ", str))
    say(_caption(comparison))
    for note in comparison["notes"]:
        say(f"Note: {note}")
