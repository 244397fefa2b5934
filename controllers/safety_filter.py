"""The worst-case plan as a safety filter for any agent.

An action is safe if, after it, the ego can still straighten up on the road without entering
occupied space, and stop behind everything in the strip that it sweeps while doing so.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.worst_case import StopRule, hardest_jerk, highest_safe_jerk, overshoot, stop_limits
from highd_env.action import checked_action
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.jit import compiled, compiled_allocating
from highd_env.kinematics import advance
from highd_env.observation import decode_single
from highd_env.steering import straighten

_LEADER_BRAKING, _HEADWAY, _CLEARANCE = 4.0, 0.4, 0.5  # as in the SCMPC
_SIDE_MARGIN = 0.25  # m
_DRIFT_TIME = 2.0  # s for which a vehicle is taken to go on moving sideways
_FOLLOWER_GAP, _FOLLOWER_RESPONSE, _FOLLOWER_BRAKING = 2.5, 1.0, 4.0  # m, s, m/s²
_CANDIDATES = 41


class _Scene(NamedTuple):
    """The ego's state (6,) and size, and the others' (vehicles, 6) and (vehicles, 2)."""

    ego: Array
    length: float
    width: float
    states: Array
    sizes: Array


class SafetyFilter:
    """Maps an observation and an action to the nearest safe action. It keeps no state."""

    def __init__(self, config: EnvConfig) -> None:
        self._rule = StopRule.of(config, _LEADER_BRAKING, _HEADWAY, _CLEARANCE)
        self._lateral_limits = float(config.limits.jerk_lat), float(config.limits.accel_lat)

    def __call__(self, observation: Array, action: Array) -> tuple[Array, bool]:
        """The action to take, and whether it had to be changed."""
        seen = decode_single(observation)
        along, across = (min(max(float(x), -1.0), 1.0) for x in checked_action(action))
        length, width = seen.ego_size
        scene = _Scene(
            seen.ego, length, width, seen.vehicles[seen.present], seen.sizes[seen.present]
        )
        safe = _nearest_safe(
            self._rule, self._lateral_limits, scene, seen.markings, seen.road_width, along, across
        )
        if safe == (along, across):
            return action, False
        return np.array(safe, np.float32), True


@compiled
def _sweep(ego: Array, jerk: float, dt: float, limits: tuple[float, float]) -> tuple[float, float]:
    """The lateral range that the ego covers if it straightens up after a first ``jerk``."""
    lat, speed, acceleration = ego[3], ego[4], ego[5]
    low = high = lat
    for _ in range(math.ceil(10 / dt)):
        for _half in range(2):
            lat, speed, acceleration = advance(lat, speed, acceleration, jerk, dt / 2, limits[1])
            low, high = min(low, lat), max(high, lat)
        if abs(speed) + abs(acceleration) < 1e-4:
            break
        jerk = straighten(speed, acceleration, dt, limits[0], limits[1])
    return low, high


@compiled
def _drift(state: Array) -> tuple[float, float]:
    """The lateral range that another vehicle's centre may soon cover."""
    drift = min(max(_DRIFT_TIME * state[4], -3.0), 3.0)
    return state[3] + min(drift, 0.0), state[3] + max(drift, 0.0)


@compiled_allocating
def _is_too_near(rule: StopRule, scene: _Scene, index: int) -> bool:
    """Whether it would be unsafe to be in line with a vehicle."""
    ego, other = scene.ego, scene.states[index]
    gap = abs(other[0]) - (scene.length + scene.sizes[index, 0]) / 2
    if other[0] <= 0:
        # It must be able to stop behind an ego that brakes fully as soon as it has merged.
        speed = other[1] + max(other[2], 0.0) * _FOLLOWER_RESPONSE
        stopping = speed**2 / (2 * _FOLLOWER_BRAKING) - ego[1] ** 2 / (2 * rule.braking)
        return gap < _FOLLOWER_GAP + max(speed * _FOLLOWER_RESPONSE + stopping, 0.3 * speed)
    only = np.zeros(len(scene.states), np.bool_)
    only[index] = True
    limits = stop_limits(rule, ego, scene.length, scene.states, scene.sizes, only)
    return overshoot(rule, ego, limits, hardest_jerk(rule, ego[2], rule.dt)) > 0 or gap < 0


@compiled_allocating
def _free_strip(
    rule: StopRule, scene: _Scene, markings: Array, road_width: float
) -> tuple[float, float]:
    """Where the ego's centre may be: on the road, and out of lanes whose vehicles are too near."""
    ego, half = scene.ego, scene.width / 2
    low, high = max(markings[1], 0.0) + half, min(markings[4], road_width) - half
    for index in range(len(scene.states)):
        other = scene.states[index]
        apart = half + scene.sizes[index, 1] / 2
        if abs(other[3] - ego[3]) < apart or not _is_too_near(rule, scene, index):
            continue
        right, left = _drift(other)
        if other[3] > ego[3]:
            high = min(high, right - apart - _SIDE_MARGIN)
            high = min(high, markings[3] - half) if markings[3] <= other[3] < markings[4] else high
        else:
            low = max(low, left + apart + _SIDE_MARGIN)
            low = max(low, markings[2] + half) if markings[1] <= other[3] < markings[2] else low
    return low, high


@compiled_allocating
def _highest_jerk(rule: StopRule, scene: _Scene, low: float, high: float) -> tuple[float, float]:
    """``highest_safe_jerk`` for the vehicles ahead in a lateral range."""
    leaders = np.empty(len(scene.states), np.bool_)
    for index in range(len(leaders)):
        other = scene.states[index]
        apart = (scene.width + scene.sizes[index, 1]) / 2 + _SIDE_MARGIN / 2
        right, left = _drift(other)
        ahead = other[0] > (scene.length + scene.sizes[index, 0]) / 2
        leaders[index] = ahead and right - apart < high and left + apart > low
    limits = stop_limits(rule, scene.ego, scene.length, scene.states, scene.sizes, leaders)
    return highest_safe_jerk(rule, scene.ego, limits)


@compiled_allocating
def _nearest_safe(
    rule: StopRule,
    limits: tuple[float, float],
    scene: _Scene,
    markings: Array,
    road_width: float,
    along: float,
    across: float,
) -> tuple[float, float]:
    """Search the lateral action on a grid; the longitudinal one is then exact."""
    ego = scene.ego
    backup = straighten(ego[4], ego[5], rule.dt, limits[0], limits[1])
    low, high = _free_strip(rule, scene, markings, road_width)
    # Where even the backup breaks a rule, an action need only be no worse than the backup.
    backup_low, backup_high = _sweep(ego, backup, rule.dt, limits)
    low, high = min(low, backup_low), max(high, backup_high)
    allowed_overshoot = max(_highest_jerk(rule, scene, backup_low, backup_high)[1], 0.0)

    best, least = (along, across), math.inf
    for candidate in range(-2, _CANDIDATES):
        steer = 2 * candidate / (_CANDIDATES - 1) - 1
        if candidate < 0:
            steer = across if candidate == -2 else backup / limits[0]
        if (steer - across) ** 2 >= least:
            continue
        right, left = _sweep(ego, steer * limits[0], rule.dt, limits)
        if right < low - 1e-9 or left > high + 1e-9:
            continue
        highest, excess = _highest_jerk(rule, scene, right, left)
        push = min(along, highest / rule.jerk)
        distance = (steer - across) ** 2 + (push - along) ** 2
        if excess <= allowed_overshoot + 1e-9 and distance < least:
            best, least = (push, steer), distance
    return best
