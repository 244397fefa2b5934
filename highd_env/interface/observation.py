"""Reading an observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from highd_env.errors import InputError
from highd_env.models.lanes import Lanes, lanes_of
from highd_env.sim.layout import (
    BOUND,
    FEATURE_COUNT,
    FEATURE_SCALES,
    FEATURES,
    HEADER_SCALES,
    HEADER_SIZE,
    SIZE,
    SLOT_COUNT,
)
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled

# A row for the ego and for each slot: the state, the length and the width. The last row has the
# six markings, the desired speed and the road's width.
TABLE_SHAPE = 1 + SLOT_COUNT + 1, 8
_NEARNESS = list(FEATURES).index("nearness")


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
    values = np.array(observation, float, order="C")
    if values.shape[-1:] != (SIZE,):
        raise InputError(f"an observation has {SIZE} values, but this has shape {values.shape}")
    batch = values.shape[:-1]
    table, present = np.empty(batch + TABLE_SHAPE), np.empty((*batch, SLOT_COUNT), bool)
    flat = values.reshape(-1, SIZE), table.reshape(-1, *TABLE_SHAPE)
    _decode_all(*flat, present.reshape(-1, SLOT_COUNT))
    return Observation(
        table[..., 0, :6],
        table[..., 0, 6:],
        table[..., -1, 6][()],  # a number, unless it is a batch
        table[..., -1, :6],
        table[..., -1, 7][()],
        present,
        table[..., 1:-1, :6],
        table[..., 1:-1, 6:],
    )


@compiled
def _decode_all(observations: Array, tables: Array, present: Array) -> None:
    for index in range(len(observations)):
        decode_into(observations[index], tables[index], present[index])


@compiled
def decode_into(observation: Array, table: Array, present: Array) -> None:
    """Fill in a ``table`` of ``TABLE_SHAPE``, and which slots are ``present``."""
    ego, road = table[0], table[-1]
    ego[0] = 0.0
    for entry in range(7):
        ego[1 + entry] = observation[entry] * HEADER_SCALES[entry]
    speed, lat = ego[1], ego[3]
    for marking in range(6):
        road[marking] = observation[10 + marking] * HEADER_SCALES[10 + marking] + lat
    road[6], road[7] = (
        observation[7] * HEADER_SCALES[7] + speed,
        observation[9] * HEADER_SCALES[9] + lat,
    )
    for slot in range(SLOT_COUNT):
        features, car = observation[HEADER_SIZE + slot * FEATURE_COUNT :], table[1 + slot]
        for entry in range(8):
            car[entry] = features[entry] * FEATURE_SCALES[entry]
        car[0] *= abs(car[0]) / FEATURE_SCALES[0]
        present[slot] = features[_NEARNESS] > 0
        if present[slot]:
            car[1], car[3] = car[1] + speed, car[3] + lat


def decode_single(observation: ArrayLike) -> Observation:
    """For policies and predictors, which follow one environment."""
    seen = decode_observation(observation)
    require_single(seen.ego.shape[:-1])
    return seen


def require_single(batch: tuple[int, ...]) -> None:
    if batch:
        raise InputError(
            f"expected one observation, not shape {(*batch, SIZE)}; "
            "with a vector environment, make one policy for each of its environments"
        )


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
