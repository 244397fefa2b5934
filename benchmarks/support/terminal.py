"""Printing text and tables."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def say(text: object, *, error: bool = False) -> None:
    """Print a user's text as it is: no markup, and paths stay on one line."""
    Console(stderr=error, markup=False, highlight=False, emoji=False).print(text, soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 1000
    console.print(f"\n{title}", style="bold")
    console.print(table)
