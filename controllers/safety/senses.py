"""Allowing for on-board sensors: their noise, their lag and their range."""

import math

from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.sensors.onboard import DELAY, LISTED_AFTER
from highd_env.sim.sensors.sight import AHEAD
from highd_env.support.arrays import Record
from highd_env.support.jit import compiled

_ONBOARD_NOISE = 0.15, 0.15, 0.3  # of the tracker's estimates at about 50 m
_BLUR = 0.03  # the share that each metre of range adds to the variance of sideways motion
_LAG = 0.2  # s of a leader's braking that its estimated speed may lack
_LISTING = (DELAY + LISTED_AFTER) * FRAME_TIME  # s from coming into range to the object list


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
