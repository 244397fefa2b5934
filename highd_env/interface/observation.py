"""Reading an observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from highd_env.errors import InputError
from highd_env.models.lanes import Lanes, lanes_of
from highd_env.sim.layout import BOUND, FEATURE_SCALES, HEADER_SCALES, SIZE, SLOTS
from highd_env.support.arrays import Array

_SCALES = np.concatenate([HEADER_SCALES, np.tile(FEATURE_SCALES, len(SLOTS))])


class Observation(NamedTuple):
    """An observation in SI units. Shapes are for one; a batch adds its axes in front.

    States are lon p, v, a and lat p, v, a. Longitudinal positions count from the ego's centre, and
    lateral ones from the road's right edge.

    Attributes:
        ego: (6,) state.
        ego_size: (2,) length and width.
        desired_speed: A number (m/s).
        markings: (6,) lateral positions, right to left. The ego's lane is between numbers 2 and 3.
            A lane that does not exist has no width.
        road_width: A number (m).
        present: (slots,) whether each of ``highd_env.SLOTS`` holds a vehicle.
        vehicles: (slots, 6) states; zeros where there is none.
        sizes: (slots, 2) lengths and widths.
    """

    ego: Array
    ego_size: Array
    desired_speed: Any
    markings: Array
    road_width: Any
    present: Array
    vehicles: Array
    sizes: Array

    @property
    def lanes(self) -> Lanes:
        """``right``, ``own`` and ``left``, each with ``right``, ``left``, ``centre``, ``width``."""
        markings = self.markings
        return lanes_of(markings.tolist() if markings.ndim == 1 else np.moveaxis(markings, -1, 0))


def decode_observation(observation: ArrayLike) -> Observation:
    """Turn an observation (size,), or a batch (..., size), into named SI arrays."""
    values = np.asarray(observation)
    if values.shape[-1:] != (SIZE,):
        raise InputError(f"an observation has {SIZE} values, but this has shape {values.shape}")
    values = values * _SCALES
    batch = values.shape[:-1]
    speed, lat = values[..., 0], values[..., 2]
    ego = np.zeros((*batch, 6))
    ego[..., 1:] = values[..., :5]
    slots = values[..., len(HEADER_SCALES) :].reshape(*batch, len(SLOTS), -1)
    present, vehicles = slots[..., 8] > 0, slots[..., :6].copy()
    vehicles[..., 0] *= np.abs(vehicles[..., 0]) / FEATURE_SCALES[0]
    vehicles[..., 1:4:2] += values[..., None, 0:3:2] * present[..., None]  # the ego's speed and lat
    return Observation(
        ego=ego,
        ego_size=values[..., 5:7],
        desired_speed=values[..., 7] + speed,
        markings=values[..., 10:16] + lat[..., None],
        road_width=values[..., 9] + lat,
        present=present,
        vehicles=vehicles,
        sizes=slots[..., 6:8].copy(),
    )


def decode_single(observation: ArrayLike) -> Observation:
    """For policies and predictors, which follow one environment."""
    if np.ndim(observation) > 1:
        raise InputError(
            f"expected one observation, not shape {np.shape(observation)}; "
            "with a vector environment, make one policy for each of its environments"
        )
    return decode_observation(observation)


def observation_space() -> Box:
    return Box(-BOUND, BOUND, (SIZE,), np.float32)


def require_layout(model: object, shape: tuple[int, ...] | None) -> None:
    if shape != (SIZE,):
        frames, rest = divmod(math.prod(shape or ()), SIZE)
        stacked = f"It seems to take a stack of {frames}. " if frames > 1 and not rest else ""
        raise InputError(
            f"{model} was made for another observation layout: shape {shape}, not ({SIZE},). "
            f"{stacked}If it was trained under a wrapper such as VecFrameStack, give a callable "
            "that does the same to each observation, and has a reset() that clears what it keeps"
        )
