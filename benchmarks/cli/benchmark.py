"""The commands about agents."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from benchmarks.cli import options
from benchmarks.support.terminal import print_score, print_summary, say
from highd_env.data.dataset import load_dataset

_AGENTS = (
    "scmpc, scmpc-paper, scmpc-cv, idm, coast, random, ppo, human, a model.zip or module:attr. "
    "Add +shield to put one behind the safety filter."
)


def score(
    agents: Annotated[
        list[str] | None, Argument(help=f"{_AGENTS} Default: scmpc idm ppo human.")
    ] = None,
    data: options.Data = None,
    recordings: options.Recordings = None,
    split: options.Split = "all",
    scenes: Annotated[int, Option(min=2, help="How many. Half have an event.")] = 1000,
    dt: options.Dt = 0.2,
    limits: options.Limits = "paper",
    noise: options.Noise = None,
    action: options.Action = "jerk",
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = 60.0,
    backend: options.Backend = "fast",
    filter_file: options.Filter = None,
    trajectories: options.Trajectories = True,
    out: options.RunFolder = None,
) -> None:
    """Give each agent one safety score from 0 to 100, and say how it compares with the baseline.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.evaluation.run import run_benchmark
    from benchmarks.runner.dispatch import Crew
    from benchmarks.runner.plan import make_cast
    from benchmarks.scoring.run import DEFAULT_AGENTS, plan_exam

    config = options.config(noise, dt=dt, limits=limits, action=action)
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agents or DEFAULT_AGENTS, dataset, seed, backend, filter_file, timeout)
    plan = plan_exam(cast, config, scenes)
    out = out or options.default_folder("score", plan.identity())
    print_score(run_benchmark(plan, out, Crew(workers, scheduler), trajectories=trajectories))
    say(f"Report: {out / 'report.html'}")


def evaluate(
    agents: Annotated[
        list[str] | None, Argument(help=f"{_AGENTS} Default: scmpc idm human.")
    ] = None,
    data: options.Data = None,
    recordings: options.Recordings = None,
    split: options.Split = "all",
    episodes: options.Episodes = "200",
    traffic: options.Traffic = "replay",
    hazard: options.Hazard = None,
    suite: Annotated[
        bool, Option("--suite", help="Run replay, reactive and a ladder for each hazard.")
    ] = False,
    dt: options.Dt = 0.2,
    limits: options.Limits = "paper",
    noise: options.Noise = None,
    action: options.Action = "jerk",
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = 60.0,
    backend: options.Backend = "fast",
    filter_file: options.Filter = None,
    trajectories: options.Trajectories = True,
    out: options.RunFolder = None,
) -> None:
    """Drive the same episodes with each agent, and count what happens.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.evaluation.run import DEFAULT_AGENTS, plan_evaluation, run_benchmark
    from benchmarks.runner.dispatch import Crew
    from benchmarks.runner.plan import make_cast

    config = options.config(
        noise, dt=dt, traffic=traffic, hazard=hazard, limits=limits, action=action
    )
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agents or DEFAULT_AGENTS, dataset, seed, backend, filter_file, timeout)
    count = int(episodes) if episodes.isdecimal() else episodes
    plan = plan_evaluation(cast, config, count, suite=suite)
    out = out or options.default_folder("evaluate", plan.identity())
    print_summary(run_benchmark(plan, out, Crew(workers, scheduler), trajectories=trajectories))
    say(f"Report: {out / 'report.html'}")


def render(
    agents: Annotated[list[str] | None, Argument(help=f"{_AGENTS} Default: scmpc.")] = None,
    episode: Annotated[
        str | None, Option(help="Such as 01:17. Default: the seed draws one.", metavar="ID")
    ] = None,
    data: options.Data = None,
    traffic: options.Traffic = "replay",
    hazard: options.Hazard = None,
    dt: options.Dt = 0.2,
    limits: options.Limits = "paper",
    noise: options.Noise = None,
    action: options.Action = "jerk",
    seed: options.Seed = 0,
    backend: options.Backend = "fast",
    filter_file: options.Filter = None,
    out: Annotated[Path, Option(help="An .mp4 or .gif file.")] = Path("runs/episode.mp4"),
) -> None:
    """Film one episode, with the SCMPC's scenarios and plans, and agents one above the other."""
    from benchmarks.report.video import render_episode
    from benchmarks.runner.plan import make_cast

    config = options.config(
        noise, dt=dt, traffic=traffic, hazard=hazard, limits=limits, action=action
    )
    recording = episode.partition(":")[0] if episode else ""
    dataset = load_dataset(data, recording if recording.isdecimal() else None)
    cast = make_cast(agents or "scmpc", dataset, seed, backend, filter_file, math.inf)
    render_episode(cast, config, episode, out)
    say(f"Wrote {out}")
