"""The commands about recordings."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from benchmarks.cli import options
from benchmarks.report.terminal import print_table, say
from benchmarks.run_folder import make_folder
from highd_env.arrays import Array
from highd_env.data.cache import cache_folder, cached_files, clear_cache
from highd_env.data.dataset import load_dataset
from highd_env.data.generator.recordings import generate_recording
from highd_env.data.recording import ELIGIBLE, STATUSES
from highd_env.errors import InputError, require_choice, require_number
from highd_env.progress import progress_bar


def inspect(
    path: Annotated[str | None, Argument(help="The same as --data.")] = None,
    data: options.Data = None,
    recordings: options.Recordings = None,
    split: options.Split = "all",
    plot: Annotated[Path | None, Option(help="Also draw it, into this .png, .svg or .pdf.")] = None,
) -> None:
    """Show what a data set holds, and why some of its vehicles are no episodes."""
    from benchmarks.inspection import overview, plot_overview

    if path and data:
        raise InputError("give the data once, either as an argument or as --data")
    if plot is not None:
        require_choice("plot: the ending", plot.suffix.lower(), (".png", ".svg", ".pdf"))
    dataset = load_dataset(path or data, recordings, split)
    overviews = [overview(recording) for recording in dataset.recordings]

    def speeds(values: Array) -> str:
        return f"{values.mean():.1f}±{values.std():.1f}" if len(values) else "-"

    print_table(
        f"{dataset.label} (speeds in m/s)",
        ("id", "split", "s", "lanes", "limit", "cars", "speed", "trucks", "speed", "episodes"),
        (
            (
                *(f"{o.id:02d}", o.split, f"{o.seconds:.0f}", "+".join(map(str, o.lanes))),
                f"{o.speed_limit:.1f}" if math.isfinite(o.speed_limit) else "-",
                *(len(o.car_speeds), speeds(o.car_speeds)),
                *(len(o.truck_speeds), speeds(o.truck_speeds)),
                o.statuses[STATUSES[ELIGIBLE]],
            )
            for o in overviews
        ),
    )
    statuses = sum((o.statuses for o in overviews), Counter[str]())
    changers = sum(o.lane_changers for o in overviews)
    say(f"{statuses.total():,} vehicles, of which {changers:,} change lane")
    for status in STATUSES:
        say(f"  {statuses[status]:,} {status}")
    if plot is not None:
        make_folder(plot.parent, dataset)
        plot_overview(dataset, overviews, plot)
        say(f"Wrote {plot}")


def convert(
    source: Annotated[str, Argument(help="The format to read: ngsim.", metavar="FORMAT")],
    files: Annotated[list[Path], Argument(help="Classic text files, or the portal's export.")],
    out: Annotated[Path, Option(help="A new folder for the recordings.")],
) -> None:
    """Turn NGSIM's motorway data (US-101 and I-80) into recordings in highD's format."""
    from highd_env.data.ngsim.convert import convert_ngsim

    require_choice("the format", source, ("ngsim",))
    written, skipped = convert_ngsim(files, out)
    for line in written:
        say(line)
    for reason, count in skipped.items():
        say(f"Skipped {count:,} {reason}")
    say(f"Wrote {len(written)} recording{'s' * (len(written) > 1)} to {out}")


def generate(
    out: Annotated[Path, Option(help="A new folder for the recordings.")],
    count: Annotated[int, Option(min=1, max=999, help="How many recordings.")] = 30,
    duration: Annotated[float, Option(min=10, max=3600, help="Seconds of each.")] = 240.0,
    seed: Annotated[int, Option(min=0, help="0 is the seed of the built-in traffic.")] = 1,
) -> None:
    """Write synthetic recordings in highD's format."""
    from highd_env.data.writer import require_no_recordings, write_recording

    require_number("duration", duration, positive=True)
    require_no_recordings(out)
    make_folder(out)
    with progress_bar("Generating", count) as advance:
        for recording_id in range(1, count + 1):
            write_recording(generate_recording(recording_id, seed, duration), out)
            advance(1)
    say(f"Wrote {count} synthetic recordings to {out}")


def cache(
    action: Annotated[str, Argument(help="show or clear.")] = "show",
    clear: Annotated[bool, Option("--clear", help="The same as the action clear.")] = False,
) -> None:
    """Show where parsed recordings are cached, or clear them. $HIGHD_CACHE moves the cache."""
    require_choice("the action", action, ("show", "clear"))
    files = cached_files()
    held = f"{len(files)} recordings, {sum(file.stat().st_size for file in files) / 1e6:,.0f} MB"
    say(cache_folder())
    if clear or action == "clear":
        clear_cache()
        held = f"Removed {held}"
    say(held)
