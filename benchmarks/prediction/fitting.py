"""``highd fit``: choose the filter's parameters so that it predicts given recordings well.

Gauss-Newton on the logarithms of the parameters. The residuals are the position errors relative to
those of constant velocity, and the errors of the lane-change probabilities, also in staged cut-ins.
The intent comes second, by maximum likelihood on more clips, since few drivers overtake.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares

from benchmarks.prediction.samples import DT, Clip, Samples, new_predictor, spans_of
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar
from predictors import MODES, FilterParameters
from predictors.model import lqr_gains

Values = dict[str, Any]

# A plausible driver, from which every fit starts. Under the gains' names stand their LQR weights.
_GUESS: Values = {
    "velocity_gains": (0.1, 0.5),
    "distance_gains": (0.002, 0.2, 0.5),
    "keep_gains": (0.05, 1.0, 1.0),
    "change_gains": (0.02, 0.05, 0.3),
    "jerk_noise": (0.4, 0.4, 0.2, 0.4),
    "reference_drift": (0.7, 0.1, 0.1),
    "reference_spread": (1.5, 0.3, 0.2),
    "measurement_noise": (0.1, 0.05, 0.05, 0.05, 0.03, 0.05),
    "switching_rates": (0.3, 0.2, 0.01, 0.2),
    "creep_speed": 3.0,
    "projection_bound": 2.0,
    "trend_time": 1.5,
    "trend_limit": 1.0,
    "trend_speed": 20.0,
}
_INTENT_GUESS = {
    "intent_gain": 5.0,
    "intent_odds": 0.001,
    "intent_ease": 0.05,
    "intent_caution": 2.0,
    "intent_room": 30.0,
}
_INTENT_CLIPS = 6  # times as many
_SPREAD = 2.5  # how far a logarithm may move from the guess
_RIDGE = 0.03  # holds parameters that the data say nothing about at their guess
_LANE_CHANGE_WEIGHT = 0.6
_CUT_IN_WEIGHT = 0.5
_CUT_IN_SHAPES = (0, 0, 3, -2), (0, 0, 0, 10, -15, 6)  # polynomials from 0 to 1: abrupt, and smooth
_LANE = 3.6  # m
_MARKINGS = _LANE * np.arange(-0.5, 2)
_CLIP_SECONDS = 20.0
_STEP = 0.1  # of the finite differences: wide, because the projection makes the errors rough


def fit_parameters(datasets: Sequence[Dataset], samples: int, iterations: int) -> FilterParameters:
    """Each data set has the same say, and gives about ``samples`` predictions."""
    motion = _fit_motion([_draw_clips(dataset, samples) for dataset in datasets], iterations)
    clips = [clip for dataset in datasets for clip in _draw_clips(dataset, _INTENT_CLIPS * samples)]
    return _fit_intent(motion, clips, iterations)


def _fit_motion(groups: list[list[Clip]], iterations: int) -> FilterParameters:
    baselines = [_run(clips, "cv", None) for clips in groups]

    def residuals(values: Values) -> Array:
        parameters = FilterParameters(**values)
        parts = [
            _residuals(_run(clips, "imm", parameters), baseline)
            for clips, baseline in zip(groups, baselines, strict=True)
        ]
        return np.concatenate([*parts, _CUT_IN_WEIGHT * _missed_cut_ins(parameters)])

    return FilterParameters(**_fit("Fitting", _GUESS, residuals, iterations))


def _fit_intent(motion: FilterParameters, clips: list[Clip], iterations: int) -> FilterParameters:
    def deviances(values: Values) -> Array:
        samples = _run(clips, "imm", replace(motion, **values))
        chance, happens = samples.overtaking()
        likelihood = np.where(happens, chance, 1 - chance).clip(1e-4, 1)
        return np.sqrt(-np.log(likelihood) / max(happens.sum(), 1))

    return replace(motion, **_fit("Fitting the intent", _INTENT_GUESS, deviances, iterations))


def _fit(title: str, guess: Values, errors: Callable[[Values], Array], iterations: int) -> Values:
    size = len(np.hstack(list(guess.values())))
    with progress_bar(title, iterations) as advance:

        def residuals(logs: Array) -> Array:
            return np.concatenate([errors(_values(guess, logs)), _RIDGE * logs])

        def jacobian(logs: Array) -> Array:
            here = residuals(logs)
            columns = [(residuals(logs + step) - here) / _STEP for step in _STEP * np.eye(size)]
            advance(1)
            return np.column_stack(columns)

        bounds = -_SPREAD, _SPREAD
        fit = least_squares(residuals, np.zeros(size), jacobian, bounds, max_nfev=iterations)
    return _values(guess, fit.x)


def _values(guesses: Values, logs: Array) -> Values:
    values = {}
    for name, guess in guesses.items():
        own, logs = np.split(logs, [np.size(guess)])
        scaled = np.multiply(guess, np.exp(own))
        scaled = lqr_gains(scaled) if name.endswith("gains") else scaled
        rounded = [float(f"{value:.5g}") for value in scaled]
        values[name] = rounded if np.ndim(guess) else rounded[0]
    return values


def _draw_clips(dataset: Dataset, samples: int) -> list[Clip]:
    """Clips from anywhere in the data, in a fixed random order, until there are enough."""
    roads = [road for _, road in dataset.carriageways]
    spans = [
        (road, *span, dataset.is_selected(road))
        for road in roads
        for span in spans_of(road, _CLIP_SECONDS)
    ]
    clips = list[Clip]()
    for index in np.random.default_rng(0).permutation(len(spans)):
        clips.append(Clip(*spans[index]))
        if sum(map(len, clips)) >= samples:
            break
    if not sum(map(len, clips)):
        raise InputError(f"data: no vehicle of {dataset.label} is tracked long enough to fit to")
    return clips


def _run(clips: list[Clip], method: str, parameters: FilterParameters | None) -> Samples:
    predictor = new_predictor(method, parameters)
    return Samples(*map(np.concatenate, zip(*(clip.run(predictor) for clip in clips), strict=True)))


def _missed_cut_ins(parameters: FilterParameters) -> Array:
    """The chance that is not given to a quick lane change as it starts. Recordings have too few."""
    predictor, missed = new_predictor("imm", parameters), []
    for shape, seconds, onset in itertools.product(_CUT_IN_SHAPES, (2.0, 3.0), (1.05, 1.15)):
        lat = Polynomial(_LANE * np.array(shape), (onset, onset + seconds), (0, 1))
        predictor.reset()
        for time in np.arange(0, onset + 0.8, DT):
            across = [lat.deriv(order)(time) * (time > onset) for order in range(3)]
            state = [30 * time, 30, 0, *across]
            chances = predictor.update([state], [[4.5, 1.8]], _MARKINGS).probabilities
            if time > onset:
                missed.append(1 - chances[0, MODES.index("VT left")])
    return np.array(missed) / np.sqrt(len(missed))


def _residuals(samples: Samples, baseline: Samples) -> Array:
    """Scaled so that constant velocity has a sum of squares of 1 at each horizon."""
    scale = np.sqrt(np.nansum(baseline.errors**2, axis=(0, 2), keepdims=True)) + 1e-9
    errors = samples.errors / scale
    known = samples.next_lane >= 0
    happens = samples.next_lane[known, None] == [1, 2]
    chances = (samples.lane_chances[known, 1:] - happens) / np.sqrt(max(happens.sum(), 1))
    return np.concatenate([errors[np.isfinite(errors)], _LANE_CHANGE_WEIGHT * chances.ravel()])
