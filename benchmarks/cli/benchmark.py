"""The commands about agents."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from benchmarks.cli.compiling import compile_ahead
from benchmarks.cli.options import (
    Episodes,
    agents_argument,
    count_or_all,
    refuse_recordings,
    require_extra,
    shared,
)
from benchmarks.report.terminal import print_summary
from benchmarks.runner.options import RunOptions
from benchmarks.support.folders import default_folder
from benchmarks.support.terminal import say
from highd_env.errors import InputError

if TYPE_CHECKING:
    from benchmarks.runner.agents import AgentSet
    from benchmarks.runner.run import Run
    from highd_env.data.dataset import Dataset

_EPISODES = "200"  # that evaluate draws by default
_Episode = Annotated[
    str | None, Option(help="Such as 01:17. Default: the seed draws one.", metavar="ID")
]
_OneScenario = Annotated[
    str | None,
    Option(
        help="In place of recordings: a family as for sweep, such as cut_out,speed=30, "
        "or r157 for a case of the regulation.",
        metavar="FAMILY",
    ),
]


def folder_of(run: "Run") -> Path:
    """Return ``--out``, or else the folder that the run's options name."""
    return Path(run.options.out or default_folder(run.command, run.identity))


def _complete(kind: Callable[..., "Run"], agents: Any, options: dict[str, Any], *size: Any) -> None:
    """Make a run of this ``kind`` with the command's own arguments, drive it, and print it."""
    compile_ahead()  # every report shows the baseline
    run = kind(agents, RunOptions(**options), *size)
    print_summary(run.complete(folder_of(run)))
    say(f"Report: {folder_of(run) / 'report.html'}")


@shared("source", "episode", "measures", "running", "trajectories")
def score(
    agents: Annotated[list[str] | None, agents_argument("scmpc idm ppo human")] = None,
    scenes: Annotated[int, Option(min=2, help="How many. Half have an event.")] = 1000,
    **options: Any,
) -> None:
    """Give each agent one safety score from 0 to 100, and say how it compares with the baseline.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.scoring.run import DEFAULT_AGENTS, Scoring

    _complete(Scoring, agents or DEFAULT_AGENTS, options, scenes)


@shared("source", "staging", "company", "episode", "measures", "running", "trajectories")
def evaluate(
    agents: Annotated[list[str] | None, agents_argument("scmpc idm human")] = None,
    episodes: Episodes = _EPISODES,
    episode: Annotated[
        list[str] | None,
        Option(help="Drive only this one, such as 01:17. May be repeated.", metavar="ID"),
    ] = None,
    suite: Annotated[
        bool, Option("--suite", help="Run replay, reactive and a ladder for each hazard.")
    ] = False,
    **options: Any,
) -> None:
    """Drive the same episodes with each agent, and count what happens.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.evaluation.run import DEFAULT_AGENTS, Evaluation

    if episode and episodes != _EPISODES:
        raise InputError("--episode names the episodes, so leave out --episodes")
    chosen = episode or count_or_all(episodes)
    _complete(Evaluation, agents or DEFAULT_AGENTS, options, chosen, suite)


@shared("source", "episode", "running", "trajectories")
def stress(
    agent: Annotated[str, Argument(help="Any that evaluate takes, except human.")],
    budget: Annotated[int, Option(min=1, help="The agent's episodes.", metavar="N")] = 1000,
    baseline: Annotated[
        bool, Option(help="Search scmpc too, with as many episodes of its own.")
    ] = True,
    method: Annotated[
        str, Option(help="search, or random for draws from the same ranges.", metavar="NAME")
    ] = "search",
    **options: Any,
) -> None:
    """Search for the mildest avoidable events that make an agent crash.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.search.run import Search

    _complete(Search, agent, options, budget, baseline, method)


@shared("episode", "measures", "running", "trajectories")
def r157(
    agents: Annotated[list[str] | None, agents_argument("scmpc idm ppo")] = None,
    grids: Annotated[
        list[str] | None,
        Option(
            help="Any of cut_in_low,cut_in_high,cut_out,deceleration. Default: all.",
            metavar="NAMES",
        ),
    ] = None,
    cases: Annotated[str, Option(help="Of each grid.", metavar="N|all")] = "100",
    **options: Any,
) -> None:
    """Count each agent's crashes that the reference drivers of UN Regulation 157 avoid.

    Writes cases.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.regulation.run import DEFAULT_AGENTS, GRIDS, Regulation

    _complete(Regulation, agents or DEFAULT_AGENTS, options, grids or GRIDS, count_or_all(cases))


