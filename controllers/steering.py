"""Plain feedback laws across the road."""

import math

from highd_env.jit import compiled


@compiled
def straighten(
    speed: float, acceleration: float, dt: float, jerk_limit: float, accel_limit: float
) -> float:
    """The jerk that ends sideways motion soon, without overshoot or saturation."""
    speed += acceleration * dt / 2  # where the speed is once the acceleration has been undone
    release = math.sqrt(2 * jerk_limit * abs(speed) + (jerk_limit * dt) ** 2) - jerk_limit * dt
    wanted = -math.copysign(min(release, accel_limit), speed)
    return min(max((wanted - acceleration) / dt, -jerk_limit), jerk_limit)


def steer_towards(
    offset: float, speed: float, acceleration: float, fastest: float, dt: float
) -> float:
    """The jerk that closes ``offset`` (m, target minus position) at no more than ``fastest``."""
    rate = min(1.0, 0.3 / dt)  # a long step needs a slower loop to stay stable
    wanted_speed = min(max(0.6 * rate * offset, -fastest), fastest)
    return 4.0 * rate * (1.6 * rate * (wanted_speed - speed) - acceleration)
