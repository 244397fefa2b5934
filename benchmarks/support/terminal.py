"""Printing text and tables."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

_LOG_WIDTH = 1000  # characters, so that no table is folded in a file or a pipe


def say(text: object, *, error: bool = False) -> None:
    """Print a user's text as it is: no markup, and paths stay on one line."""
    Console(stderr=error, markup=False, highlight=False, emoji=False).print(text, soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose first column has names, and whose others have figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    console.print(f"\n{title}", style="bold")
    console.print(table)
