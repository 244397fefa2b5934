"""The careful and competent driver (CC) and the fuzzy safety model (FSM), as JRC runs them.

Both only brake, and never speed up again. ``docs/r157.md`` says where JRC departs from the text.
"""

from highd_env.models.bodies import Motion
from highd_env.support.arrays import Array
from highd_env.support.jit import compilable, compiled
from highd_env.support.records import Records

G = 9.81  # m/s²
STEP = 0.1  # s
STEPS = 350  # in a case, without a cut-in's run-up
LENGTH = 4.3  # m, of every vehicle
WIDTH = 1.9  # m, of every vehicle

# The models. JRC's CC has a rule of its own for cut-ins.
CC, CC_CUT_IN, FSM = range(3)
# The outcomes. A hidden crash comes after JRC has ended the run as clear.
CLEAR, CRASH, HIDDEN_CRASH = range(3)

_REACTION_TIME = 0.75  # s
_REACTION_STEPS = 8  # the reaction time, rounded up
_JERK = 12.65  # m/s³ at which braking builds up

_CC_HEADWAY = 2.0  # s
_CC_COASTING = 0.4  # m/s² while it reacts
_CC_BRAKING = 0.774 * G  # m/s²
_CC_DANGER = 2.0  # s to collision, above which JRC ends a cut-in as clear

_FSM_MARGIN = 2.0  # m
_FSM_PASSING_MARGIN = 0.1  # s
_FSM_COMFORTABLE = 4.0  # m/s²
_FSM_HARDEST = 6.0  # m/s²
_FSM_OTHERS_BRAKING = 7.0  # m/s² that it expects of the vehicle ahead
_ROUNDING = 1e-9  # m by which JRC's rounding puts FSM inside the gap at which it sees a risk


def starting_gap(model: int, speed: float) -> float:
    """Return the gap in m at which a model starts behind a leader of the same speed."""
    if model == FSM:
        return _stopping_gap(speed, speed, _FSM_COMFORTABLE) + 2 * _FSM_MARGIN - _ROUNDING
    return _CC_HEADWAY * speed


@compiled
def drive(
    model: int, path: Records[Motion], other_length: float, first_seen: int, speeds: Array
) -> int:
    """Drive a model through a case, and return ``CLEAR``, ``CRASH`` or ``HIDDEN_CRASH``.

    Args:
        path: (steps,) the states of the vehicle that matters, from the ego's starting place.
        other_length: That vehicle's, in m.
        first_seen: The step from which the driver sees it.
        speeds: (steps,) the ego's, in m/s. The first is given, and the others are filled in.
    """
    lon = 0.0
    braking = 0.0
    steps_at_risk = 0
    has_ended = False  # whether JRC has ended the run as clear
    outcome = CLEAR
    for step in range(len(speeds) - 1):
        speed = speeds[step]
        other = path[step]
        gap = abs(other.lon - lon) - (LENGTH + other_length) / 2
        side_gap = abs(other.lat) - WIDTH
        if gap < 0 and side_gap < 0 and outcome == CLEAR:
            outcome = HIDDEN_CRASH if has_ended else CRASH

        closing = speed - other.v_lon
        is_seen = step >= first_seen
        is_seen_ahead = is_seen and lon <= other.lon
        wanted = 0.0
        if model == CC and is_seen:
            wanted = _CC_BRAKING
        elif model == CC_CUT_IN and is_seen_ahead and side_gap <= 0:
            if abs(gap / closing) > _CC_DANGER:
                has_ended = True
            else:
                wanted = _CC_BRAKING
        elif model == FSM and is_seen_ahead and _is_in_the_way(other, gap, side_gap, closing):
            accel = (speed - speeds[max(step - 1, 0)]) / STEP
            wanted = _fuzzy_braking(gap, speed, accel, other.v_lon)

        if wanted > 0:
            steps_at_risk += 1
            if steps_at_risk > _REACTION_STEPS:
                braking = min(braking + _JERK * STEP, wanted)
            elif model != FSM:
                braking = _CC_COASTING
            speed = max(speed - STEP * braking, 0.0)
        speeds[step + 1] = speed
        lon += STEP * speed
    return outcome


@compiled
def _is_in_the_way(other: Motion, gap: float, side_gap: float, closing: float) -> bool:
    """Return whether a vehicle on the left is in the ego's path, or will be before it is passed."""
    if side_gap <= 0:
        return True
    if other.v_lat >= 0:
        return False
    time_to_enter = side_gap / -other.v_lat
    time_to_pass = (gap + 2 * LENGTH) / closing
    return time_to_enter <= time_to_pass + _FSM_PASSING_MARGIN


@compiled
def _fuzzy_braking(gap: float, speed: float, accel: float, other_speed: float) -> float:
    """Return the deceleration that FSM wants, in m/s²."""
    critical = _critical_risk(gap, speed, accel, other_speed)
    if critical > 0:
        return _FSM_COMFORTABLE + critical * (_FSM_HARDEST - _FSM_COMFORTABLE)
    return _FSM_COMFORTABLE * _proactive_risk(gap, speed, other_speed)


@compiled
def _proactive_risk(gap: float, speed: float, other_speed: float) -> float:
    """Return the risk, from 0 to 1, if the other vehicle were to brake: the regulation's PFS."""
    safe = _stopping_gap(speed, other_speed, _FSM_COMFORTABLE) + _FSM_MARGIN
    unsafe = _stopping_gap(speed, other_speed, _FSM_HARDEST)
    return _risk(gap - _FSM_MARGIN, safe, unsafe)


@compiled
def _critical_risk(gap: float, speed: float, accel: float, other_speed: float) -> float:
    """Return the risk, from 0 to 1, if the other vehicle holds its speed: the regulation's CFS."""
    if speed <= other_speed:
        return 0.0
    speed_after_reacting = speed + max(accel, -_FSM_COMFORTABLE) * _REACTION_TIME
    if speed_after_reacting < other_speed:
        needed_gap = (speed - other_speed) ** 2 / (2 * abs(accel))
        return 1.0 if gap < needed_gap else 0.0
    lost_reacting = ((speed + speed_after_reacting) / 2 - other_speed) * _REACTION_TIME
    closing = speed_after_reacting - other_speed
    safe = lost_reacting + closing**2 / 2 / _FSM_COMFORTABLE
    unsafe = lost_reacting + closing**2 / 2 / _FSM_HARDEST
    return _risk(gap, safe, unsafe)


@compilable
def _stopping_gap(speed: float, other_speed: float, braking: float) -> float:
    """Return the gap in m that the ego needs to stop behind a leader that brakes hard."""
    own_distance = speed * _REACTION_TIME + speed**2 / (2 * braking)
    return own_distance - other_speed**2 / (2 * _FSM_OTHERS_BRAKING)


@compiled
def _risk(gap: float, safe: float, unsafe: float) -> float:
    """Return 0 from the safe gap upwards, 1 from the unsafe gap downwards, and a line between."""
    return min(max((gap - safe) / (unsafe - safe), 0.0), 1.0)
