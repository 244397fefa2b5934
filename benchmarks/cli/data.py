"""The commands about recordings."""

import math
import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from benchmarks.cli.options import shared
from benchmarks.support.folders import make_folder
from benchmarks.support.terminal import print_table, say
from highd_env.data.cache import cached_files, clear_cache
from highd_env.data.dataset import Dataset, how_to_go_on, load_undamaged
from highd_env.data.generator.recordings import (
    BUILTIN_SEED,
    USUAL_LENGTH,
    generate_recording,
    time_beyond_usual,
)
from highd_env.data.generator.styles import STYLES
from highd_env.data.recording import STATUSES
from highd_env.data.sources import find_recordings
from highd_env.data.tags import TAGS
from highd_env.errors import DataError, InputError, require_choice, require_number
from highd_env.support.arrays import Array
from highd_env.support.files import cache_folder, write_text
from highd_env.support.progress import progress_bar

_SECONDS = "Seconds from the first file's start, or with run= from each run's own."


def _excerpt_option(text: str, metavar: str = "S") -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="dlr and table")


def _layout_option(text: str, metavar: str = "UNIT") -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="table")


@shared("source")
def inspect(
    path: Annotated[str | None, Argument(help="The same as --data.")] = None,
    plot: Annotated[Path | None, Option(help="Also draw it, into this .png, .svg or .pdf.")] = None,
    episodes: Annotated[
        Path | None,
        Option(help="Also list the episodes and their tags, in this .csv file.", metavar="FILE"),
    ] = None,
    **source: Any,
) -> None:
    """Show what a data set holds, why some of its vehicles are no episodes, and any damage."""
    if path and source["data"]:
        raise InputError("give the data once, either as an argument or as --data")
    if plot is not None:
        require_choice("plot: the ending", plot.suffix.lower(), (".png", ".svg", ".pdf"))
    if episodes is not None:
        require_choice("episodes: the ending", episodes.suffix.lower(), (".csv",))
    if path:
        source["data"] = path
    dataset, damaged = load_undamaged(**source)
    if dataset.ids:
        dataset.require_selection()
        _describe(dataset, plot, episodes)
    if damaged:
        lines = [_counted(len(damaged), "damaged recording")]
        lines += [f"  {id_:02d}: {error}" for id_, error in damaged.items()]
        if dataset.ids:
            lines.append(how_to_go_on(dataset))
        raise DataError("\n".join(lines))


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _mean_and_spread(speeds: Array) -> str:
    return f"{speeds.mean():.1f}±{speeds.std():.1f}" if len(speeds) else "-"


def _describe(dataset: Dataset, plot: Path | None, episodes: Path | None) -> None:
    """Print the recordings, the vehicles and the tags, and write the files that were asked for."""
    from benchmarks.inspection import episode_table, overview, plot_overview

    overviews = [overview(recording) for recording in dataset.recordings]
    rows = [
        (
            f"{each.id:02d}",
            each.split,
            f"{each.seconds:.0f}",
            "+".join(map(str, each.lanes)),
            f"{each.speed_limit:.1f}" if math.isfinite(each.speed_limit) else "-",
            len(each.car_speeds),
            _mean_and_spread(each.car_speeds),
            len(each.truck_speeds),
            _mean_and_spread(each.truck_speeds),
            (dataset.episodes["recording"] == each.id).sum(),
        )
        for each in overviews
    ]
    header = ("id", "split", "s", "lanes", "limit", "cars", "speed", "trucks", "speed", "episodes")
    print_table(f"{dataset.label} (speeds in m/s)", header, rows)

    statuses: Counter[str] = Counter()
    for each in overviews:
        statuses.update(each.statuses)
    changers = sum(each.lane_changers for each in overviews)
    say(f"{statuses.total():,} vehicles, of which {changers:,} change lane")
    for status in STATUSES:
        say(f"  {statuses[status]:,} {status}")
    say(f"{len(dataset.episodes):,} episodes, of which are tagged")
    for tag in TAGS:
        say(f"  {dataset.tagged[tag].sum():,} {tag}")

    if episodes is not None:
        make_folder(episodes.parent, dataset)
        write_text(episodes, episode_table(dataset).to_csv(index=False, float_format="%.2f"))
        say(f"Wrote {episodes}")
    if plot is not None:
        make_folder(plot.parent, dataset)
        plot_overview(dataset, overviews, plot)
        say(f"Wrote {plot}")


