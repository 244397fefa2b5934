"""The careful and competent driver (CC) and the fuzzy safety model (FSM), as JRC runs them.

Both only brake, and never speed up again. ``docs/r157.md`` says where JRC departs from the text.
"""

from highd_env.support.arrays import Array
from highd_env.support.jit import compilable, compiled

G = 9.81  # m/s²
STEP, STEPS = 0.1, 350  # s
LENGTH, WIDTH = 4.3, 1.9  # m, of every vehicle
CC, CC_CUT_IN, FSM = range(3)
CLEAR, CRASH, HIDDEN_CRASH = range(3)  # the last comes after JRC has ended the run as clear

_WAITING_STEPS, _JERK = 8, 12.65  # the reaction time, rounded up; m/s³
_COASTING, _CC_BRAKING, _DANGER = 0.4, 0.774 * G, 2.0  # m/s², m/s², s to collision
_REACTION, _MARGIN = 0.75, 2.0  # s, m
_COMFORTABLE, _HARDEST, _OTHERS_BRAKING = 4.0, 6.0, 7.0  # m/s²


def starting_gap(model: int, speed: float) -> float:
    """Behind a leader of the same speed. FSM's is a hair inside where it begins to see a risk."""
    return _safe_gap(speed, speed, _COMFORTABLE) + 2 * _MARGIN - 1e-9 if model == FSM else 2 * speed


@compiled
def drive(model: int, other: Array, length: float, first: int, speeds: Array) -> int:
    """``CLEAR``, ``CRASH`` or ``HIDDEN_CRASH``.

    Args:
        other: (steps, 6) states of the vehicle that matters, from the ego's starting place.
        length: That vehicle's.
        first: The step from which the driver sees it.
        speeds: (steps,) the ego's. The first is given, and the others are filled in.
    """
    lon, braking, waited, crash, outcome = 0.0, 0.0, 0, CRASH, CLEAR
    for step in range(len(speeds) - 1):
        speed, (theirs, other_speed, _, lat, drift, _) = speeds[step], other[step]
        gap, side_gap = abs(theirs - lon) - (LENGTH + length) / 2, abs(lat) - WIDTH
        if gap < 0 and side_gap < 0 and outcome == CLEAR:
            outcome = crash
        wanted, closing = 0.0, speed - other_speed
        if step >= first and (model == CC or lon <= theirs):
            if model == FSM and _is_in_the_way(gap, side_gap, closing, -drift):
                accel = (speed - speeds[max(step - 1, 0)]) / STEP
                wanted = _fuzzy_braking(gap, speed, accel, other_speed)
            elif model == CC_CUT_IN and side_gap <= 0 and abs(gap / closing) > _DANGER:
                crash = HIDDEN_CRASH
            elif model == CC or (model == CC_CUT_IN and side_gap <= 0):
                wanted = _CC_BRAKING
        if wanted > 0:
            waited += 1
            coasting = 0.0 if model == FSM else _COASTING
            braking = coasting if waited <= _WAITING_STEPS else min(braking + _JERK * STEP, wanted)
            speed = max(speed - STEP * braking, 0.0)
        speeds[step + 1], lon = speed, lon + STEP * speed
    return outcome


@compiled
def _is_in_the_way(gap: float, side_gap: float, closing: float, nearing: float) -> bool:
    """Now, or by the time that the ego would have passed."""
    return side_gap <= 0 or (
        nearing > 0 and side_gap / nearing <= (gap + 2 * LENGTH) / closing + 0.1
    )


@compiled
def _fuzzy_braking(gap: float, speed: float, accel: float, other_speed: float) -> float:
    critical = _critical_risk(gap, speed, accel, other_speed)
    if critical > 0:
        return _COMFORTABLE + critical * (_HARDEST - _COMFORTABLE)
    safe = _safe_gap(speed, other_speed, _COMFORTABLE) + _MARGIN
    return _COMFORTABLE * _risk(gap - _MARGIN, safe, _safe_gap(speed, other_speed, _HARDEST))


@compilable
def _safe_gap(speed: float, other_speed: float, braking: float) -> float:
    return speed * _REACTION + speed**2 / (2 * braking) - other_speed**2 / (2 * _OTHERS_BRAKING)


@compiled
def _critical_risk(gap: float, speed: float, accel: float, other_speed: float) -> float:
    if speed <= other_speed:
        return 0.0
    later = speed + max(accel, -_COMFORTABLE) * _REACTION
    if later < other_speed:
        return 1.0 * (gap < (speed - other_speed) ** 2 / (2 * abs(accel)))
    lost, left = ((speed + later) / 2 - other_speed) * _REACTION, (later - other_speed) ** 2 / 2
    return _risk(gap, lost + left / _COMFORTABLE, lost + left / _HARDEST)


@compiled
def _risk(gap: float, safe: float, unsafe: float) -> float:
    return min(max((gap - safe) / (unsafe - safe), 0.0), 1.0)
