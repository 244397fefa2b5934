"""``highd predict``: position errors, lane-change warnings and calibration."""

import json
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.prediction.samples import (
    DT,
    HORIZONS,
    INTENT_HORIZON,
    Clip,
    Samples,
    new_predictor,
    spans_of,
)
from benchmarks.support.folders import claim_folder
from benchmarks.support.plotting import literal, new_figure
from benchmarks.support.provenance import describe_data, versions
from controllers.adapters.user_code import predictor_named
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.support.files import write_text
from highd_env.support.progress import progress_bar
from predictors import FilterParameters, Predictor
from predictors.predictor import METHODS

FORMAT = 2  # 1 had no intent, and its calibration was for a crossing within 3 s
_LARGEST_ERROR = 1e100  # m: beyond it a sum of squares may overflow
_WARNING_LEVEL = 0.5
_BINS = np.linspace(0, 1, 11)


def score_predictors(
    dataset: Dataset, parameters: FilterParameters, others: Sequence[str] = ()
) -> dict[str, dict[str, Any]]:
    """Our methods, and the ``others`` that are named."""
    predictors = {
        name: new_predictor(predictor_named(name), parameters) for name in (*METHODS, *others)
    }
    tallies = {name: _Tally() for name in predictors}
    with progress_bar("Predicting", len(dataset.carriageways)) as advance:
        for _, road in dataset.carriageways:
            clip = Clip(road, *next(spans_of(road)), dataset.is_selected(road))
            for name, tally in tallies.items():
                tally.add(_predict(clip, name, predictors[name]))
            advance(1)
    if not tallies["cv"].counts.all():
        raise InputError(
            f"data: no vehicle of {dataset.label} is tracked for the 7 s that it takes"
        )
    return {name: tally.summary(name.startswith("imm")) for name, tally in tallies.items()}


def write_scores(
    dataset: Dataset, parameters: FilterParameters, out: Path, others: Sequence[str] = ()
) -> dict[str, Any]:
    identity = {
        "command": "predict",
        "data": dataset.fingerprint,
        **dataset.selection,
        "parameters": parameters.identity(),
    } | ({"predictors": list(others)} if others else {})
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


def _predict(clip: Clip, name: str, predictor: Predictor) -> Samples:
    """Run a predictor over a clip, and name it if it fails or cannot be scored."""
    try:
        samples = clip.run(predictor)
    except (Exception, SystemExit) as error:  # a user's code can raise anything
        if name in METHODS or isinstance(error, InputError):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"predictor {name!r} raised {error!r} in {place.filename}, line {place.lineno}"
        ) from error
    if (np.abs(samples.errors) > _LARGEST_ERROR).any():
        raise InputError(
            f"predictor {name!r} returned positions more than {_LARGEST_ERROR:g} m off, "
            "which cannot be scored"
        )
    return samples


class _Tally:
    """Running sums, so that memory does not grow with the data."""

    def __init__(self) -> None:
        self.squares, self.counts = np.zeros(len(HORIZONS)), np.zeros(len(HORIZONS), int)
        self.bins = np.zeros((3, len(_BINS) - 1))  # samples, predicted chances, lane changes
        self.brier = 0.0
        self.intent = np.zeros(4)  # samples, predicted chances, lane changes, squared errors
        self.has_doubts = False
        self.warnings = self.right_warnings = self.lane_changes = 0
        self.warning_times: list[float] = []

    def add(self, samples: Samples) -> None:
        squares = (samples.errors**2).sum(axis=2)
        self.squares += np.nansum(squares, axis=0)
        self.counts += np.isfinite(squares).sum(axis=0)
        self.has_doubts |= bool((samples.lane_chances.max(axis=1) < 1 - 1e-6).any())
        chance, happens = samples.overtaking()
        self.intent += len(chance), chance.sum(), happens.sum(), ((chance - happens) ** 2).sum()
        known = samples.later_lane >= 0
        for side in (1, 2):
            chance, happens = samples.lane_chances[known, side], samples.later_lane[known] == side
            self.brier += ((chance - happens) ** 2).sum()
            for row, weights in zip(self.bins, (None, chance, 1.0 * happens), strict=True):
                row += np.histogram(np.minimum(chance, 1), _BINS, weights=weights)[0]
        order = np.lexsort((samples.frame, samples.track))
        for rows in np.split(order, np.flatnonzero(np.diff(samples.track[order])) + 1):
            for side in (1, 2):
                self._add_warnings(Samples(*(field[rows] for field in samples)), side)

    def _add_warnings(self, vehicle: Samples, side: int) -> None:
        """A warning is an unbroken run of frames in which one side is more likely than not."""
        warns = vehicle.lane_chances[:, side] > _WARNING_LEVEL
        about_to_cross = (vehicle.next_lane == side) & (vehicle.time_to_crossing <= DT + 1e-9)
        self.lane_changes += int(about_to_cross.sum())
        edges = np.flatnonzero(np.diff(warns, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            crosses = (vehicle.next_lane[start:stop] == side).any()
            if crosses or vehicle.next_lane[stop - 1] >= 0:  # else it left view before we knew
                self.warnings += 1
                self.right_warnings += int(crosses)
            if about_to_cross[start:stop].any():
                self.warning_times.append(float(vehicle.time_to_crossing[start]))

    def summary(self, has_modes: bool) -> dict[str, Any]:
        result: dict[str, Any] = {
            "rmse": np.sqrt(self.squares / self.counts).tolist(),
            "samples": self.counts.tolist(),
        }
        if has_modes or self.has_doubts:
            count, predicted, observed = self.bins[:, self.bins[0] > 0]
            times, total = self.warning_times, count.sum()
            result["lane_change"] = {
                "events": self.lane_changes,
                "precision": self.right_warnings / self.warnings if self.warnings else None,
                "recall": len(times) / self.lane_changes if self.lane_changes else None,
                "warning_time": float(np.median(times)) if times else None,
            }
            result["calibration"] = {
                "brier": self.brier / total if total else None,
                "expected_error": abs(predicted - observed).sum() / total if total else None,
                "samples": count.astype(int).tolist(),
                "predicted": (predicted / count).tolist(),
                "observed": (observed / count).tolist(),
            }
            result["intent"] = self._intent()
        return result

    def _intent(self) -> dict[str, Any]:
        """The skill is the share of the base rate's Brier score that the chances save."""
        count, predicted, observed, errors = self.intent.tolist()
        of_base_rate = observed * (1 - observed / max(count, 1))
        return {
            "samples": round(count),
            "predicted": predicted / count if count else None,
            "observed": observed / count if count else None,
            "skill": 1 - errors / of_base_rate if of_base_rate else None,
        }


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
