"""The command that searches for an agent's weak spots."""

from typing import Annotated, Any

from typer import Argument, Option

from benchmarks.cli import options
from benchmarks.report import formats
from benchmarks.support.terminal import print_errors, print_notes, print_table, say
from highd_env.data.dataset import load_dataset

_LISTED = 5


def stress(
    agent: Annotated[str, Argument(help="Any that evaluate takes, except human.")],
    budget: Annotated[int, Option(min=1, help="The agent's episodes.", metavar="N")] = 1000,
    baseline: Annotated[
        bool, Option(help="Search scmpc too, with as many episodes of its own.")
    ] = True,
    method: Annotated[
        str, Option(help="search, or random for draws from the same ranges.", metavar="NAME")
    ] = "search",
    data: options.Data = None,
    recordings: options.Recordings = None,
    split: options.Split = "all",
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
    """Search for the mildest avoidable events that make an agent crash.

    Writes episodes.csv, summary.json and report.html. The same command resumes a stopped run.
    """
    from benchmarks.runner.dispatch import Crew
    from benchmarks.runner.plan import make_cast
    from benchmarks.search.run import plan_search, run_search

    config = options.config(noise, dt=dt, limits=limits, action=action)
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agent, dataset, seed, backend, filter_file, timeout)
    search = plan_search(cast, config, budget, method, baseline=baseline)
    out = out or options.default_folder("stress", search.identity())
    _print(run_search(search, out, Crew(workers, scheduler), trajectories=trajectories))
    say(f"Report: {out / 'report.html'}")


def _print(summary: dict[str, Any]) -> None:
    agents = summary["agents"]
    print_table(
        f"The mildest avoidable events that ended in a crash, on {summary['data']['label']}",
        ("event", "range", *agents),
        (
            (
                f"{kind}, {span['meaning']}",
                f"{span['mild']:g} to {span['severe']:g}",
                *(formats.limit(found["kinds"][kind]) for found in agents.values()),
            )
            for kind, span in summary["ranges"].items()
        ),
    )
    say(formats.findings(summary))
    for case in summary["cases"][:_LISTED]:
        say(f"  --episode {case['episode_id']} --hazard {case['hazard']}")
    print_errors(summary["agent"], agents[summary["agent"]]["agent_errors"])
    print_notes(summary)
