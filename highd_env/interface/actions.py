"""The kinds of action. Each comes down to jerks, as shares of their limits.

They read the ego's state from the observation, so an agent that is translated outside an
environment drives exactly as it does inside one.
"""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from highd_env.config import EnvConfig, plain
from highd_env.errors import InputError
from highd_env.models.kinematics import LIMIT_FIELDS
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.sim.layout import HEADER, HEADER_SCALES
from highd_env.support.arrays import Array, Record, filled, record
from highd_env.support.jit import compiled

LEFT, KEEP, RIGHT, FASTER, SLOWER = DISCRETE_ACTIONS = range(5)
_SPEEDING_UP = 1.5  # m/s²
_CHANGE_SPEED = 1.5  # m/s sideways

_VEHICLE = record(floats=f"{LIMIT_FIELDS} dt")
_V_LON, _A_LON, _LAT, _V_LAT, _A_LAT, _RIGHT_LINE = map(
    list(HEADER).index, ("v_lon", "a_lon", "lat", "v_lat", "a_lat", "marking_2")
)


def _as_array(action: ArrayLike) -> Array:
    try:
        return np.asarray(action)
    except (TypeError, ValueError):
        return np.asarray(None)


def checked_action(action: ArrayLike, shape: tuple[int, ...] = (2,)) -> Array:
    """The action as an array, if it is finite and has the shape. The kernel clips it to ±1."""
    array = _as_array(action)
    if array.dtype.kind not in "fiu":
        raise InputError(f"the action must be numbers of shape {shape}, not {action!r:.80}")
    if array.shape != shape:
        raise InputError(f"the action must have shape {shape}, not {array.shape}")
    # For two numbers, plain Python is several times faster than numpy.
    if not (
        all(map(math.isfinite, array.tolist())) if len(shape) == 1 else np.isfinite(array).all()
    ):
        raise InputError(f"the action must be finite, but holds NaN or infinity: {array!s:.80}")
    return array


class JerkAction:
    """Longitudinal and lateral jerk. The other kinds build on it."""

    def __init__(self, config: EnvConfig) -> None:
        self._config = config
        self._vehicle = filled(_VEHICLE, config.limits.numbers() | {"dt": config.dt})[None]

    def space(self) -> Space[Any]:
        """It has a note of what it means, which is saved with the models that are trained on it."""
        space, config = self._space(), self._config
        vars(space)["highd"] = {
            "action": config.action,
            "dt": config.dt,
            "limits": plain(config.limits),
            "sensors": config.sensors,
        }
        return space

    def _space(self) -> Space[Any]:
        return Box(-1.0, 1.0, (2,), np.float32)

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Array:
        """``batch`` is () for one action."""
        return checked_action(actions, (*batch, 2))

    def to_jerk(self, observations: Array, actions: Any, aims: Array) -> Array:
        """Check and translate one action, or a batch.

        Args:
            observations: (size,) or (batch, size).
            aims: (1,) or (batch,) the lateral position that each ego is making for, which is
                updated. NaN stands for the centre of its lane.
        """
        return self.checked(actions, observations.shape[:-1])

    def from_jerk(self, observations: Array, jerks: Array) -> Array:
        """The actions that end the step where ``jerks`` would. Discrete ones cannot."""
        return jerks


class AccelerationAction(JerkAction):
    """Target accelerations as shares of their limits, reached as fast as the jerk allows."""

    def to_jerk(self, observations: Array, actions: Any, aims: Array) -> Array:
        jerks = super().to_jerk(observations, actions, aims).astype(float, order="C")
        _reach_accelerations(self._vehicle, np.atleast_2d(observations), jerks.reshape(-1, 2))
        return jerks

    def from_jerk(self, observations: Array, jerks: Array) -> Array:
        car, own = self._vehicle[0], [_A_LON, _A_LAT]
        change = np.clip(jerks, -1, 1) * car["dt"] * (car["jerk_lon"], car["jerk_lat"])
        wanted = observations[..., own] * HEADER_SCALES[own] + change
        limits = np.where(
            wanted > 0, *((car[x], car["accel_lat"]) for x in ("accel_lon", "braking"))
        )
        return np.clip(wanted / limits, -1, 1).astype(np.float32)


