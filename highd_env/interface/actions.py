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
from highd_env.interface.observation import header_value
from highd_env.models.bodies import VehicleLimits
from highd_env.models.kinematics import clip
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.sim.layout import HEADER, HEADER_SCALES
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records, repeated

DISCRETE_ACTIONS = range(5)
LEFT, KEEP, RIGHT, FASTER, SLOWER = DISCRETE_ACTIONS
_SPEEDING_UP = 1.5  # m/s²
_CHANGE_SPEED = 1.5  # m/s sideways

# Places in the observation.
_V_LON = list(HEADER).index("v_lon")
_A_LON = list(HEADER).index("a_lon")
_LAT = list(HEADER).index("lat")
_V_LAT = list(HEADER).index("v_lat")
_A_LAT = list(HEADER).index("a_lat")
_RIGHT_LINE = list(HEADER).index("marking_2")
_LEFT_LINE = list(HEADER).index("marking_3")


def _as_array(action: ArrayLike) -> Array:
    try:
        return np.asarray(action)
    except (TypeError, ValueError):
        return np.asarray(None)


def checked_action(action: ArrayLike, shape: tuple[int, ...] = (2,)) -> Array:
    """Return the action as an array, if it is finite and has the shape. The kernel clips it."""
    array = _as_array(action)
    if array.dtype.kind not in "fiu":
        raise InputError(f"the action must be numbers of shape {shape}, not {action!r:.80}")
    if array.shape != shape:
        raise InputError(f"the action must have shape {shape}, not {array.shape}")
    if len(shape) == 1:  # for two numbers, plain Python is several times faster than numpy
        is_finite = all(map(math.isfinite, array.tolist()))
    else:
        is_finite = bool(np.isfinite(array).all())
    if not is_finite:
        raise InputError(f"the action must be finite, but holds NaN or infinity: {array!s:.80}")
    return array


class JerkAction:
    """Longitudinal and lateral jerk. The other kinds build on it."""

    def __init__(self, config: EnvConfig) -> None:
        self._config = config
        self._limits = repeated(config.limits.record(), 1)

    def space(self) -> Space[Any]:
        """Return the action space, with a note of its meaning that is saved with trained models."""
        config = self._config
        space = self._space()
        vars(space)["highd"] = {
            "action": config.action,
            "dt": config.dt,
            "limits": plain(config.limits),
            "sensors": config.sensors,
            "delay": config.delay,
            "slots": config.slots,
        }
        return space

    def _space(self) -> Space[Any]:
        return Box(-1.0, 1.0, (2,), np.float32)

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Array:
        """Return the actions as an array, if they are valid. ``batch`` is () for one action."""
        return checked_action(actions, (*batch, 2))

    def to_jerk(self, observations: Array, actions: Any, aims: Array) -> Array:
        """Check and translate one action, or a batch.

        Args:
            observations: (size,) or (batch, size). Under a delay, they must be carried forward
                to the moment at which the actions take effect.
            aims: (1,) or (batch,) the lateral position that each ego is making for, which is
                updated. NaN stands for the centre of its lane.
        """
        return self.checked(actions, observations.shape[:-1])

    def from_jerk(self, observations: Array, jerks: Array) -> Array:
        """Return the actions that end the step where ``jerks`` would. Discrete ones cannot."""
        return jerks


class AccelerationAction(JerkAction):
    """Target accelerations as shares of their limits, reached as fast as the jerk allows."""

    def to_jerk(self, observations: Array, actions: Any, aims: Array) -> Array:
        jerks = super().to_jerk(observations, actions, aims).astype(float, order="C")
        observations = np.atleast_2d(observations)
        _reach_accelerations(self._limits, self._config.dt, observations, jerks.reshape(-1, 2))
        return jerks

    def from_jerk(self, observations: Array, jerks: Array) -> Array:
        limits = self._limits[0]
        places = [_A_LON, _A_LAT]
        dt = np.float64(self._config.dt)  # a plain float would leave float32 jerks as they are
        change = np.clip(jerks, -1, 1) * dt * (limits.jerk_lon, limits.jerk_lat)
        wanted = observations[..., places] * HEADER_SCALES[places] + change
        upper = (limits.accel_lon, limits.accel_lat)
        lower = (limits.braking, limits.accel_lat)
        return np.clip(wanted / np.where(wanted > 0, upper, lower), -1, 1).astype(np.float32)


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
        chosen = self.checked(actions, batch).astype(np.int64).ravel()
        observations = np.atleast_2d(observations)
        jerks = np.empty((*batch, 2))
        _carry_out(self._limits, self._config.dt, observations, chosen, aims, jerks.reshape(-1, 2))
        return jerks


