"""Feedback laws that turn a goal into a jerk."""

import math

from highd_env.models.kinematics import coast
from highd_env.support.arrays import Record
from highd_env.support.jit import compilable, compiled

GENTLE_HEADING = 0.15  # sideways speed over forward speed, in an ordinary lane change


@compiled
def straighten(
    speed: float, acceleration: float, dt: float, jerk_limit: float, accel_limit: float
) -> float:
    """The jerk that ends sideways motion soon, without overshoot or saturation."""
    speed += acceleration * dt / 2  # where the speed is once the acceleration has been undone
    release = math.sqrt(2 * jerk_limit * abs(speed) + (jerk_limit * dt) ** 2) - jerk_limit * dt
    wanted = -math.copysign(min(release, accel_limit), speed)
    return min(max((wanted - acceleration) / dt, -jerk_limit), jerk_limit)


@compilable
def steer_towards(
    offset: float, speed: float, acceleration: float, fastest: float, dt: float
) -> float:
    """The gentle jerk that closes ``offset`` (m, target minus position) at up to ``fastest``."""
    rate = min(1.0, 0.3 / dt)  # a long step needs a slower loop to stay stable
    wanted_speed = min(max(0.6 * rate * offset, -fastest), fastest)
    return 4.0 * rate * (1.6 * rate * (wanted_speed - speed) - acceleration)


@compiled
def accelerate(limits: Record, car: Record, wanted: float, dt: float) -> float:
    """The jerk that reaches an acceleration along the road as soon as the vehicle can."""
    wanted = min(max(wanted, -limits.braking), limits.accel_lon)
    return min(max((wanted - car.a_lon) / dt, -limits.jerk_lon), limits.jerk_lon)


@compiled
def swerve(limits: Record, car: Record, target: float, dt: float) -> float:
    """The jerk that reaches a lateral position as soon as the vehicle can, and stays there."""
    low = max(-limits.jerk_lat, (-limits.accel_lat - car.a_lat) / dt)
    high = min(limits.jerk_lat, (limits.accel_lat - car.a_lat) / dt)
    short, over = _rest_after(limits, car, low, dt), _rest_after(limits, car, high, dt)
    if target <= short or target >= over:
        return low if target <= short else high
    jerk = 0.0
    for _ in range(4):  # regula falsi
        jerk = low + (high - low) * (target - short) / (over - short)
        rest = _rest_after(limits, car, jerk, dt)
        if rest < target:
            low, short = jerk, rest
        else:
            high, over = jerk, rest
    return jerk


@compiled
def _rest_after(limits: Record, car: Record, first_jerk: float, dt: float) -> float:
    """Where sideways motion ends if it is undone briskly after one step of ``first_jerk``."""
    p, v, a = coast(car.lat, car.v_lat, car.a_lat, first_jerk, dt)
    jerk, most = 0.9 * limits.jerk_lat, 0.8 * limits.accel_lat  # braking may take some of the grip
    small = 2 * jerk * dt * dt
    p += dt * min(max(v, -small), small) + dt * dt * a / 3  # damps the chatter of whole steps
    side = math.copysign(1.0, v + a * abs(a) / (2 * jerk))
    v, a = side * v, side * a
    peak = max(min(math.sqrt(max(jerk * v + a * a / 2, 1e-12)), most), -a)
    travel, v, a = coast(0.0, v, a, -jerk, (a + peak) / jerk)
    travel, v, a = coast(travel, v, a, 0.0, max(v / peak - peak / (2 * jerk), 0.0))
    return p + side * coast(travel, v, a, jerk, peak / jerk)[0]
