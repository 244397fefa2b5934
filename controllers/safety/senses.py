"""Allowing for on-board sensors: their noise, their lag, their range, and what they lose."""

import math

import numpy as np

from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_TIME, STATE
from highd_env.interface.observation import Observation
from highd_env.models.geometry import end_gap, side_gap
from highd_env.sim.sensors.onboard import DELAY, LISTED_AFTER
from highd_env.sim.sensors.sight import AHEAD, BEHIND
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled

_ONBOARD_NOISE = 0.15, 0.15, 0.3  # of the tracker's estimates at about 50 m
_BLUR = 0.03  # the share that each metre of range adds to the variance of sideways motion
_LAG = 0.2  # s of a leader's braking that its estimated speed may lack
_LISTING = (DELAY + LISTED_AFTER) * FRAME_TIME  # s from coming into range to the object list
_MEMORY, _MOST_REMEMBERED = 2.0, 8  # s, vehicles
_SAME = 2.0, 0.5  # m beyond touching, along and across, within which two vehicles are one

# The seconds `unseen` come first, or numba would take this for a subtype of VEHICLE, and warn.
_KNOWN = record(floats=f"unseen {' '.join(STATE)} length width")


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
        self._known = np.zeros(0, _KNOWN)

    def __call__(self, seen: Observation) -> Observation:
        """Call it once for each step."""
        if not self._is_needed:
            return seen
        count = 1 + int(seen.present.sum())
        rows = np.zeros((count + _MOST_REMEMBERED, 9))
        states, sizes = rows[:, 1:7], rows[:, 7:]
        states[0], states[1:count] = seen.ego, seen.vehicles[seen.present]
        sizes[0], sizes[1:count] = seen.ego_size, seen.sizes[seen.present]
        known = rows.view(_KNOWN)[:, 0]
        count = _recall(self._known, self._dt, known, count)
        self._known, present = known[:count], np.ones(count - 1, bool)
        return seen._replace(present=present, vehicles=states[1:count], sizes=sizes[1:count])


@compiled
def _recall(before: Array, dt: float, known: Array, count: int) -> int:
    """Append to the first ``count`` of ``known``, and return how many it then has.

    The ego is first in both.
    """
    for index in range(1, len(before)):
        if count == len(known):
            break
        was, car = before[index], known[count]
        car.lon = was.lon + (was.v_lon - (before[0].v_lon + known[0].v_lon) / 2) * dt
        car.v_lon, car.lat, car.unseen = was.v_lon, was.lat, was.unseen + dt
        car.length, car.width = was.length, was.width
        is_lost = car.unseen <= _MEMORY and -BEHIND < car.lon < AHEAD
        for other in known[:count]:
            is_lost &= end_gap(car, other) >= _SAME[0] or side_gap(car, other) >= _SAME[1]
        count += is_lost
    return count
