"""What a predictor returns, and the simplest ways to fill it."""

from typing import NamedTuple

import numpy as np

from highd_env.support.arrays import Array
from predictors.modes import MODES


class Prediction(NamedTuple):
    """The future of the vehicles in view. A point of a path is (lon, lat) in metres.

    After an observation, vehicle 0 is the ego, the others follow in the order of their slots, and
    ``lon`` counts from where the ego is now.

    Attributes:
        times: (steps,) seconds from now.
        states: (vehicles, 6) as measured.
        sizes: (vehicles, 2) lengths and widths.
        probabilities: (vehicles, modes) of each of ``MODES``: velocity tracking or distance
            keeping, towards the own, left or right lane. A user's predictor has its own modes.
        paths: (vehicles, modes, steps, 2) for each mode; meaningless where its probability is 0.
        fused: (vehicles, steps, 2) the single best guess.
    """

    times: Array
    states: Array
    sizes: Array
    probabilities: Array
    paths: Array
    fused: Array


def extrapolate(states: Array, sizes: Array, times: Array, *, accelerate: bool) -> Prediction:
    """Constant velocity, or constant acceleration up to a standstill, as the only mode."""
    t = times[:, None]
    position, velocity, acceleration = (states[:, None, entry::3] for entry in range(3))
    fused = position + velocity * t
    if accelerate:
        stops = np.where(acceleration < 0, velocity / np.maximum(-acceleration, 1e-9), np.inf)
        stops[..., 1] = np.inf
        moving = np.minimum(t, np.maximum(stops, 0))
        fused = position + velocity * moving + acceleration * moving**2 / 2
    probabilities = np.zeros((len(states), len(MODES)))
    probabilities[:, 0] = 1
    paths = np.repeat(fused[:, None], len(MODES), axis=1)
    return Prediction(times, states, sizes, probabilities, paths, fused)
