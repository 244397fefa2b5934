"""``highd fit``: choose the filter's parameters so that it predicts given recordings well.

Gauss-Newton on the logarithms of the parameters. The residuals are the position errors relative to
those of constant velocity, and the errors of the lane-change probabilities, also in staged cut-ins.
The intent comes second, by maximum likelihood on more clips, since few drivers overtake.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares

from benchmarks.prediction.samples import (
    DT,
    LEFT,
    RIGHT,
    UNKNOWN,
    Clip,
    Sample,
    new_predictor,
    overtaking,
    spans_of,
)
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.progress import progress_bar
from highd_env.support.records import Records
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
_INTENT_SAMPLES = 6  # times as many as for the motion
_SPREAD = 2.5  # how far a logarithm may move from the guess
_RIDGE = 0.03  # holds parameters that the data say nothing about at their guess
_LANE_CHANGE_WEIGHT = 0.6
_CUT_IN_WEIGHT = 0.5
_LEAST_LIKELIHOOD = 1e-4  # so that one surprise cannot outweigh the rest
_TINY_ERROR = 1e-9  # m, where constant velocity makes none
_DIGITS = 5  # that a fitted value keeps
_CLIP_SECONDS = 20.0
_STEP = 0.1  # of the finite differences: wide, because the projection makes the errors rough

# The staged cut-ins: a lone car changes from the lane at lat 0 to the one on its left.
_ABRUPT = (0, 0, 3, -2)  # the coefficients of a polynomial that goes from 0 to 1
_SMOOTH = (0, 0, 0, 10, -15, 6)
_CUT_IN_DURATIONS = (2.0, 3.0)  # s
_CUT_IN_ONSETS = (1.05, 1.15)  # s, which fall differently between two updates
_CUT_IN_WATCHED = 0.8  # s from the onset
_CUT_IN_SPEED = 30.0  # m/s
_CUT_IN_SIZE = (4.5, 1.8)  # m
_LANE_WIDTH = 3.6  # m
_MARKINGS = _LANE_WIDTH * np.array([-0.5, 0.5, 1.5])


def fit_parameters(datasets: Sequence[Dataset], samples: int, iterations: int) -> FilterParameters:
    """Return fitted parameters. Each data set has the same say, and gives about ``samples``."""
    motion = _fit_motion([_draw_clips(dataset, samples) for dataset in datasets], iterations)
    clips = []
    for dataset in datasets:
        clips += _draw_clips(dataset, _INTENT_SAMPLES * samples)
    return _fit_intent(motion, clips, iterations)


def _fit_motion(groups: list[list[Clip]], iterations: int) -> FilterParameters:
    """Return the parameters of motion that fit each data set's group of clips."""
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
    """Return ``motion`` with the intent that best foresees who overtakes."""

    def deviances(values: Values) -> Array:
        samples = _run(clips, "imm", replace(motion, **values))
        chance, happens = overtaking(samples)
        likelihood = np.where(happens, chance, 1 - chance).clip(_LEAST_LIKELIHOOD, 1)
        return np.sqrt(-np.log(likelihood) / max(happens.sum(), 1))

    return replace(motion, **_fit("Fitting the intent", _INTENT_GUESS, deviances, iterations))


def _fit(title: str, guess: Values, errors: Callable[[Values], Array], iterations: int) -> Values:
    """Return the values near the guess whose errors have the least sum of squares."""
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
    """Return the guesses, each number times the exponential of its own entry in ``logs``."""
    values = {}
    start = 0
    for name, guess in guesses.items():
        stop = start + np.size(guess)
        scaled = np.multiply(guess, np.exp(logs[start:stop]))
        if name.endswith("gains"):
            scaled = lqr_gains(scaled)
        rounded = [float(f"{value:.{_DIGITS}g}") for value in scaled]
        values[name] = rounded if isinstance(guess, tuple) else rounded[0]
        start = stop
    return values


def _draw_clips(dataset: Dataset, samples: int) -> list[Clip]:
    """Return clips from anywhere in the data, in a fixed random order, until there are enough."""
    spans = []
    for _, road in dataset.carriageways:
        spans += [(road, first, last) for first, last in spans_of(road, _CLIP_SECONDS)]
    clips = []
    drawn = 0
    for index in np.random.default_rng(0).permutation(len(spans)):
        road, first, last = spans[index]
        clips.append(Clip(road, first, last, dataset.is_selected(road)))
        drawn += len(clips[-1])
        if drawn >= samples:
            break
    if not drawn:
        raise InputError(f"data: no vehicle of {dataset.label} is tracked long enough to fit to")
    return clips


def _run(clips: list[Clip], method: str, parameters: FilterParameters | None) -> Records[Sample]:
    predictor = new_predictor(method, parameters)
    parts = [clip.run(predictor) for clip in clips]
    return cast(Records[Sample], np.concatenate(parts, dtype=Sample.dtype))


def _missed_cut_ins(parameters: FilterParameters) -> Array:
    """Return the chance that is not given to quick lane changes as they start.

    They are staged, since recordings have too few.
    """
    predictor = new_predictor("imm", parameters)
    missed = []
    cut_ins = itertools.product((_ABRUPT, _SMOOTH), _CUT_IN_DURATIONS, _CUT_IN_ONSETS)
    for shape, duration, onset in cut_ins:
        lat = Polynomial(_LANE_WIDTH * np.array(shape), (onset, onset + duration), (0, 1))
        predictor.reset()
        for time in np.arange(0, onset + _CUT_IN_WATCHED, DT):
            has_begun = time > onset
            along = [_CUT_IN_SPEED * time, _CUT_IN_SPEED, 0]
            across = [0, 0, 0]
            if has_begun:
                across = [lat.deriv(order)(time) for order in range(3)]
            prediction = predictor.update([along + across], [_CUT_IN_SIZE], _MARKINGS)
            if has_begun:
                missed.append(1 - prediction.probabilities[0, MODES.index("VT left")])
    return np.array(missed) / np.sqrt(len(missed))


def _residuals(samples: Records[Sample], baseline: Records[Sample]) -> Array:
    """Return the errors of the positions and of the chances of a lane change.

    The first are scaled so that constant velocity has a sum of squares of 1 at each horizon.
    """
    baseline_squares = np.nansum(baseline["errors"] ** 2, axis=(0, 2), keepdims=True)
    errors = samples["errors"] / (np.sqrt(baseline_squares) + _TINY_ERROR)
    known = samples[samples["next_lane"] != UNKNOWN]
    sides = [LEFT, RIGHT]
    happens = (known["next_lane"][:, None] == sides).astype(float)
    misses = (known["lane_chances"][:, sides] - happens) / np.sqrt(max(happens.sum(), 1))
    return np.concatenate([errors[np.isfinite(errors)], _LANE_CHANGE_WEIGHT * misses.ravel()])
