"""The jerk model, integrated exactly. States are (position, velocity, acceleration)."""

import math

from highd_env.jit import compiled

Axis = tuple[float, float, float]


@compiled
def _ramp_time(a: float, jerk: float, dt: float, limit: float) -> float:
    """For how much of ``dt`` the jerk acts before the acceleration saturates."""
    if jerk == 0:
        return dt
    return min(dt, max(0.0, (math.copysign(limit, jerk) - a) / jerk))


@compiled
def coast(p: float, v: float, a: float, jerk: float, t: float) -> Axis:
    """The linear model: constant jerk for ``t`` seconds, without any limit."""
    return p + t * (v + t * (a / 2 + t * jerk / 6)), v + t * (a + t * jerk / 2), a + t * jerk


@compiled
def advance(p: float, v: float, a: float, jerk: float, dt: float, limit: float) -> Axis:
    """Apply a jerk for ``dt``, with the acceleration saturating at ±``limit``."""
    ramp = _ramp_time(a, jerk, dt, limit)
    p, v, a = coast(p, v, a, jerk, ramp)
    return coast(p, v, min(max(a, -limit), limit), 0.0, dt - ramp)


@compiled
def advance_forwards(p: float, v: float, a: float, jerk: float, dt: float, limit: float) -> Axis:
    """Like ``advance``, but the vehicle stops instead of reversing, and can then pull away."""
    if v > (abs(a) + abs(jerk) * dt) * dt:  # too fast to stop within dt
        return advance(p, v, a, jerk, dt, limit)
    ramp = _ramp_time(a, jerk, dt, limit)
    stop = math.inf
    discriminant = a * a - 2 * jerk * v
    if a < 0 and discriminant >= 0:
        stop = 2 * v / (math.sqrt(discriminant) - a)
    elif jerk < 0:
        stop = (a + math.sqrt(discriminant)) / -jerk
    if stop > ramp:
        _, ramped_v, ramped_a = coast(p, v, a, jerk, ramp)
        stop = ramp - ramped_v / ramped_a if ramped_a < 0 and ramp < dt else math.inf
    if stop > dt:
        p, v, a = advance(p, v, a, jerk, dt, limit)
        return p, max(v, 0.0), a
    p = advance(p, v, a, jerk, stop, limit)[0]
    return advance(p, 0.0, 0.0, max(jerk, 0.0), dt - stop, limit)
