"""Feedback laws that turn a goal into a jerk."""

import math

from highd_env.models.bodies import Motion, VehicleLimits
from highd_env.models.kinematics import clip, coast
from highd_env.support.jit import compilable, compiled

GENTLE_HEADING = 0.15  # sideways speed over forward speed, in an ordinary lane change

# The three nested loops of `steer_towards`.
_POSITION_GAIN = 0.6  # 1/s
_SPEED_GAIN = 1.6  # 1/s
_ACCELERATION_GAIN = 4.0  # 1/s
_LONGEST_STABLE_STEP = 0.3  # s; with a longer step the gains shrink

# A swerve plans its end with less than the limits, because braking may take some of the grip.
_JERK_SHARE = 0.9
_GRIP_SHARE = 0.8
_ROOT_STEPS = 4  # of regula falsi
_STRAIGHTENING_SHARE = 0.8  # of the jerk limit, with which a drift is taken to end


@compiled
def straighten(
    speed: float, acceleration: float, dt: float, jerk_limit: float, accel_limit: float
) -> float:
    """Return the jerk that ends sideways motion soon, without overshoot or saturation."""
    speed += acceleration * dt / 2  # where the speed is once the acceleration has been undone
    release = math.sqrt(2 * jerk_limit * abs(speed) + (jerk_limit * dt) ** 2) - jerk_limit * dt
    wanted = -math.copysign(min(release, accel_limit), speed)
    return clip((wanted - acceleration) / dt, -jerk_limit, jerk_limit)


@compiled
def end_of_drift(limits: VehicleLimits, car: Motion) -> float:
    """Return about the ``lat`` at which a vehicle's sideways motion can end."""
    speed = car.v_lat + car.a_lat * abs(car.a_lat) / (2 * limits.jerk_lat)
    return car.lat + speed * math.sqrt(abs(speed) / (_STRAIGHTENING_SHARE * limits.jerk_lat))


@compilable
def steer_towards(
    offset: float, speed: float, acceleration: float, fastest: float, dt: float
) -> float:
    """Return the gentle jerk that closes ``offset`` (m, to the left) at up to ``fastest`` m/s."""
    rate = min(1.0, _LONGEST_STABLE_STEP / dt)
    wanted_speed = clip(_POSITION_GAIN * rate * offset, -fastest, fastest)
    wanted_acceleration = _SPEED_GAIN * rate * (wanted_speed - speed)
    return _ACCELERATION_GAIN * rate * (wanted_acceleration - acceleration)


@compiled
def accelerate(limits: VehicleLimits, car: Motion, wanted: float, dt: float) -> float:
    """Return the jerk that reaches an acceleration along the road as soon as the vehicle can."""
    wanted = clip(wanted, -limits.braking, limits.accel_lon)
    return clip((wanted - car.a_lon) / dt, -limits.jerk_lon, limits.jerk_lon)


@compiled
def swerve(limits: VehicleLimits, car: Motion, target: float, dt: float) -> float:
    """Return the jerk that reaches a lateral position as soon as it can, and stays there."""
    low = max(-limits.jerk_lat, (-limits.accel_lat - car.a_lat) / dt)
    high = min(limits.jerk_lat, (limits.accel_lat - car.a_lat) / dt)
    rest_after_low = _resting_place(limits, car, low, dt)
    rest_after_high = _resting_place(limits, car, high, dt)
    if target <= rest_after_low:
        return low
    if target >= rest_after_high:
        return high
    jerk = 0.0
    for _ in range(_ROOT_STEPS):
        jerk = low + (high - low) * (target - rest_after_low) / (rest_after_high - rest_after_low)
        rest = _resting_place(limits, car, jerk, dt)
        if rest < target:
            low = jerk
            rest_after_low = rest
        else:
            high = jerk
            rest_after_high = rest
    return jerk


@compiled
def _resting_place(limits: VehicleLimits, car: Motion, first_jerk: float, dt: float) -> float:
    """Return where sideways motion ends if it is undone briskly after a step of ``first_jerk``."""
    p, v, a = coast(car.lat, car.v_lat, car.a_lat, first_jerk, dt)
    jerk = _JERK_SHARE * limits.jerk_lat
    hardest = _GRIP_SHARE * limits.accel_lat
    small = 2 * jerk * dt * dt
    p += dt * clip(v, -small, small) + dt * dt * a / 3  # damps the chatter of whole steps

    # Mirror the motion so that it goes to the left. The deceleration builds up, holds and fades.
    side = math.copysign(1.0, v + a * abs(a) / (2 * jerk))
    v *= side
    a *= side
    unlimited_peak = math.sqrt(max(jerk * v + a * a / 2, 1e-12))
    peak = max(min(unlimited_peak, hardest), -a)
    travel, v, a = coast(0.0, v, a, -jerk, (a + peak) / jerk)
    travel, v, a = coast(travel, v, a, 0.0, max(v / peak - peak / (2 * jerk), 0.0))
    travel, v, a = coast(travel, v, a, jerk, peak / jerk)
    return p + side * travel
