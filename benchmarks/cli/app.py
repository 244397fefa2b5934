"""The commands. Each imports what it needs when it runs, so that help is quick."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from benchmarks.cli import benchmark, data, learning, research
from benchmarks.support.terminal import say
from highd_env.errors import InputError

app = typer.Typer(
    help="Recorded motorway traffic, a model-based baseline, and a safety benchmark for agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS: dict[str, list[Any]] = {
    "Agents": [
        benchmark.score,
        benchmark.evaluate,
        benchmark.stress,
        benchmark.sweep,
        benchmark.r157,
        benchmark.compare,
        benchmark.report,
        benchmark.render,
        benchmark.export,
        learning.train,
        learning.collect,
    ],
    "Data": [data.inspect, data.convert, data.generate, data.cache],
    "The baseline": [research.predict, research.fit, research.cases, research.speed],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"highd-env {version('highd-env')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"Warning: {message}", error=True)


def run() -> None:
    """Run a command. A warning or a user's mistake is printed as one line."""
    warnings.showwarning = _show_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for text that the terminal lacks
    try:
        app(prog_name="highd")
    except (InputError, OSError) as error:
        say(f"Error: {error}", error=True)
        sys.exit(1)
