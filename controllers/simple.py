"""The simple agents: IDM with MOBIL, coasting, and random actions."""

import math

import numpy as np

from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation, decode_single
from highd_env.models.driver_models import NO_LEADER, idm_acceleration, mobil_incentive
from highd_env.models.steering import GENTLE_HEADING, steer_towards
from highd_env.support.arrays import Array
from predictors.prediction import State

_PEDAL_TIME = 0.3  # s in which a wanted acceleration is reached, unless a step is longer
_MOST_SIDEWAYS_SPEED = 1.2  # m/s

# How the `idm` agent follows.
_HEADWAY = 1.2  # s
_VIGOUR = 1.5  # m/s²: IDM's greatest acceleration
_SIDE_MARGIN = 0.3  # m sideways, within which a vehicle is in the way

# How it changes lane.
_CHANGE_GAIN = 0.3  # m/s² that a change must gain
_CHANGE_SPEED = 5.0  # m/s below which none starts
_CHANGE_PAUSE = 2.0  # s after the last one, or after the start
_ARRIVED = 0.5  # m from the new lane's centre, within which a change is over

_AHEAD = 1
_BEHIND = -1


class Coast(Policy):
    """Holds its speed and its lane."""

    def __init__(self, config: EnvConfig) -> None:
        self.config: EnvConfig = config

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        ego = State(*seen.ego.tolist())
        return _action_towards(self.config, ego, 0.0, seen.lanes.own.centre)


class Random(Policy):
    """Uniform actions. The first observation seeds them, so an episode is repeatable."""

    def __init__(self, config: EnvConfig, seed: int = 0) -> None:
        self.config = config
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
        self.config: EnvConfig = config
        self.reset()

    def reset(self) -> None:
        self._target: float | None = None  # the `lat` that a lane change under way makes for
        self._since_change = 0.0  # s

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        ego = State(*seen.ego.tolist())
        self._since_change += self.config.dt
        if self._target is not None and abs(ego.lat - self._target) < _ARRIVED:
            self._target = None
            self._since_change = 0.0
        may_change = self._since_change > _CHANGE_PAUSE and ego.v_lon > _CHANGE_SPEED
        if self._target is None and may_change:
            self._target = _better_lane(seen, ego)

        target = seen.lanes.own.centre if self._target is None else self._target
        acceleration = min(_acceleration(seen, ego, ego.lat), _acceleration(seen, ego, target))
        return _action_towards(self.config, ego, acceleration, target)


def _action_towards(config: EnvConfig, ego: State, acceleration: float, lat: float) -> Array:
    """Return the action that approaches an acceleration and a lateral position."""
    along = (acceleration - ego.a_lon) / max(config.dt, _PEDAL_TIME)
    fastest = min(GENTLE_HEADING * ego.v_lon, _MOST_SIDEWAYS_SPEED)
    across = steer_towards(lat - ego.lat, ego.v_lat, ego.a_lat, fastest, config.dt)
    action = (along / config.limits.jerk_lon, across / config.limits.jerk_lat)
    return np.clip(action, -1, 1).astype(np.float32)


def _nearest(seen: Observation, lat: float, direction: int) -> tuple[float, float]:
    """Return the gap to the next vehicle ``_AHEAD`` or ``_BEHIND`` at ``lat``, and its speed."""
    lons = seen.vehicles[:, 0]
    speeds = seen.vehicles[:, 1]
    lats = seen.vehicles[:, 3]
    touching = (seen.sizes + seen.ego_size) / 2  # the distances between centres, along and across
    distances = direction * lons
    is_in_line = abs(lats - lat) < touching[:, 1] + _SIDE_MARGIN
    is_in_way = seen.present & (distances >= 0) & is_in_line
    gaps = np.where(is_in_way, distances - touching[:, 0], NO_LEADER)
    nearest = gaps.argmin()
    return gaps[nearest], speeds[nearest]


def _acceleration(seen: Observation, ego: State, lat: float) -> float:
    """Return IDM's acceleration for an ego at ``lat``."""
    gap, leader_speed = _nearest(seen, lat, _AHEAD)
    desired_speed = float(seen.desired_speed)
    return idm_acceleration(ego.v_lon, desired_speed, gap, leader_speed, _HEADWAY, _VIGOUR)


def _better_lane(seen: Observation, ego: State) -> float | None:
    """Return the centre of the lane that MOBIL would change to, or None."""
    _, ego_width = seen.ego_size
    lanes = seen.lanes
    staying = _acceleration(seen, ego, ego.lat)
    best_gain = _CHANGE_GAIN
    best = None
    for lane in (lanes.left, lanes.right):
        if lane.width <= ego_width:
            continue
        moved = _acceleration(seen, ego, lane.centre)
        gap, speed = _nearest(seen, lane.centre, _BEHIND)
        follower = idm_acceleration(speed, math.inf, gap, ego.v_lon, _HEADWAY, _VIGOUR)
        gain = mobil_incentive(staying, moved, 0.0, follower)
        if gain > best_gain:
            best_gain = gain
            best = lane.centre
    return best
