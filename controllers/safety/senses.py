"""Allowing for on-board sensors: their noise and their range."""

import math

from controllers.safety import assumptions as assumed
from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.sensors.onboard import DELAY, LISTED_AFTER
from highd_env.sim.sensors.sight import AHEAD

_LISTING_TIME = (DELAY + LISTED_AFTER) * FRAME_TIME  # s from coming into range to the object list


def noise_of(config: EnvConfig) -> SensorNoise:
    """Return the configured noise, together with that of on-board sensors if there are any."""
    noise = config.noise
    if config.sensors == "exact":
        return noise
    return SensorNoise(
        position=math.hypot(assumed.ONBOARD_POSITION_NOISE, noise.position),
        velocity=math.hypot(assumed.ONBOARD_SPEED_NOISE, noise.velocity),
        acceleration=math.hypot(assumed.ONBOARD_ACCELERATION_NOISE, noise.acceleration),
    )


def sight_speed(config: EnvConfig) -> float:
    """Return the speed (m/s) from which the ego stops for a standing car that comes into range."""
    if config.sensors == "exact":
        return math.inf
    limits = config.limits.record()
    delay = _LISTING_TIME + config.delay + config.dt + limits.braking / limits.jerk_lon / 2
    # This solves speed * delay + speed² / (2 * braking) = AHEAD.
    offset = limits.braking * delay
    return float(math.sqrt(offset**2 + 2 * limits.braking * AHEAD) - offset)