def convert(
    kind: Annotated[str, Argument(help="dlr, ngsim or table.", metavar="FORMAT")],
    files: Annotated[
        list[Path],
        Argument(
            help="dlr: DLR's zip, folder or trajectory files, or the tasi wheel. "
            "ngsim: classic text files, or the portal's export. "
            "table: CSV, Parquet or .fzp files, or folders of partitioned Parquet."
        ),
    ],
    out: Annotated[Path, Option(help="A new folder for the recordings.")],
    start: Annotated[float | None, _excerpt_option(_SECONDS)] = None,
    end: Annotated[float | None, _excerpt_option(_SECONDS)] = None,
    section: Annotated[
        str | None, _excerpt_option("Metres of road in a recording. Default: 420.", "M|all")
    ] = None,
    columns: Annotated[
        str | None,
        _layout_option(
            "id=A,time=B,x=C,y=D,length=E,width=F, and perhaps run=G. A size may be a number.",
            "NAMES",
        ),
    ] = None,
    unit: Annotated[
        str | None, _layout_option("Of x and y: m (default), cm, mm, km, ft, or the metres in one.")
    ] = None,
    size_unit: Annotated[
        str | None, _layout_option("Of length and width. Default: --unit.")
    ] = None,
    time_unit: Annotated[
        str | None, _layout_option("s (default), ms, us, ns, or the seconds in one, such as 1/30.")
    ] = None,
    reference: Annotated[
        str | None,
        _layout_option("What x and y locate: centre (default), front, rear or corner.", "POINT"),
    ] = None,
    y_down: Annotated[
        bool, Option("--y-down", help="y points down, as in an image.", rich_help_panel="table")
    ] = False,
    speed_limit: Annotated[float | None, _layout_option("In m/s. Default: none.", "SPEED")] = None,
    sizes: Annotated[
        str | None,
        _layout_option(
            "Of each vehicle type, as in car=4.5x1.8,truck=16.5x2.55. "
            "--columns then has type=H in place of length and width.",
            "TYPES",
        ),
    ] = None,
) -> None:
    """Turn DLR-HT, NGSIM or any table of motorway trajectories into highD's format."""
    from highd_env.data.convert.dlr import CREDIT, convert_dlr
    from highd_env.data.convert.ngsim import convert_ngsim
    from highd_env.data.convert.table import Excerpt, convert_table
    from highd_env.data.convert.table_layout import Layout, parse_columns, parse_sizes

    require_choice("the format", kind, ("dlr", "ngsim", "table"))
    excerpt = _given(start=start, end=end, section=section)
    layout = _given(unit=unit, size_unit=size_unit, time_unit=time_unit, reference=reference)
    if y_down:
        layout["y_down"] = True
    for_tables = layout | _given(columns=columns, speed_limit=speed_limit, sizes=sizes)
    if kind == "ngsim":
        _refuse_options(excerpt, kind)
    if kind != "table":
        _refuse_options(for_tables, kind)
    if section is not None:
        excerpt["section"] = _metres(section)

    if kind == "ngsim":
        report = convert_ngsim(files, out)
    elif kind == "dlr":
        report = convert_dlr(files, out, Excerpt(**excerpt))
        say(CREDIT)
    else:
        if sizes is not None:
            layout["sizes"] = parse_sizes(sizes)
        table = Layout(parse_columns(columns or ""), **layout)
        report = convert_table(files, out, table, Excerpt(**excerpt), speed_limit)
    for line in report.written:
        say(line)
    for reason, count in report.skipped.items():
        say(f"Skipped {count:,} {reason}")
    say(f"Wrote {_counted(len(find_recordings(out)), 'recording')} to {out}")
    if kind != "ngsim":
        say(f"Check the lanes in {out / '01_lanes.png'}")


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _refuse_options(given: dict[str, Any], kind: str) -> None:
    if given:
        flag = next(iter(given)).replace("_", "-")
        raise InputError(f"--{flag} is no option of `highd convert {kind}`")


def _metres(section: str) -> float:
    try:
        return math.inf if section == "all" else float(section)
    except ValueError:
        raise InputError(f"section must be a number of metres or 'all', not {section!r}") from None


def generate(
    out: Annotated[Path, Option(help="A new folder for the recordings.")],
    count: Annotated[int, Option(min=1, max=999, help="How many recordings.")] = 30,
    duration: Annotated[float, Option(min=10, max=3600, help="Seconds of each.")] = 240.0,
    seed: Annotated[int, Option(min=0, help="0 is the seed of the built-in traffic.")] = 1,
    style: Annotated[
        str | None,
        Option(
            help="autobahn is like DLR-HT, and builtin like the built-in traffic. "
            "Default: autobahn, but builtin for seed 0.",
            metavar="NAME",
        ),
    ] = None,
    length: Annotated[
        float, Option(min=200, max=20_000, help="Metres of road. Long ones make large files.")
    ] = USUAL_LENGTH,
) -> None:
    """Write synthetic recordings in highD's format."""
    from highd_env.data.writer import require_no_recordings, write_recording

    if not style:
        style = "builtin" if seed == BUILTIN_SEED else "autobahn"
    require_choice("style", style, STYLES)
    require_number("length", length, positive=True)
    require_number("duration", duration, positive=True)
    require_no_recordings(out)
    make_folder(out)
    if duration < time_beyond_usual(length):
        warnings.warn(
            f"in {duration:g} s, slow vehicles do not get along {length:g} m; for whole drives, "
            f"give a --duration well above {time_beyond_usual(length):g} and a small --count",
            stacklevel=1,
        )
    with progress_bar("Generating", count) as advance:
        for recording_id in range(1, count + 1):
            write_recording(generate_recording(recording_id, seed, duration, style, length), out)
            advance(1)
    say(f"Wrote {count} synthetic {'recording' if count == 1 else 'recordings'} to {out}")


def cache(
    action: Annotated[str, Argument(help="show or clear.")] = "show",
    clear: Annotated[bool, Option("--clear", help="The same as the action clear.")] = False,
) -> None:
    """Show where parsed recordings are cached, or clear them. $HIGHD_CACHE moves the cache."""
    require_choice("the action", action, ("show", "clear"))
    files = cached_files()
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    held = f"{len(files)} recordings, {megabytes:,.0f} MB"
    say(cache_folder())
    if clear or action == "clear":
        clear_cache()
        held = f"Removed {held}"
    say(held)
