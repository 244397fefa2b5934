"""Allowing for on-board sensors: their noise, their lag, their range, and what they lose."""

import math

import numpy as np

from highd_env.config import EnvConfig, SensorNoise
from highd_env.interface.observation import Observation
from highd_env.sim.sensors.sight import AHEAD, BEHIND
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

_ONBOARD_NOISE = 0.15, 0.15, 0.3  # of the tracker's estimates at about 50 m
_BLUR = 0.03  # the share that each metre of range adds to the variance of sideways motion
_LAG = 0.2  # s of a leader's braking that its estimated speed may lack
_LISTING = 0.32  # s from coming into range to the object list
_MEMORY, _MOST_REMEMBERED = 2.0, 8  # s, vehicles
_SAME = 2.0, 0.5  # m beyond touching, along and across, within which two vehicles are one


def noise_of(config: EnvConfig) -> SensorNoise:
    if config.sensors == "exact":
        return config.noise
    p, v, a = map(math.hypot, _ONBOARD_NOISE, vars(config.noise).values())
    return SensorNoise(position=p, velocity=v, acceleration=a)


@compiled
def blur_of(rules: Record, car: Record) -> float:
    """The factor on the doubts about a vehicle's sideways motion, which grow with its range."""
    return math.sqrt(1 + rules.blur * abs(car.lon))


def doubts_of(config: EnvConfig, leader_braking: float) -> dict[str, float]:
    """Those of ``RULES``. Sideways they are smaller, since a drift that is doubted is met late."""
    noise, is_onboard = noise_of(config), config.sensors != "exact"
    return {
        "speed_doubt": 2.0 * noise.velocity + is_onboard * _LAG * leader_braking,
        "accel_doubt": 2.0 * noise.acceleration,
        "drift_doubt": 1.4 * noise.velocity,
        "steer_doubt": 1.4 * noise.acceleration,
        "blur": is_onboard * _BLUR,
    }


def sight_speed(config: EnvConfig) -> float:
    """The speed from which the ego stops for a standing vehicle that comes into range."""
    if config.sensors == "exact":
        return math.inf
    limits = config.limits.numbers()
    braking = limits["braking"]
    unbraked = braking * (_LISTING + config.dt + braking / limits["jerk_lon"] / 2)
    return math.sqrt(unbraked**2 + 2 * braking * AHEAD) - unbraked


class Memory:
    """Adds the vehicles that on-board sensors have just lost, at the speed that they last had."""

    def __init__(self, config: EnvConfig) -> None:
        self._dt, self._is_needed = config.dt, config.sensors != "exact"
        self.reset()

    def reset(self) -> None:
        self._known = np.zeros((0, 9))

    def __call__(self, seen: Observation) -> Observation:
        """Call it once for each step."""
        if not self._is_needed:
            return seen
        count = 1 + int(seen.present.sum())
        known = np.zeros((count + _MOST_REMEMBERED, 9))
        known[0, :6], known[1:count, :6] = seen.ego, seen.vehicles[seen.present]
        known[0, 6:8], known[1:count, 6:8] = seen.ego_size, seen.sizes[seen.present]
        self._known = known = known[: _recall(self._known, self._dt, known, count)]
        present = np.ones(len(known) - 1, bool)
        return seen._replace(present=present, vehicles=known[1:, :6], sizes=known[1:, 6:8])


@compiled
def _recall(before: Array, dt: float, known: Array, count: int) -> int:
    """Append to the ``count`` rows of ``known``, and return how many it then has.

    A row is a state, a size, and the seconds since the vehicle was listed. The ego is first.
    """
    for index in range(1, len(before)):
        was = before[index]
        lon = was[0] + (was[1] - (before[0, 1] + known[0, 1]) / 2) * dt
        is_lost = was[8] + dt <= _MEMORY and -BEHIND < lon < AHEAD and count < len(known)
        for other in range(count):
            near = abs(known[other, 0] - lon) < (known[other, 6] + was[6]) / 2 + _SAME[0]
            in_line = abs(known[other, 3] - was[3]) < (known[other, 7] + was[7]) / 2 + _SAME[1]
            is_lost &= not (near and in_line)
        if is_lost:
            row, count = known[count], count + 1
            row[0], row[1], row[3] = lon, was[1], was[3]
            row[6], row[7], row[8] = was[6], was[7], was[8] + dt
    return count
