"""Reading an observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from highd_env.data.recording import STATE
from highd_env.errors import InputError
from highd_env.models.lanes import Lanes, lanes_of
from highd_env.sim.layout import (
    BOUND,
    FEATURE_COUNT,
    FEATURE_SCALES,
    FEATURES,
    HEADER,
    HEADER_SCALES,
    HEADER_SIZE,
    SIZE,
    SLOT_COUNT,
)
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled

# An observation is decoded into one table. It has a row for the ego and for each slot, with the
# state, the length and the width. Its last row has the markings, the desired speed and the road's
# width.
_STATE_SIZE = len(STATE)
_COLUMNS = _STATE_SIZE + 2
TABLE_SHAPE = (1 + SLOT_COUNT + 1, _COLUMNS)
_LON_COLUMN = STATE.index("lon")
_SPEED_COLUMN = STATE.index("v_lon")
_LAT_COLUMN = STATE.index("lat")
_MARKINGS = 6
_DESIRED_SPEED_COLUMN = _MARKINGS
_ROAD_WIDTH_COLUMN = _MARKINGS + 1

# Places in the observation.
_MISSING_SPEED = list(HEADER).index("desired_speed_minus_v_lon")
_TO_LEFT_EDGE = list(HEADER).index("distance_to_left_edge")
_FIRST_MARKING = list(HEADER).index("marking_0")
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
        if self.markings.ndim == 1:
            return lanes_of(self.markings.tolist())
        return lanes_of(np.moveaxis(self.markings, -1, 0))


def decode_observation(observation: ArrayLike) -> Observation:
    """Turn an observation (size,), or a batch (..., size), into named SI arrays."""
    values = np.array(observation, float, order="C")
    if values.shape[-1:] != (SIZE,):
        raise InputError(f"an observation has {SIZE} values, but this has shape {values.shape}")
    batch = values.shape[:-1]
    table = np.empty(batch + TABLE_SHAPE)
    present = np.empty((*batch, SLOT_COUNT), bool)
    _decode_all(
        values.reshape(-1, SIZE), table.reshape(-1, *TABLE_SHAPE), present.reshape(-1, SLOT_COUNT)
    )
    return Observation(
        ego=table[..., 0, :_STATE_SIZE],
        ego_size=table[..., 0, _STATE_SIZE:],
        desired_speed=table[..., -1, _DESIRED_SPEED_COLUMN][()],  # a number, unless it is a batch
        markings=table[..., -1, :_MARKINGS],
        road_width=table[..., -1, _ROAD_WIDTH_COLUMN][()],
        present=present,
        vehicles=table[..., 1:-1, :_STATE_SIZE],
        sizes=table[..., 1:-1, _STATE_SIZE:],
    )


@compiled
def _decode_all(observations: Array, tables: Array, present: Array) -> None:
    for index in range(len(observations)):
        decode_into(observations[index], tables[index], present[index])


@compiled
def decode_into(observation: Array, table: Array, present: Array) -> None:
    """Fill in a ``table`` of ``TABLE_SHAPE``, and which slots are ``present``."""
    ego = table[0]
    ego[_LON_COLUMN] = 0.0
    for column in range(1, _COLUMNS):  # the header begins with the rest of the ego's row
        ego[column] = header_value(observation, column - 1)
    speed = ego[_SPEED_COLUMN]
    lat = ego[_LAT_COLUMN]

    road = table[-1]
    for marking in range(_MARKINGS):
        road[marking] = header_value(observation, _FIRST_MARKING + marking) + lat
    road[_DESIRED_SPEED_COLUMN] = header_value(observation, _MISSING_SPEED) + speed
    road[_ROAD_WIDTH_COLUMN] = header_value(observation, _TO_LEFT_EDGE) + lat

    for slot in range(SLOT_COUNT):
        features = observation[HEADER_SIZE + slot * FEATURE_COUNT :]
        car = table[1 + slot]
        for column in range(_COLUMNS):
            car[column] = features[column] * FEATURE_SCALES[column]
        car[_LON_COLUMN] *= abs(car[_LON_COLUMN]) / FEATURE_SCALES[_LON_COLUMN]  # undoes the root
        present[slot] = features[_NEARNESS] > 0
        if present[slot]:
            car[_SPEED_COLUMN] += speed
            car[_LAT_COLUMN] += lat


@compiled
def header_value(observation: Array, place: int) -> float:
    """Return one value of an observation's header, in SI units."""
    return observation[place] * HEADER_SCALES[place]


def decode_single(observation: ArrayLike) -> Observation:
    """Decode one observation, and refuse a batch. Policies and predictors follow one episode."""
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
    """Raise an ``InputError`` unless a model's input has the ``shape`` of an observation."""
    if shape != (SIZE,):
        frames, rest = divmod(math.prod(shape or ()), SIZE)
        is_stack = frames > 1 and rest == 0
        stacked = f"It seems to take a stack of {frames}. " if is_stack else ""
        raise InputError(
            f"{model} was made for another observation layout: shape {shape}, not ({SIZE},). "
            f"{stacked}If it was trained under a wrapper such as VecFrameStack, give a callable "
            "that does the same to each observation, and has a reset() that clears what it keeps"
        )
