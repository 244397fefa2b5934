"""A predictor's results, as running sums, so that memory does not grow with the data."""

from typing import Any

import numpy as np

from benchmarks.prediction.samples import DT, HORIZONS, LEFT, RIGHT, UNKNOWN, Sample, overtaking
from highd_env.data.indices import runs_of
from highd_env.support.records import Records

_WARNING_LEVEL = 0.5  # the chance of a side above which a predictor warns
_CERTAIN = 1 - 1e-6  # a chance
_LAST_STEP = DT + 1e-9  # s before a crossing, within which lies one sample
_MISS = 2.0  # m from the truth after 5 s, beyond which even the best mode has missed
_BINS = np.linspace(0, 1, 11)  # of the predicted chance


class Tally:
    """The results of one predictor. ``counts`` has the samples at each horizon."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(HORIZONS), int)
        self._squared_errors = np.zeros(len(HORIZONS))
        self._has_doubts = False
        self._best_modes = _BestModes()
        self._warnings = _Warnings()
        self._calibration = _Calibration()
        self._intent = _Intent()

    def add(self, samples: Records[Sample]) -> None:
        """Count the samples of one carriageway."""
        squares = (samples["errors"] ** 2).sum(axis=2)
        self._squared_errors += np.nansum(squares, axis=0)
        self.counts += np.isfinite(squares).sum(axis=0)
        if (samples["lane_chances"].max(axis=1) < _CERTAIN).any():
            self._has_doubts = True
        self._best_modes.add(samples)
        self._warnings.add(samples)
        self._calibration.add(samples)
        self._intent.add(samples)

    def summary(self, has_modes: bool) -> dict[str, Any]:
        """Return the results. Those about lanes are only for a predictor that gives chances."""
        result: dict[str, Any] = {
            "rmse": np.sqrt(self._squared_errors / self.counts).tolist(),
            "samples": self.counts.tolist(),
            **self._best_modes.summary(),
        }
        if has_modes or self._has_doubts:
            result["lane_change"] = self._warnings.summary()
            result["calibration"] = self._calibration.summary()
            result["intent"] = self._intent.summary()
        return result


class _BestModes:
    """The errors of each sample's best mode, for the vehicles that are tracked for all 5 s."""

    def __init__(self) -> None:
        self._count = 0
        self._most_modes = 0
        self._sums = dict.fromkeys(("mean_modes", "min_ade", "min_fde", "miss_rate"), 0.0)

    def add(self, samples: Records[Sample]) -> None:
        samples = samples[np.isfinite(samples["min_fde"])]
        self._count += len(samples)
        self._most_modes = max(self._most_modes, int(samples["modes"].max(initial=0)))
        self._sums["mean_modes"] += samples["modes"].sum()
        self._sums["min_ade"] += samples["min_ade"].sum()
        self._sums["min_fde"] += samples["min_fde"].sum()
        self._sums["miss_rate"] += (samples["min_fde"] > _MISS).sum()

    def summary(self) -> dict[str, Any]:
        means = {name: _ratio(total, self._count) for name, total in self._sums.items()}
        return {"modes": self._most_modes} | means


class _Warnings:
    """A warning is an unbroken run of frames in which one side is more likely than not."""

    def __init__(self) -> None:
        self._lane_changes = 0
        self._warnings = 0
        self._right_warnings = 0
        self._warning_times: list[float] = []  # s, for each lane change that was warned of

    def add(self, samples: Records[Sample]) -> None:
        samples = samples[np.lexsort((samples["frame"], samples["track"]))]
        _, starts, counts = np.unique(samples["track"], return_index=True, return_counts=True)
        for start, count in zip(starts, counts, strict=True):
            for side in (LEFT, RIGHT):
                self._add_vehicle(samples[start : start + count], side)

    def _add_vehicle(self, samples: Records[Sample], side: int) -> None:
        will_cross = samples["next_lane"] == side
        is_about_to_cross = will_cross & (samples["time_to_crossing"] <= _LAST_STEP)
        self._lane_changes += int(is_about_to_cross.sum())
        for start, stop in runs_of(samples["lane_chances"][:, side] > _WARNING_LEVEL):
            if will_cross[start:stop].any():
                self._warnings += 1
                self._right_warnings += 1
            elif samples["next_lane"][stop - 1] != UNKNOWN:  # else it left view before we knew
                self._warnings += 1
            if is_about_to_cross[start:stop].any():
                self._warning_times.append(float(samples["time_to_crossing"][start]))

    def summary(self) -> dict[str, Any]:
        times = self._warning_times
        return {
            "events": self._lane_changes,
            "precision": _ratio(self._right_warnings, self._warnings),
            "recall": _ratio(len(times), self._lane_changes),
            "warning_time": float(np.median(times)) if times else None,
        }


class _Calibration:
    """How often a lane change follows, in bins of the chance that it was given."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_BINS) - 1, int)
        self._predicted = np.zeros(len(_BINS) - 1)  # the sum of the chances in each bin
        self._observed = np.zeros(len(_BINS) - 1)  # the lane changes
        self._squared_errors = 0.0

    def add(self, samples: Records[Sample]) -> None:
        is_known = samples["later_lane"] != UNKNOWN
        for side in (LEFT, RIGHT):
            chance = samples["lane_chances"][is_known, side]
            happens = (samples["later_lane"][is_known] == side).astype(float)
            self._squared_errors += ((chance - happens) ** 2).sum()
            capped = np.minimum(chance, 1)  # a rounding must not push it out of the last bin
            self._counts += np.histogram(capped, _BINS)[0]
            self._predicted += np.histogram(capped, _BINS, weights=chance)[0]
            self._observed += np.histogram(capped, _BINS, weights=happens)[0]

    def summary(self) -> dict[str, Any]:
        is_used = self._counts > 0
        counts = self._counts[is_used]
        predicted = self._predicted[is_used]
        observed = self._observed[is_used]
        return {
            "brier": _ratio(self._squared_errors, counts.sum()),
            "expected_error": _ratio(abs(predicted - observed).sum(), counts.sum()),
            "samples": counts.tolist(),
            "predicted": (predicted / counts).tolist(),
            "observed": (observed / counts).tolist(),
        }


class _Intent:
    """How well overtaking is foreseen before any sideways motion shows it."""

    def __init__(self) -> None:
        self._count = 0
        self._predicted = 0.0  # the sum of the chances
        self._observed = 0  # the lane changes
        self._squared_errors = 0.0

    def add(self, samples: Records[Sample]) -> None:
        chance, happens = overtaking(samples)
        self._count += len(chance)
        self._predicted += float(chance.sum())
        self._observed += int(happens.sum())
        self._squared_errors += float(((chance - happens.astype(float)) ** 2).sum())

    def summary(self) -> dict[str, Any]:
        """Return the results. The skill is the share of the base rate's Brier score it saves."""
        base_rate = self._observed / max(self._count, 1)
        errors_of_base_rate = self._observed * (1 - base_rate)
        share_left = _ratio(self._squared_errors, errors_of_base_rate)
        return {
            "samples": self._count,
            "predicted": _ratio(self._predicted, self._count),
            "observed": _ratio(self._observed, self._count),
            "skill": None if share_left is None else 1 - share_left,
        }


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
