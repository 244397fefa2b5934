"""A user's predictor: the history that it is given, and the checks of what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from highd_env.errors import InputError
from highd_env.support.arrays import Array
from predictors.prediction import Prediction

_SECONDS = 3.0


class History(NamedTuple):
    """What the vehicles that are in view have done, in a frame that is fixed to the road.

    Attributes:
        states: (vehicles, frames, 6) lon p, v, a and lat p, v, a over the last 3 s, oldest first.
            The last frame is the present. It is NaN from before a vehicle was seen.
        sizes: (vehicles, 2) lengths and widths.
        markings: The rising lateral positions of the lane markings.
        dt: Seconds between two frames.
    """

    states: Array
    sizes: Array
    markings: Array
    dt: float


Function = Callable[[History, Array], Any]


class Recorder:
    """Keeps the last states of each vehicle. ``origin`` is where ``lon`` now counts from."""

    def __init__(self, dt: float) -> None:
        self._dt, self.origin = dt, 0.0
        self._states = np.zeros((0, int(_SECONDS / dt + 1e-9) + 1, 6))

    def add(
        self, states: Array, sizes: Array, markings: Array, previous: Array, travelled: float
    ) -> History:
        """``previous`` (vehicles,) has each vehicle's index in the last call, or -1."""
        self.origin += travelled if len(self._states) else 0.0
        kept = np.full((len(states), *self._states.shape[1:]), np.nan)
        kept[previous >= 0, :-1] = self._states[previous[previous >= 0], 1:]
        kept[:, -1], self._states = states, kept
        kept[:, -1, 0] += self.origin
        return History(kept.copy(), sizes.copy(), markings.copy(), self._dt)


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def predict_with(function: Function, history: History, times: Array, origin: float) -> Prediction:
    """Call a predictor. In the result, ``lon`` counts from ``origin``."""
    states, sizes = history.states[:, -1].copy(), history.sizes.copy()
    result = function(history, times.copy()) if len(states) else np.zeros((0, len(times), 2))
    try:
        paths, probabilities = _checked(result, len(states), len(times))
    except ValueError as error:
        raise InputError(f"predictor {name_of(function)!r} returned {error}") from None
    states[:, 0] -= origin
    paths[..., 0] -= origin
    fused = np.einsum("vm,vmsa->vsa", probabilities, paths)
    return Prediction(times, states, sizes, probabilities, paths, fused)


def _checked(result: Any, vehicles: int, steps: int) -> tuple[Array, Array]:
    """Paths (vehicles, modes, steps, 2), and probabilities (vehicles, modes)."""
    if isinstance(result, tuple) and len(result) == 2:
        paths, probabilities = _numbers("paths", result[0]), _numbers("probabilities", result[1])
        modes = max(paths.shape[1], 1) if paths.ndim == 4 else "modes"
        _require_shape("paths", paths, vehicles=vehicles, modes=modes, steps=steps, axes=2)
        _require_shape("probabilities", probabilities, vehicles=vehicles, modes=modes)
        totals = probabilities.sum(axis=1, keepdims=True)
        if (probabilities < 0).any() or (abs(totals - 1) > 1e-2).any():
            raise ValueError("probabilities that are negative, or do not add up to 1 for a vehicle")
        return paths, probabilities / totals
    paths = _numbers("paths", result)
    _require_shape("paths", paths, vehicles=vehicles, steps=steps, axes=2)
    return paths[:, None], np.ones((vehicles, 1))


def _numbers(what: str, values: Any) -> Array:
    try:
        array = np.asarray(values).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"a {type(values).__name__} for {what}, not numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{what} with NaN or infinity; a history is NaN before a vehicle is seen")
    return array


def _require_shape(what: str, array: Array, **wanted: int | str) -> None:
    if array.shape != (shape := tuple(wanted.values())):
        raise ValueError(f"{what} of shape {array.shape}, not ({', '.join(wanted)}) = {shape}")