@shared("episode", "measures", "running", "trajectories")
def sweep(
    family: Annotated[
        str,
        Argument(
            help="Your own as module:attr, all of the library, or one of it: cut_out, jam_end, "
            "aborted_change, leaves_queue, pull_out_right, stop_and_go, lost_load, on_ramp, "
            "lane_drop or random_manoeuvres. Fix parameters as in cut_out,speed=30."
        ),
    ],
    agents: Annotated[list[str] | None, agents_argument("scmpc idm ppo")] = None,
    grid: Annotated[
        list[str] | None,
        Option(
            help="Values, as in gap=10:60:11 or speed=15,20,25. Repeat it to cross them.",
            metavar="NAME=VALUES",
        ),
    ] = None,
    cases: Annotated[
        int | None,
        Option(
            min=1,
            help="Draw so many of each family, or at each point of the grid. "
            "Default: 100 without a grid.",
            metavar="N",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Drive the cases of a family of scenarios, and count each agent's avoidable crashes.

    Writes cases.csv, maps.pdf, summary.json and report.html. The same command resumes a run.
    """
    from benchmarks.sweeps.run import DEFAULT_AGENTS, Sweep

    _complete(Sweep, agents or DEFAULT_AGENTS, options, family, grid, cases)


def compare(
    runs: Annotated[list[Path], Argument(help="The folders of score, evaluate or sweep.")],
    group: Annotated[
        list[str] | None,
        Option(
            help="The seeds of one method, as in 'ours=ours-seed*'. May be repeated.",
            metavar="NAME=PATTERN",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(help="The folder for the tables. Default: one in runs/.")
    ] = None,
) -> None:
    """Put stored runs into one table, with intervals over training seeds and traffic.

    No agent drives. Writes table.csv, table.md, table.tex, the same of the differences, and
    figure.pdf.
    """
    from benchmarks.comparison import run, tables

    folder = out or default_folder("compare", runs, group)
    tables.print_comparison(run.compare(runs, groups=group, out=folder))
    say(f"Wrote the tables and figure.pdf to {folder}")


@shared("trajectories")
def report(
    run: Annotated[Path, Argument(help="The folder of score, evaluate, stress, r157 or sweep.")],
    **options: Any,
) -> None:
    """Print a stored run and rebuild its page. No agent drives, and nothing is counted again."""
    from benchmarks.report.page import rebuild_page
    from benchmarks.report.stored import read_summary

    folder = run.parent if run.is_file() else run
    summary = read_summary(folder)
    print_summary(summary)
    say(f"This is the stored result, made with highd-env {summary['versions']['highd-env']}.")
    rebuild_page(folder, summary, **options)
    say(f"Report: {folder / 'report.html'}")


@shared("data", "tags", "staging", "company", "episode")
def render(
    agents: Annotated[list[str] | None, agents_argument("scmpc")] = None,
    episode: _Episode = None,
    out: Annotated[
        Path, Option(help="An .mp4 or .gif file, or a .pdf for plots over time.")
    ] = Path("runs/episode.mp4"),
    scenarios: _OneScenario = None,
    **options: Any,
) -> None:
    """Film one episode, with the SCMPC's scenarios and plans, and agents one above the other.

    With --out drive.pdf, plot each agent's speed, acceleration, jerk, gap and lane instead.
    """
    from benchmarks.report.rendering import render_episode

    filmed = _for_one_episode(agents or "scmpc", episode, scenarios, options)
    for ending in render_episode(filmed, episode, out):
        say(ending)
    say(f"Wrote {out}")


@shared("data", "tags", "staging", "episode")
def export(
    agent: Annotated[str, Argument(help="Any that evaluate takes.")],
    episode: _Episode = None,
    out: Annotated[
        Path, Option(help="An .xosc file, which gets an .xodr beside it, or a .csv table.")
    ] = Path("runs/episode.xosc"),
    free_ego: Annotated[
        bool, Option("--free-ego", help="Leave the ego to the other simulator's driver.")
    ] = False,
    scenarios: _OneScenario = None,
    **options: Any,
) -> None:
    """Write one drive as OpenSCENARIO 1.2 and OpenDRIVE 1.7, or as a table.

    The traffic runs for the episode's full length. OpenSCENARIO needs the export extra.
    """
    from benchmarks.export.drive import export_drive

    if out.suffix.lower() not in (".xosc", ".csv") or out.is_dir():
        raise InputError(f"out: {out} must be a file that ends in .xosc or .csv")
    is_scenario = out.suffix.lower() == ".xosc"
    if is_scenario:
        require_extra("OpenSCENARIO", "export", "scenariogeneration")
    elif free_ego:
        raise InputError("--free-ego is for .xosc files; in a table, the column ego marks its rows")
    agents = _for_one_episode(agent, episode, scenarios, options)
    say(export_drive(agents, episode, out, free_ego=free_ego))
    say(f"Wrote {out} and {out.with_suffix('.xodr')}" if is_scenario else f"Wrote {out}")
    if scenarios is None:
        warnings.warn(
            "an export holds the recorded trajectories, which fall under the data's licence. "
            "highD's forbids passing them on",
            stacklevel=1,
        )


def _for_one_episode(
    agents: Any, episode: str | None, scenarios: str | None, options: dict[str, Any]
) -> "AgentSet":
    """Return the agents, unguarded, on data that has only that episode's recording or scenario."""
    from benchmarks.runner.agents import AgentSet

    if scenarios is None:
        recording = episode.partition(":")[0] if episode else ""
        options["recordings"] = recording if recording.isdecimal() else None
    else:
        refuse_recordings(options)
        options["data"] = _one_scenario(scenarios, episode, options["seed"])
    return AgentSet(agents, RunOptions(**options, timeout=math.inf))


def _one_scenario(name: str, episode: str | None, seed: int) -> "Dataset":
    from benchmarks.regulation import scenarios as regulation
    from benchmarks.sweeps.choosing import one_case

    if name != regulation.NAME:
        case = one_case(name, episode, seed)
        say(f"The case is {case.label}")
        return case
    if episode is None:
        raise InputError("--scenarios r157 needs the id of a case, such as --episode 01:7483")
    return regulation.stage([episode])