_TYPES = {"jerk": JerkAction, "acceleration": AccelerationAction, "discrete": DiscreteAction}


def action_type(config: EnvConfig) -> JerkAction:
    return _TYPES[config.action](config)


@compiled
def _share(jerk: float, limit: float) -> float:
    return clip(jerk / limit, -1.0, 1.0)


@compiled
def _pedal(limits: VehicleLimits, dt: float, observation: Array, wanted: float) -> float:
    """Return the share of the jerk limit that makes for an acceleration along the road."""
    return _share((wanted - header_value(observation, _A_LON)) / dt, limits.jerk_lon)


@compiled
def _reach_accelerations(
    vehicle: Records[VehicleLimits], dt: float, observations: Array, actions: Array
) -> None:
    """Turn ``actions`` (batch, 2) into jerks, in place."""
    limits = vehicle[0]
    for index in range(len(actions)):
        observation = observations[index]
        along = clip(actions[index, 0], -1.0, 1.0)
        along *= limits.accel_lon if along > 0 else limits.braking
        across = clip(actions[index, 1], -1.0, 1.0) * limits.accel_lat
        actions[index, 0] = _pedal(limits, dt, observation, along)
        actions[index, 1] = _share(
            (across - header_value(observation, _A_LAT)) / dt, limits.jerk_lat
        )


@compiled
def _next_aim(observation: Array, aim: float, action: int) -> float:
    """Return the centre of the lane that an action chooses, counting from the last ``aim``.

    That is at most one lane from the ego's, and the ego's own if the chosen one does not exist.
    """
    lat = header_value(observation, _LAT)
    lane = 0  # to the left of the ego's
    if aim - lat > header_value(observation, _LEFT_LINE):
        lane = 1
    elif aim - lat < header_value(observation, _RIGHT_LINE):
        lane = -1
    if action == LEFT:
        lane = min(lane + 1, 1)
    elif action == RIGHT:
        lane = max(lane - 1, -1)
    line = _RIGHT_LINE + lane
    if observation[line] == observation[line + 1]:  # a lane without width does not exist
        line = _RIGHT_LINE
    return lat + (header_value(observation, line) + header_value(observation, line + 1)) / 2


@compiled
def _carry_out(
    vehicle: Records[VehicleLimits],
    dt: float,
    observations: Array,
    actions: Array,
    aims: Array,
    jerks: Array,
) -> None:
    """Fill in the ``jerks`` (batch, 2) for discrete ``actions`` (batch,). Update the ``aims``."""
    limits = vehicle[0]
    for index in range(len(actions)):
        observation = observations[index]
        acceleration = 0.0
        if actions[index] == FASTER:
            acceleration = min(_SPEEDING_UP, limits.accel_lon)
        elif actions[index] == SLOWER:
            acceleration = -limits.braking
        jerks[index, 0] = _pedal(limits, dt, observation, acceleration)

        aims[index] = _next_aim(observation, aims[index], actions[index])
        offset = aims[index] - header_value(observation, _LAT)
        fastest = min(_CHANGE_SPEED, GENTLE_HEADING * header_value(observation, _V_LON))
        v_lat = header_value(observation, _V_LAT)
        a_lat = header_value(observation, _A_LAT)
        jerks[index, 1] = _share(steer_towards(offset, v_lat, a_lat, fastest, dt), limits.jerk_lat)
