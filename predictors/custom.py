"""A user's predictor: the history that it is given, and the checks of what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from highd_env.errors import InputError
from highd_env.models.bodies import NOBODY
from highd_env.support.arrays import Array
from predictors.prediction import Prediction
from predictors.records import LON

_HISTORY_TIME = 3.0  # s
_SUM_TOLERANCE = 0.01  # by which the probabilities of a vehicle may fail to add up to 1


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
        self._dt = dt
        self.origin = 0.0
        frames = int(_HISTORY_TIME / dt + 1e-9) + 1
        self._states = np.zeros((0, frames, 6))

    def add(
        self, states: Array, sizes: Array, markings: Array, previous: Array, travelled: float
    ) -> History:
        """Append the present ``states`` (vehicles, 6), and return the history up to them.

        Args:
            previous: (vehicles,) each vehicle's index in the last call, or ``NOBODY``.
            travelled: How far the origin of ``lon`` has moved forward since the last call (m).
        """
        if len(self._states) > 0:
            self.origin += travelled
        was_seen = previous != NOBODY
        history = np.full((len(states), *self._states.shape[1:]), np.nan)
        history[was_seen, :-1] = self._states[previous[was_seen], 1:]
        history[:, -1] = states
        history[:, -1, LON] += self.origin
        self._states = history
        return History(history.copy(), sizes.copy(), markings.copy(), self._dt)


def name_of(function: Any) -> str:
    """Return a function's name, or that of a callable object's class."""
    return getattr(function, "__name__", type(function).__name__)


def predict_with(function: Function, history: History, times: Array, origin: float) -> Prediction:
    """Call a user's predictor, and return its prediction with ``lon`` counted from ``origin``."""
    # These are copied first, since the function may write into its arguments.
    states = history.states[:, -1].copy()
    sizes = history.sizes.copy()
    result = function(history, times.copy()) if len(states) > 0 else np.zeros((0, len(times), 2))
    try:
        paths, probabilities = _checked(result, len(states), len(times))
    except ValueError as error:
        raise InputError(f"predictor {name_of(function)!r} returned {error}") from None
    states[:, LON] -= origin
    paths[..., LON] -= origin
    fused = np.einsum("vm,vmsa->vsa", probabilities, paths)
    return Prediction(times, states, sizes, probabilities, paths, fused)


def _checked(result: Any, vehicles: int, steps: int) -> tuple[Array, Array]:
    """Return a result's paths (vehicles, modes, steps, 2) and probabilities (vehicles, modes).

    A result that is wrong raises a ``ValueError``, whose text completes "the predictor returned".
    """
    has_modes = isinstance(result, tuple) and len(result) == 2
    if not has_modes:
        paths = _numbers("paths", result)
        _require_shape("paths", paths, vehicles=vehicles, steps=steps, axes=2)
        return paths[:, None], np.ones((vehicles, 1))

    paths = _numbers("paths", result[0])
    probabilities = _numbers("probabilities", result[1])
    # Paths without an axis for the modes fail the next check, whose message then shows the word.
    modes = max(paths.shape[1], 1) if paths.ndim == 4 else "modes"
    _require_shape("paths", paths, vehicles=vehicles, modes=modes, steps=steps, axes=2)
    _require_shape("probabilities", probabilities, vehicles=vehicles, modes=modes)
    totals = probabilities.sum(axis=1, keepdims=True)
    if (probabilities < 0).any() or (abs(totals - 1) > _SUM_TOLERANCE).any():
        raise ValueError("probabilities that are negative, or do not add up to 1 for a vehicle")
    return paths, probabilities / totals


def _numbers(what: str, values: Any) -> Array:
    try:
        array = np.asarray(values).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"a {type(values).__name__} for {what}, not numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{what} with NaN or infinity; a history is NaN before a vehicle is seen")
    return array


def _require_shape(what: str, array: Array, **wanted: int | str) -> None:
    shape = tuple(wanted.values())
    if array.shape != shape:
        raise ValueError(f"{what} of shape {array.shape}, not ({', '.join(wanted)}) = {shape}")
