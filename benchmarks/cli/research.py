"""The commands about the baseline: its predictor, the paper's cases, and speed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from benchmarks.cli.options import shared
from benchmarks.report.formats import number, percent
from benchmarks.runner.options import RunOptions
from benchmarks.support.folders import claim_folder, default_folder, make_folder
from benchmarks.support.terminal import print_table, say
from highd_env.data.dataset import load_dataset
from highd_env.errors import InputError, require_number
from highd_env.support.files import write_text


@shared("source", "filter_file", "out")
def predict(
    predictor: Annotated[
        list[str] | None,
        Option(help="Also score your own, as module:attr; may be repeated.", metavar="NAME"),
    ] = None,
    **options: Any,
) -> None:
    """Score the IMM-KF in open loop, beside constant velocity and constant acceleration."""
    from benchmarks.prediction.scoring import write_scores
    from predictors import FilterParameters

    parameters = FilterParameters.load(options["filter_file"])
    dataset = RunOptions(**options).dataset()
    others = predictor or []
    default = default_folder("predict", dataset.fingerprint, parameters, *others, *dataset.tags)
    out = Path(options["out"] or default)
    scores = write_scores(dataset, parameters, out, others)["predictors"]
    rows = [(name, *map(number, score["rmse"])) for name, score in scores.items()]
    header = ("predictor", "1 s", "2 s", "3 s", "4 s", "5 s")
    print_table(f"{dataset.label}: RMSE (m)", header, rows)
    _print_best_modes(scores)
    _print_lane_changes(scores)
    say(f"Wrote {out / 'summary.json'} and prediction.png")


def _print_best_modes(scores: dict[str, Any]) -> None:
    header = ("predictor", "most modes", "on average", "minADE (m)", "minFDE (m)", "miss rate")
    rows = []
    for name, score in scores.items():
        errors = number(score["min_ade"]), number(score["min_fde"]), percent(score["miss_rate"])
        rows.append((name, score["modes"], number(score["mean_modes"], 1), *errors))
    print_table("The best mode over 5 s. More modes make these smaller", header, rows)


def _print_lane_changes(scores: dict[str, Any]) -> None:
    """Print a row for each predictor that gives the chances of lanes."""
    header = (
        "predictor",
        "events",
        "precision",
        "recall",
        "warning (s)",
        "calibration error",
        "intent skill",
    )
    rows = []
    for name, score in scores.items():
        if "lane_change" not in score:
            continue
        changes = score["lane_change"]
        row = (
            name,
            changes["events"],
            percent(changes["precision"]),
            percent(changes["recall"]),
            number(changes["warning_time"]),
            number(score["calibration"]["expected_error"], 3),
            number(score["intent"]["skill"]),
        )
        rows.append(row)
    print_table("Lane changes", header, rows)


@shared("recordings", "tags")
def fit(
    data: Annotated[
        list[str] | None,
        Option(help="As elsewhere; repeat it to fit one set to several.", metavar="PATH"),
    ] = None,
    split: Annotated[str, Option(help="As elsewhere.", metavar="NAME")] = "train",
    samples: Annotated[int, Option(min=100, help="Predictions to use of each data set.")] = 20_000,
    iterations: Annotated[int, Option(min=1, help="Gauss-Newton steps.")] = 12,
    out: Annotated[Path, Option(help="The file to write.")] = Path("runs/filter.json"),
    **options: Any,
) -> None:
    """Fit the IMM-KF's gains, noises and intent to recordings. Use them with --filter."""
    from benchmarks.prediction.fitting import fit_parameters
    from benchmarks.support.provenance import describe_data

    if out.exists():
        raise InputError(f"out: {out} exists; choose a new file")
    sources: Sequence[str | None] = data or [None]
    datasets = [
        load_dataset(source, options["recordings"], split, options["tags"]) for source in sources
    ]
    make_folder(out.parent, *datasets)
    fitted_to = [describe_data(dataset) for dataset in datasets]
    parameters = fit_parameters(datasets, samples, iterations)
    parameters.save(out, fitted_to=fitted_to, samples=samples, iterations=iterations)
    say(f"Wrote {out}. Pass it to predict, evaluate or render as --filter.")


def cases(
    data: Annotated[
        str | None,
        Option(help="Holds highD's recording 01. Default: the printed states.", metavar="PATH"),
    ] = None,
    out: Annotated[Path, Option(help="The folder for figures and tables.")] = Path("runs/cases"),
) -> None:
    """Run the paper's two case studies with scmpc-paper, and draw its kinds of figure."""
    from benchmarks.cases.figures import save_figures
    from benchmarks.cases.setups import PRINTED, printed_case, recorded_case
    from benchmarks.cases.study import compare_with_paper, run_case

    if data is None:
        sources = []
        scenes = [printed_case(case) for case in PRINTED]
    else:
        dataset = load_dataset(data, 1)
        sources = [dataset]
        scenes = [recorded_case(case, dataset) for case in PRINTED]
    identity = {"command": "cases", "data": [source.fingerprint for source in sources]}
    with claim_folder(out, identity, *sources):
        lines = ["case,event,paper,ours"]
        for study in map(run_case, scenes):
            case = study.case.number
            write_text(out / f"case{case}.csv", study.ego_table().to_csv(index=False))
            save_figures(study, out)
            rows = compare_with_paper(study)
            rows.append(("ends", "completed", study.outcome))
            lines += [",".join((str(case), *row)) for row in rows]
            print_table(f"Case {case}: {study.case.description}", ("the EV", "paper", "ours"), rows)
        write_text(out / "times.csv", "\n".join(lines) + "\n")
    say(f"Wrote the figures and tables to {out}")


@shared("data", "recordings", "tags")
def speed(
    seconds: Annotated[float, Option(help="Time spent on each figure.")] = 3.0, **options: Any
) -> None:
    """Time the environments and the baseline on one core, beside CartPole and highway-env."""
    from benchmarks.speed import CAVEAT, measure_speed

    require_number("seconds", seconds, positive=True)
    dataset = load_dataset(**options)
    title = f"{dataset.label}: one core, random actions, resets included"
    print_table(title, ("what", "measured", "ratio"), measure_speed(dataset, seconds))
    say(CAVEAT)
