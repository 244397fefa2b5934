"""The jerk model, integrated exactly. States are (position, velocity, acceleration)."""

import math
from typing import Any

from highd_env.models.bodies import Motion, VehicleLimits
from highd_env.support.jit import compilable, compiled

Axis = tuple[float, float, float]


@compilable
def clip(value: float, low: float, high: float) -> float:
    """Return the number from ``low`` to ``high`` that is nearest to ``value``."""
    return min(max(value, low), high)


@compiled
def _ramp_time(a: float, jerk: float, dt: float, limit: float) -> float:
    """Return for how much of ``dt`` the jerk acts before the acceleration saturates."""
    if jerk == 0:
        return dt
    return min(dt, max(0.0, (math.copysign(limit, jerk) - a) / jerk))


@compiled
def coast(p: float, v: float, a: float, jerk: float, t: float) -> Axis:
    """Return the state after a constant jerk for ``t`` seconds, without any limit."""
    return p + t * (v + t * (a / 2 + t * jerk / 6)), v + t * (a + t * jerk / 2), a + t * jerk


@compilable
def braking_distance(speed: Any, final_speed: Any, braking: float) -> Any:
    """Return the metres in which steady braking gets from one speed to another."""
    return (speed**2 - final_speed**2) / (2 * braking)


@compiled
def advance(p: float, v: float, a: float, jerk: float, dt: float, limit: float) -> Axis:
    """Apply a jerk for ``dt``, until the acceleration saturates at ``limit`` in that direction."""
    if abs(a + jerk * dt) < limit - 1e-9:
        return coast(p, v, a, jerk, dt)
    ramp = _ramp_time(a, jerk, dt, limit)
    p, v, a = coast(p, v, a, jerk, ramp)
    saturated = min(a, limit) if jerk > 0 else max(a, -limit)
    return coast(p, v, saturated, 0.0, dt - ramp)


@compiled
def _stopping_time(v: float, a: float, jerk: float, dt: float, limit: float) -> float:
    """Return when the speed reaches zero. Any time beyond ``dt`` means that it does not."""
    stop = math.inf
    discriminant = a * a - 2 * jerk * v
    if a < 0 and discriminant >= 0:
        stop = 2 * v / (math.sqrt(discriminant) - a)
    elif jerk < 0:
        stop = (a + math.sqrt(discriminant)) / -jerk
    ramp = _ramp_time(a, jerk, dt, limit)
    if stop > ramp:  # the acceleration saturates first
        _, ramped_v, ramped_a = coast(0.0, v, a, jerk, ramp)
        if ramped_a < 0 and ramp < dt:
            return ramp - ramped_v / ramped_a
        return math.inf
    return stop


@compiled
def advance_forwards(p: float, v: float, a: float, jerk: float, dt: float, limit: float) -> Axis:
    """Like ``advance``, but the vehicle stops instead of reversing, and can then pull away."""
    if v > (abs(a) + abs(jerk) * dt) * dt:  # too fast to stop within dt
        return advance(p, v, a, jerk, dt, limit)
    stop = _stopping_time(v, a, jerk, dt, limit)
    if stop > dt:
        p, v, a = advance(p, v, a, jerk, dt, limit)
        return p, max(v, 0.0), a
    p = advance(p, v, a, jerk, stop, limit)[0]
    return advance(p, 0.0, 0.0, max(jerk, 0.0), dt - stop, limit)


@compiled
def drive(limits: VehicleLimits, car: Motion, jerk_lon: float, jerk_lat: float, dt: float) -> None:
    """Move a vehicle by ``dt`` under these jerks (m/s³), as far as its limits allow."""
    if limits.accel_total < math.inf:
        along = clip(car.a_lon + jerk_lon * dt, -limits.braking, limits.accel_lon)
        across = clip(car.a_lat + jerk_lat * dt, -limits.accel_lat, limits.accel_lat)
        grip = limits.accel_total / math.sqrt(along * along + across * across)
        if grip < 1:  # both axes give way alike
            jerk_lon = (grip * along - car.a_lon) / dt
            jerk_lat = (grip * across - car.a_lat) / dt
    limit = limits.accel_lon if jerk_lon > 0 else limits.braking
    lon = car.lon
    lat = car.lat
    car.lon, car.v_lon, car.a_lon = advance_forwards(lon, car.v_lon, car.a_lon, jerk_lon, dt, limit)
    car.lat, car.v_lat, car.a_lat = advance(
        lat, car.v_lat, car.a_lat, jerk_lat, dt, limits.accel_lat
    )
    if limits.heading < math.inf:
        sideways = limits.heading * (car.lon - lon)
        car.lat = clip(car.lat, lat - sideways, lat + sideways)
        _hold_heading(limits, car)


@compiled
def _hold_heading(limits: VehicleLimits, car: Motion) -> None:
    """Keep the sideways speed within what the forward speed allows."""
    fastest = limits.heading * car.v_lon
    if abs(car.v_lat) > fastest:
        car.v_lat = math.copysign(fastest, car.v_lat)
        if car.a_lat * car.v_lat >= 0:
            car.a_lat = 0.0


@compiled
def hold_within(limits: VehicleLimits, car: Motion) -> None:
    """Make a recorded state one that the vehicle can be in."""
    car.v_lon = max(car.v_lon, 0.0)
    car.a_lon = clip(car.a_lon, -limits.braking, limits.accel_lon)
    car.a_lat = clip(car.a_lat, -limits.accel_lat, limits.accel_lat)
    grip = min(limits.accel_total / math.sqrt(car.a_lon**2 + car.a_lat**2), 1.0)
    car.a_lon *= grip
    car.a_lat *= grip
    if limits.heading < math.inf:
        _hold_heading(limits, car)
