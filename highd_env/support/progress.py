"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(description: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. A log file gets a line for every tenth instead."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True, markup=False, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(description, total=total, completed=done)

    def advance(count: int) -> None:
        nonlocal done
        bar.advance(task, count)
        if bar.disable and 10 * (done + count) // total > 10 * done // total:
            console.print(f"{description}: {done + count}/{total}")
        done += count

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
