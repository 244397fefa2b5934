"""``highd predict``: position errors, lane-change warnings and calibration."""

import json
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.analysis.statistics import LARGEST
from benchmarks.prediction.samples import (
    HORIZONS,
    INTENT_HORIZON,
    Clip,
    Sample,
    new_predictor,
    whole_span_of,
)
from benchmarks.prediction.tally import Tally
from benchmarks.support.folders import claim_folder
from benchmarks.support.plotting import literal, new_figure
from benchmarks.support.provenance import describe_data, versions
from controllers.adapters.user_code import predictor_named
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.support.files import write_text
from highd_env.support.progress import progress_bar
from highd_env.support.records import Records
from predictors import FilterParameters, Predictor
from predictors.predictor import METHODS

FORMAT = 2  # of summary.json


def score_predictors(
    dataset: Dataset, parameters: FilterParameters, others: Sequence[str] = ()
) -> dict[str, dict[str, Any]]:
    """Return the results of our methods, and of the ``others`` that are named as module:attr."""
    predictors = {}
    for name in (*METHODS, *others):
        with _blaming(name):
            predictors[name] = new_predictor(predictor_named(name), parameters)
    tallies = {name: Tally() for name in predictors}
    with progress_bar("Predicting", len(dataset.carriageways)) as advance:
        for _, road in dataset.carriageways:
            clip = Clip(road, *whole_span_of(road), dataset.is_selected(road))
            for name, tally in tallies.items():
                tally.add(_predict(clip, name, predictors[name]))
            advance(1)
    if not tallies["cv"].counts.all():
        raise InputError(
            f"data: no vehicle of {dataset.label} is tracked for the 7 s that it takes"
        )
    return {
        name: tally.summary(has_modes=name.startswith("imm")) for name, tally in tallies.items()
    }


def write_scores(
    dataset: Dataset, parameters: FilterParameters, out: Path, others: Sequence[str] = ()
) -> dict[str, Any]:
    """Score the predictors, write ``summary.json`` and a plot, and return the summary."""
    identity: dict[str, Any] = {
        "command": "predict",
        "data": dataset.fingerprint,
        **dataset.selection,
        "parameters": parameters.identity(),
    }
    if others:
        identity["predictors"] = list(others)
    with claim_folder(out, identity, dataset):
        summary = {
            "format": FORMAT,
            "data": describe_data(dataset),
            "versions": versions(),
            "horizons": HORIZONS.tolist(),
            "predictors": score_predictors(dataset, parameters, others),
        }
        write_text(out / "summary.json", json.dumps(summary, indent=1, allow_nan=False))
        _plot(summary, out / "prediction.png")
    return summary


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Turn whatever a user's predictor raises into an error that names it."""
    try:
        yield
    except (Exception, SystemExit) as error:  # a user's code can raise anything
        if name in METHODS or isinstance(error, InputError):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"predictor {name!r} raised {error!r} in {place.filename}, line {place.lineno}"
        ) from error


def _predict(clip: Clip, name: str, predictor: Predictor) -> Records[Sample]:
    """Run a predictor over a clip, and name it if it fails or cannot be scored."""
    with _blaming(name):
        samples = clip.run(predictor, by_mode=True)
    if (np.abs(samples["errors"]) > LARGEST).any():
        raise InputError(
            f"predictor {name!r} returned positions more than {LARGEST:g} m off, "
            "which cannot be scored"
        )
    return samples


def _plot(summary: dict[str, Any], path: Path) -> None:
    figure, (errors, calibration) = new_figure(1, 2, size=(9, 3.8))
    figure.suptitle(f"Open-loop prediction on {literal(summary['data']['label'])}")
    for name, scores in summary["predictors"].items():
        errors.plot(HORIZONS, scores["rmse"], "o-", label=name)
        if bins := scores.get("calibration"):
            calibration.plot(bins["predicted"], bins["observed"], "o-", label=name)
    errors.set(xlabel="horizon (s)", ylabel="RMSE (m)", xticks=HORIZONS)
    errors.legend()
    calibration.plot([0, 1], [0, 1], ":", color="grey")
    calibration.set(
        xlabel="predicted probability of a lane change",
        ylabel=f"share that cross within {INTENT_HORIZON} s",
    )
    figure.savefig(path)
