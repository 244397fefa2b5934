"""Reading an observation."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from highd_env.data.recording import STATE
from highd_env.errors import InputError
from highd_env.models.bodies import Body
from highd_env.models.lanes import Lanes, lanes_of
from highd_env.sim.layout import (
    BOUND,
    FEATURE_COUNT,
    FEATURE_SCALES,
    FEATURES,
    HEADER,
    HEADER_SCALES,
    MOST_SLOTS,
    NAMED_SLOTS,
    SIZES,
    size_for,
    slots_in,
)
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Ints, Record

# An observation is decoded into one table. Its first row has the markings, the desired speed and
# the road's width. The ego and each slot follow, with the state, the length and the width.
_ROAD_ROW, _EGO_ROW, _FIRST_SLOT_ROW = range(3)
_STATE_SIZE = len(STATE)
_COLUMNS = _STATE_SIZE + 2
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
        present: (slots,) whether each slot holds a vehicle. ``highd_env.SLOTS`` names the first 16.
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
    require_size(values.shape)
    *batch, size = values.shape
    slots = slots_in(size)
    rows = _FIRST_SLOT_ROW + slots
    table = np.empty((*batch, rows, _COLUMNS))
    present = np.empty((*batch, slots), bool)
    _decode_all(
        values.reshape(-1, size), table.reshape(-1, rows, _COLUMNS), present.reshape(-1, slots)
    )
    return Observation(
        ego=table[..., _EGO_ROW, :_STATE_SIZE],
        ego_size=table[..., _EGO_ROW, _STATE_SIZE:],
        desired_speed=table[..., _ROAD_ROW, _DESIRED_SPEED_COLUMN][()],  # a number, if it is one
        markings=table[..., _ROAD_ROW, :_MARKINGS],
        road_width=table[..., _ROAD_ROW, _ROAD_WIDTH_COLUMN][()],
        present=present,
        vehicles=table[..., _FIRST_SLOT_ROW:, :_STATE_SIZE],
        sizes=table[..., _FIRST_SLOT_ROW:, _STATE_SIZE:],
    )


class Decoded(Record):
    """Room for one decoded observation, so that compiled code allocates nothing."""

    table: Annotated[Floats, _FIRST_SLOT_ROW + MOST_SLOTS, _COLUMNS]
    present: Annotated[Ints, MOST_SLOTS]  # 1 where a slot holds a vehicle


@compiled
def decode_into(decoded: Decoded, observation: Array) -> Observation:
    """Decode an observation (size,) in compiled code. The result's arrays are views."""
    slots = slots_in(len(observation))
    table = decoded.table
    _fill_table(observation, table, decoded.present)
    slot_rows = table[_FIRST_SLOT_ROW : _FIRST_SLOT_ROW + slots]
    return Observation(
        ego=table[_EGO_ROW, :_STATE_SIZE],
        ego_size=table[_EGO_ROW, _STATE_SIZE:],
        desired_speed=table[_ROAD_ROW, _DESIRED_SPEED_COLUMN],
        markings=table[_ROAD_ROW, :_MARKINGS],
        road_width=table[_ROAD_ROW, _ROAD_WIDTH_COLUMN],
        present=decoded.present[:slots],
        vehicles=slot_rows[:, :_STATE_SIZE],
        sizes=slot_rows[:, _STATE_SIZE:],
    )


@compiled
def describe(car: Body, state: Array, size: Array) -> None:
    """Set a body's fields from a state (6,) and a size (2,)."""
    car.lon = state[0]
    car.v_lon = state[1]
    car.a_lon = state[2]
    car.lat = state[3]
    car.v_lat = state[4]
    car.a_lat = state[5]
    car.length = size[0]
    car.width = size[1]


@compiled
def _decode_all(observations: Array, tables: Array, present: Array) -> None:
    for index in range(len(observations)):
        _fill_table(observations[index], tables[index], present[index])


@compiled
def _fill_table(observation: Array, table: Array, present: Array) -> None:
    """Fill in an observation's ``table``, and which slots are ``present``."""
    ego = table[_EGO_ROW]
    ego[_LON_COLUMN] = 0.0
    for column in range(1, _COLUMNS):  # the header begins with the rest of the ego's row
        ego[column] = header_value(observation, column - 1)
    speed = ego[_SPEED_COLUMN]
    lat = ego[_LAT_COLUMN]

    road = table[_ROAD_ROW]
    for marking in range(_MARKINGS):
        road[marking] = header_value(observation, _FIRST_MARKING + marking) + lat
    road[_DESIRED_SPEED_COLUMN] = header_value(observation, _MISSING_SPEED) + speed
    road[_ROAD_WIDTH_COLUMN] = header_value(observation, _TO_LEFT_EDGE) + lat

    for slot in range(slots_in(len(observation))):
        features = observation[size_for(slot) :]
        car = table[_FIRST_SLOT_ROW + slot]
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
    if seen.ego.ndim > 1:
        require_single(np.shape(observation))
    return seen


def require_size(shape: tuple[int, ...]) -> None:
    """Raise an ``InputError`` unless this is the shape of an observation, or of a batch."""
    if not shape or shape[-1] not in SIZES:
        raise InputError(
            f"an observation has {size_for()} values, and {FEATURE_COUNT} more for each further "
            f"slot, but this has shape {shape}"
        )


def require_single(shape: tuple[int, ...]) -> None:
    """Raise an ``InputError`` if this is the shape of a batch of observations."""
    if len(shape) > 1:
        raise InputError(
            f"expected one observation, not shape {shape}; "
            "with a vector environment, make one policy for each of its environments"
        )


def observation_space(slots: int = NAMED_SLOTS) -> Box:
    return Box(-BOUND, BOUND, (size_for(slots),), np.float32)


def require_layout(model: object, shape: tuple[int, ...] | None, slots: int) -> None:
    """Raise an ``InputError`` unless a model's input is an observation with so many ``slots``."""
    size = size_for(slots)
    if shape != (size,):
        frames, rest = divmod(math.prod(shape or ()), size)
        is_stack = frames > 1 and rest == 0
        stacked = f"It seems to take a stack of {frames}. " if is_stack else ""
        raise InputError(
            f"{model} was made for another observation layout: shape {shape}, not ({size},). "
            f"{stacked}If it was trained under a wrapper such as VecFrameStack, give a callable "
            "that does the same to each observation, and has a reset() that clears what it keeps"
        )
