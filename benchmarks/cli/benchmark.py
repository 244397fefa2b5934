"""The commands about agents."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from benchmarks.cli.options import Episodes, agents_argument, shared
from benchmarks.report.terminal import print_summary
from benchmarks.runner.options import RunOptions
from benchmarks.support.folders import default_folder
from benchmarks.support.terminal import say

if TYPE_CHECKING:
    from benchmarks.runner.run import Run


def folder_of(run: "Run") -> Path:
    return Path(run.options.out or default_folder(run.command, run.identity))


def _complete(run: "Run") -> None:
    print_summary(run.complete(folder_of(run)))
    say(f"Report: {folder_of(run) / 'report.html'}")


@shared("source", "episode", "running", "trajectories")
def score(
    agents: Annotated[list[str] | None, agents_argument("scmpc idm ppo human")] = None,
    scenes: Annotated[int, Option(min=2, help="How many. Half have an event.")] = 1000,
    **options: Any,
) -> None:
    """Give each agent one safety score from 0 to 100, and say how it compares with the baseline.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.scoring.run import DEFAULT_AGENTS, Scoring

    _complete(Scoring(agents or DEFAULT_AGENTS, RunOptions(**options), scenes))


@shared("source", "staging", "episode", "running", "trajectories")
def evaluate(
    agents: Annotated[list[str] | None, agents_argument("scmpc idm human")] = None,
    episodes: Episodes = "200",
    suite: Annotated[
        bool, Option("--suite", help="Run replay, reactive and a ladder for each hazard.")
    ] = False,
    **options: Any,
) -> None:
    """Drive the same episodes with each agent, and count what happens.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.evaluation.run import DEFAULT_AGENTS, Evaluation

    count = int(episodes) if episodes.isdecimal() else episodes
    _complete(Evaluation(agents or DEFAULT_AGENTS, RunOptions(**options), count, suite))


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

    _complete(Search(agent, RunOptions(**options), budget, baseline, method))


@shared("trajectories")
def report(
    run: Annotated[Path, Argument(help="The folder of a score, an evaluation or a search.")],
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


@shared("data", "staging", "episode")
def render(
    agents: Annotated[list[str] | None, agents_argument("scmpc")] = None,
    episode: Annotated[
        str | None, Option(help="Such as 01:17. Default: the seed draws one.", metavar="ID")
    ] = None,
    out: Annotated[Path, Option(help="An .mp4 or .gif file.")] = Path("runs/episode.mp4"),
    **options: Any,
) -> None:
    """Film one episode, with the SCMPC's scenarios and plans, and agents one above the other."""
    from benchmarks.report.video import render_episode
    from benchmarks.runner.agents import AgentSet

    recording = episode.partition(":")[0] if episode else ""
    options |= {"recordings": recording if recording.isdecimal() else None, "timeout": math.inf}
    render_episode(AgentSet(agents or "scmpc", RunOptions(**options)), episode, out)
    say(f"Wrote {out}")
