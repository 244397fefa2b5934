"""The commands for learning: training, and collecting demonstrations."""

import importlib.util
import shlex
import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from benchmarks.cli import options
from benchmarks.support.terminal import say
from highd_env.data.dataset import load_dataset
from highd_env.errors import InputError


def _require_extra(what: str, extra: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise InputError(f"{what} needs the {extra} extra: pip install 'highd-env[{extra}]'")


def train(
    data: options.Data = None,
    algorithm: Annotated[str, Option(help="ppo or sac.", metavar="NAME")] = "ppo",
    steps: Annotated[
        int | None, Option(min=1, help="In all. Default: 10 million for ppo, 600,000 for sac.")
    ] = None,
    traffic: Annotated[
        str,
        Option(help="Of the episodes without a hazard: replay, reactive or mixed.", metavar="MODE"),
    ] = "mixed",
    hazard: Annotated[
        list[str] | None,
        Option(
            help="Mix in a hazard such as lead_brake:3; may be repeated. Default: surprise if the "
            "traffic is mixed. calm trains without events.",
            metavar="EVENT",
        ),
    ] = None,
    cases: Annotated[
        Path | None,
        Option(
            help="Mix in the cases of highd stress: its summary.json or folder.", metavar="FILE"
        ),
    ] = None,
    limits: options.Limits = "paper",
    seed: options.Seed = 0,
    out: Annotated[Path, Option(help="The folder for the model.")] = Path("runs/train"),
) -> None:
    """Train an agent on the train split, and keep the checkpoint that is best on validation.

    Needs the rl extra. The same command resumes a stopped run, and more steps extend one.
    """
    _require_extra("train", "rl", "stable_baselines3")
    from benchmarks.training import trainer
    from controllers.learned.models import read_card

    trainer.train(
        out,
        data=data,
        algorithm=algorithm,
        steps=steps,
        traffic=traffic,
        hazards=hazard,
        cases=cases,
        limits=limits,
        seed=seed,
    )
    best = read_card(out / "model.zip")["validation"]
    say(f"Best validation return {best['return']:.2f} after {best['steps']:,.0f} steps.")
    say(f"Learning curve: {out / 'curve.png'}")
    words = ["highd", "score", "scmpc", str(out / "model.zip"), "--split", "test"]
    words += ["--data", data] if data else []
    words += ["--limits", limits] if limits != "paper" else []
    say(f"Next: {shlex.join(words)}")


def collect(
    agent: Annotated[str, Argument(help="As for evaluate. human follows the recorded drivers.")],
    data: options.Data = None,
    recordings: options.Recordings = None,
    split: options.Split = "all",
    episodes: options.Episodes = "200",
    traffic: options.Traffic = "replay",
    hazard: options.Hazard = None,
    dt: options.Dt = 0.2,
    limits: options.Limits = "paper",
    noise: options.Noise = None,
    action: Annotated[
        str,
        Option(
            help="The kind that is stored, and that a callable returns: jerk, acceleration or "
            "discrete.",
            metavar="KIND",
        ),
    ] = "jerk",
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = 60.0,
    backend: options.Backend = "fast",
    filter_file: options.Filter = None,
    minari: Annotated[
        str | None,
        Option(help="Also write a Minari data set, such as highd/human-v0.", metavar="ID"),
    ] = None,
    out: options.RunFolder = None,
) -> None:
    """Store every step that an agent takes, for imitation and offline learning.

    Writes transitions.npz and episodes.csv. The same command resumes a stopped run.
    """
    from benchmarks.collect import run
    from benchmarks.evaluation.run import plan_evaluation
    from benchmarks.runner.dispatch import Crew
    from benchmarks.runner.plan import make_cast

    if minari is not None:
        _require_extra("--minari", "minari", "minari", "h5py", "PIL")
        from benchmarks.collect import minari_export

        minari_export.require_free(minari)
    config = options.config(
        noise, dt=dt, traffic=traffic, hazard=hazard, limits=limits, action=action
    )
    dataset = load_dataset(data, recordings, split)
    cast = make_cast(agent, dataset, seed, backend, filter_file, timeout)
    count = int(episodes) if episodes.isdecimal() else episodes
    plan = plan_evaluation(cast, config, count, suite=False)
    out = out or options.default_folder("collect", plan.identity())
    journal = run.collect(plan, out, Crew(workers, scheduler))

    outcomes = Counter(row["outcome"].replace("_", " ") for row in run.rows_of(journal))
    if failed := outcomes.pop("agent error", 0):
        warnings.warn(f"{failed} episodes are left out; episodes.csv has the errors", stacklevel=1)
    ends = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
    say(f"Wrote {out / run.FILE}: episodes of {cast.dataset.label}, {ends}")
    if minari is not None:
        say(f"Wrote {minari_export.export(minari, plan, run.rows_of(journal))}")
