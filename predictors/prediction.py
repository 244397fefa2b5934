"""What a predictor returns, and the simplest ways to fill it."""

from typing import NamedTuple

import numpy as np

from highd_env.support.arrays import Array
from predictors.modes import MODE_COUNT, OWN, VELOCITY, mode_of
from predictors.records import ACCEL, LAT, MEASURED, POSITION, SPEED


class State(NamedTuple):
    """One row of ``states`` by name. Python reads it far faster than a ``Motion`` record."""

    lon: float  # m
    v_lon: float  # m/s
    a_lon: float  # m/s²
    lat: float  # m
    v_lat: float  # m/s
    a_lat: float  # m/s²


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
    """Predict constant velocity, or constant acceleration up to a standstill, as the only mode."""
    # These broadcast to (vehicles, steps, axes).
    t = times[:, None]
    position = states[:, None, POSITION::MEASURED]
    velocity = states[:, None, SPEED::MEASURED]
    acceleration = states[:, None, ACCEL::MEASURED]
    if accelerate:
        braking = np.maximum(-acceleration, 1e-9)
        stopping_time = np.where(acceleration < 0, velocity / braking, np.inf)
        stopping_time[..., LAT] = np.inf  # sideways motion may reverse
        moving = np.minimum(t, np.maximum(stopping_time, 0))
        fused = position + velocity * moving + acceleration * moving**2 / 2
    else:
        fused = position + velocity * t
    probabilities = np.zeros((len(states), MODE_COUNT))
    probabilities[:, mode_of(VELOCITY, OWN)] = 1
    paths = np.repeat(fused[:, None], MODE_COUNT, axis=1)
    return Prediction(times, states, sizes, probabilities, paths, fused)
