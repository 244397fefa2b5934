"""The commands for learning: training, and collecting demonstrations."""

import shlex
import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from benchmarks.cli.benchmark import folder_of
from benchmarks.cli.options import Episodes, count_or_all, refuse_recordings, require_extra, shared
from benchmarks.runner.drawing import checked_count
from benchmarks.runner.options import RunOptions
from benchmarks.support.terminal import say


@shared("data", "tags", "limits", "delay", "slots", "seed")
def train(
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
    sensors: Annotated[str, Option(help="exact, onboard or mixed.", metavar="NAME")] = "exact",
    cases: Annotated[
        Path | None,
        Option(
            help="Mix in the cases of highd stress: its summary.json or folder.", metavar="FILE"
        ),
    ] = None,
    scenarios: Annotated[
        str | None,
        Option(help="Mix in families as for sweep, such as random_manoeuvres.", metavar="FAMILY"),
    ] = None,
    scenario_share: Annotated[
        float, Option(help="The share of the episodes that are --scenarios. 1 leaves no others.")
    ] = 0.5,
    out: Annotated[Path, Option(help="The folder for the model.")] = Path("runs/train"),
    **options: Any,
) -> None:
    """Train an agent on the train split, and keep the checkpoint that is best on validation.

    Needs the rl extra. The same command resumes a stopped run, and more steps extend one.
    """
    require_extra("train", "rl", "stable_baselines3")
    from benchmarks.training import trainer
    from controllers.learned.models import read_card

    options |= {"traffic": traffic, "hazards": hazard, "cases": cases, "sensors": sensors}
    options |= {"scenarios": scenarios, "scenario_share": scenario_share}
    trainer.train(out, algorithm=algorithm, steps=steps, **options)
    best = read_card(out / "model.zip")["validation"]
    say(f"Best validation return {best['return']:.2f} after {best['steps']:,.0f} steps.")
    say(f"Learning curve: {out / 'curve.png'}")
    words = ["highd", "score", "scmpc", str(out / "model.zip"), "--split", "test"]
    if options["data"]:
        words += ["--data", options["data"]]
    scored = {name: options[name] for name in ("limits", "delay", "slots")}
    words += RunOptions(**scored, sensors="onboard" if sensors == "onboard" else "exact").flags()
    say(f"Next: {shlex.join(words)}")


@shared("source", "staging", "episode", "running")
def collect(
    agent: Annotated[str, Argument(help="As for evaluate. human follows the recorded drivers.")],
    episodes: Episodes = "200",
    minari: Annotated[
        str | None,
        Option(help="Also write a Minari data set, such as highd/human-v0.", metavar="ID"),
    ] = None,
    scenarios: Annotated[
        str | None,
        Option(help="In place of recordings: a family as for sweep.", metavar="FAMILY"),
    ] = None,
    **options: Any,
) -> None:
    """Store every step that an agent takes, as the kind of --action, for imitation and offline RL.

    Writes transitions.npz and episodes.csv. The same command resumes a stopped run.
    """
    from benchmarks.collect.run import FILE, Collection

    if minari is not None:
        require_extra("--minari", "minari", "minari", "h5py", "PIL")
        from benchmarks.collect import minari_export

        minari_export.require_free(minari)
    count = checked_count("episodes", count_or_all(episodes))
    if scenarios is not None:
        from benchmarks.sweeps.choosing import DEFAULT_CASES, sampled

        refuse_recordings(options)
        drawn = DEFAULT_CASES if isinstance(count, str) else count
        options["data"] = sampled(scenarios, drawn, options["seed"])
    run = Collection(agent, RunOptions(**options), count, minari)
    outcomes = Counter(run.complete(folder_of(run)))
    if failed := outcomes.pop("agent_error", 0):
        warnings.warn(f"{failed} episodes are left out; episodes.csv has the errors", stacklevel=1)
    ends = ", ".join(f"{n:,} {outcome.replace('_', ' ')}" for outcome, n in outcomes.most_common())
    say(f"Wrote {folder_of(run) / FILE}: episodes of {run.dataset.label}, {ends}")
    if minari is not None:
        say(f"Wrote {run.minari_folder}")
