"""The simple agents: IDM with MOBIL, coasting, and random actions."""

import math

import numpy as np

from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation, decode_single
from highd_env.models.driver_models import NO_LEADER, idm_acceleration, mobil_incentive
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.support.arrays import Array

_HEADWAY, _VIGOUR = 1.2, 1.5  # s, m/s²
_CHANGE_THRESHOLD = 0.3  # m/s²
_CHANGE_SPEED, _CHANGE_PAUSE = 5.0, 2.0  # m/s, s


def _drive(config: EnvConfig, seen: Observation, acceleration: float, target: float) -> Array:
    """The action that approaches an acceleration and a lateral position."""
    _, speed, a_lon, lat, v_lat, a_lat = seen.ego
    along = (acceleration - a_lon) / max(config.dt, 0.3)
    across = steer_towards(target - lat, v_lat, a_lat, min(GENTLE_HEADING * speed, 1.2), config.dt)
    action = along / config.limits.jerk_lon, across / config.limits.jerk_lat
    return np.clip(action, -1, 1).astype(np.float32)


class Coast(Policy):
    """Holds its speed and its lane."""

    def __init__(self, config: EnvConfig) -> None:
        self._config = config

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        return _drive(self._config, seen, 0.0, seen.lanes.own.centre)


class Random(Policy):
    """Uniform actions. The first observation seeds them, so an episode is repeatable."""

    def __init__(self, config: EnvConfig, seed: int = 0) -> None:
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        self._rng: np.random.Generator | None = None

    def __call__(self, observation: Array) -> Array:
        if self._rng is None:
            decode_single(observation)  # refuses a batch
            entropy = np.asarray(observation, np.float32).view(np.uint32).tolist()
            self._rng = np.random.default_rng([self._seed, *entropy])
        return self._rng.uniform(-1, 1, 2).astype(np.float32)


class IDM(Policy):
    """Follows with IDM, and changes lane with MOBIL."""

    def __init__(self, config: EnvConfig) -> None:
        self._config = config
        self.reset()

    def reset(self) -> None:
        self._target: float | None = None
        self._since_change = 0.0

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        lat, centre = seen.ego[3], seen.lanes.own.centre
        self._since_change += self._config.dt
        if self._target is not None and abs(lat - self._target) < 0.5:
            self._target, self._since_change = None, 0.0
        if self._target is None and self._since_change > _CHANGE_PAUSE:
            self._target = _better_lane(seen) if seen.ego[1] > _CHANGE_SPEED else None
        target = centre if self._target is None else self._target
        acceleration = min(_acceleration(seen, lat), _acceleration(seen, target))
        return _drive(self._config, seen, acceleration, target)


def _nearest(seen: Observation, lat: float, side: int) -> tuple[float, float]:
    """The gap to, and speed of, the next vehicle ahead (+1) or behind (-1) at a lateral place."""
    lon = side * seen.vehicles[:, 0]
    reach = (seen.sizes + seen.ego_size) / 2
    in_way = seen.present & (lon >= 0) & (abs(seen.vehicles[:, 3] - lat) < reach[:, 1] + 0.3)
    gaps = np.where(in_way, lon - reach[:, 0], NO_LEADER)
    return gaps.min(), seen.vehicles[gaps.argmin(), 1]


def _acceleration(seen: Observation, lat: float) -> float:
    gap, speed = _nearest(seen, lat, 1)
    return idm_acceleration(seen.ego[1], float(seen.desired_speed), gap, speed, _HEADWAY, _VIGOUR)


def _better_lane(seen: Observation) -> float | None:
    staying, best, choice = _acceleration(seen, seen.ego[3]), _CHANGE_THRESHOLD, None
    for *_, centre, width in (seen.lanes.left, seen.lanes.right):
        if width > seen.ego_size[1]:
            gap, speed = _nearest(seen, centre, -1)
            follower = idm_acceleration(speed, math.inf, gap, seen.ego[1], _HEADWAY, _VIGOUR)
            gain = mobil_incentive(staying, _acceleration(seen, centre), 0.0, follower)
            if gain > best:
                best, choice = gain, centre
    return choice
