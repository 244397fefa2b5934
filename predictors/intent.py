"""Whether a driver who still keeps its lane is about to overtake."""

import math

from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled
from predictors.model import ACCEL, LON, POSITION, SPEED
from predictors.modes import DISTANCE, LEFT, OWN, VELOCITY, mode_of

LEAD_TIME = 3.0  # s within which an intent becomes a lane change
_RANGE = 300.0  # m
_SLACK = 10.0  # m added to a gap, since in a queue short gaps close all the time
_MOST_PRESSURE = 0.2  # 1/s; recordings have too few drivers who wait longer
_PEDAL_TIME = 3.0  # s
_MERGING_TIME = 3.0  # s over which a gap in the left lane is judged


@compiled
def intent_of(model: Record, filters: Array, own: Record) -> float:
    """The chance that it wants to, from what it would gain, times the chance that it has room."""
    if not model.intent_gain or math.isnan(own.centres[LEFT]):
        return 0.0
    here = there = 0.0
    nearest = math.inf
    # One who is braking has chosen to wait.
    speed = own.measured[LON, SPEED] + _PEDAL_TIME * own.measured[LON, ACCEL]
    for other in filters:
        ahead = other.measured[LON, POSITION] - own.measured[LON, POSITION]
        gap = max(abs(ahead) - (other.length + own.length) / 2, 0.0)
        closing = (speed - other.measured[LON, SPEED]) * math.copysign(1, ahead)
        pressure = min(closing / (gap + _SLACK), _MOST_PRESSURE) * (ahead > 0)
        if gap > _RANGE:
            continue
        if other.lane == own.lane:
            here = max(here, pressure)
        elif other.lane == own.lane + 1:
            there = max(there, pressure)
            nearest = min(nearest, max(gap - _MERGING_TIME * max(closing, 0.0), 0.0))
    ease = model.intent_ease
    odds = model.intent_odds * ((here + ease) / (there + ease)) ** model.intent_gain
    return odds / (1 + odds) / (1 + model.intent_caution * math.exp(-nearest / model.intent_room))


@compiled
def lean_left(chances: Array, share: float) -> None:
    """Move a ``share`` of the ``chances`` (6,) of keeping the lane to a change to the left."""
    for kind in (VELOCITY, DISTANCE):
        moved = share * chances[mode_of(kind, OWN)]
        chances[mode_of(kind, OWN)] -= moved
        chances[mode_of(VELOCITY, LEFT)] += moved