class DiscreteAction(JerkAction):
    """Left, keep, right, faster and slower."""

    def _space(self) -> Space[Any]:
        return Discrete(len(DISCRETE_ACTIONS))

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Array:
        chosen = _as_array(actions)
        is_whole = chosen.dtype.kind in "iu" and chosen.shape == batch
        if not (is_whole and set(chosen.ravel().tolist()).issubset(DISCRETE_ACTIONS)):
            amount = f"{batch[0]} whole numbers, each" if batch else "a whole number:"
            raise InputError(
                f"the action must be {amount} 0 (left), 1 (keep), 2 (right), 3 (faster) or "
                f"4 (slower), not {actions!r:.80}"
            )
        return chosen

    def to_jerk(self, observations: Array, actions: Any, aims: Array) -> Array:
        batch = observations.shape[:-1]
        chosen, jerks = self.checked(actions, batch).astype(np.int64).ravel(), np.empty((*batch, 2))
        _carry_out(self._vehicle, np.atleast_2d(observations), chosen, aims, jerks.reshape(-1, 2))
        return jerks


_TYPES = {"jerk": JerkAction, "acceleration": AccelerationAction, "discrete": DiscreteAction}


def action_type(config: EnvConfig) -> JerkAction:
    return _TYPES[config.action](config)


@compiled
def _read(observation: Array, index: int) -> float:
    return observation[index] * HEADER_SCALES[index]


@compiled
def _share(jerk: float, limit: float) -> float:
    return min(max(jerk / limit, -1.0), 1.0)


@compiled
def _pedal(car: Record, observation: Array, wanted: float) -> float:
    return _share((wanted - _read(observation, _A_LON)) / car.dt, car.jerk_lon)


@compiled
def _reach_accelerations(vehicle: Array, observations: Array, actions: Array) -> None:
    """Turn ``actions`` (batch, 2) into jerks, in place."""
    car = vehicle[0]
    for index in range(len(actions)):
        seen = observations[index]
        along, across = _share(actions[index, 0], 1.0), _share(actions[index, 1], 1.0)
        actions[index, 0] = _pedal(car, seen, along * (car.accel_lon if along > 0 else car.braking))
        change = across * car.accel_lat - _read(seen, _A_LAT)
        actions[index, 1] = _share(change / car.dt, car.jerk_lat)


@compiled
def _next_aim(observation: Array, aim: float, move: int) -> float:
    """The centre of the lane that is ``move`` to the left of the aim's, if that one can be had."""
    lat = _read(observation, _LAT)
    lane = int(aim - lat > _read(observation, _RIGHT_LINE + 1))
    lane -= int(aim - lat < _read(observation, _RIGHT_LINE))
    line = _RIGHT_LINE + min(max(lane + move, -1), 1)
    if observation[line] == observation[line + 1]:  # a lane without width does not exist
        line = _RIGHT_LINE
    return lat + (_read(observation, line) + _read(observation, line + 1)) / 2


@compiled
def _carry_out(
    vehicle: Array, observations: Array, actions: Array, aims: Array, jerks: Array
) -> None:
    car = vehicle[0]
    for index in range(len(actions)):
        seen, action = observations[index], actions[index]
        aims[index] = _next_aim(seen, aims[index], int(action == LEFT) - int(action == RIGHT))
        wanted = min(_SPEEDING_UP, car.accel_lon) * (action == FASTER)
        jerks[index, 0] = _pedal(car, seen, -car.braking if action == SLOWER else wanted)
        offset = aims[index] - _read(seen, _LAT)
        fastest = min(_CHANGE_SPEED, GENTLE_HEADING * _read(seen, _V_LON))
        across = steer_towards(offset, _read(seen, _V_LAT), _read(seen, _A_LAT), fastest, car.dt)
        jerks[index, 1] = _share(across, car.jerk_lat)
