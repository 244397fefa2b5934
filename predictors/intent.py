"""Whether a driver who still keeps its lane is about to overtake.

A lane's pressure is the largest closing speed over gap of the vehicles ahead in it (1/s).
"""

import math

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.modes import DISTANCE, LEFT, OWN, VELOCITY, mode_of
from predictors.records import ACCEL, LON, POSITION, SPEED, Filter, Model

LEAD_TIME = 3.0  # s within which an intent becomes a lane change
_RANGE = 300.0  # m beyond which a vehicle does not matter
_QUEUE_GAP = 10.0  # m added to a gap, since in a queue short gaps close all the time
_MOST_PRESSURE = 0.2  # 1/s; recordings have too few drivers who wait longer
_PEDAL_TIME = 3.0  # s of its present acceleration that count towards a driver's speed
_MERGING_TIME = 3.0  # s over which a gap in the left lane is judged


@compiled
def intent_of(model: Model, filters: Records[Filter], own: Filter) -> float:
    """Return the chance that a driver wants to overtake, times the chance that it has room."""
    if model.intent_gain == 0 or math.isnan(own.centres[LEFT]):
        return 0.0
    # One who is braking has chosen to wait.
    speed = own.measured[LON, SPEED] + _PEDAL_TIME * own.measured[LON, ACCEL]
    own_pressure = 0.0
    left_pressure = 0.0
    left_gap = math.inf
    for other in filters:
        ahead = other.measured[LON, POSITION] - own.measured[LON, POSITION]
        gap = max(abs(ahead) - (other.length + own.length) / 2, 0.0)
        if gap > _RANGE:
            continue
        closing = (speed - other.measured[LON, SPEED]) * math.copysign(1, ahead)
        pressure = min(closing / (gap + _QUEUE_GAP), _MOST_PRESSURE) if ahead > 0 else 0.0
        if other.lane == own.lane:
            own_pressure = max(own_pressure, pressure)
        elif other.lane == own.lane + 1:
            left_pressure = max(left_pressure, pressure)
            least_gap = max(gap - _MERGING_TIME * max(closing, 0.0), 0.0)
            left_gap = min(left_gap, least_gap)

    advantage = (own_pressure + model.intent_ease) / (left_pressure + model.intent_ease)
    odds = model.intent_odds * advantage**model.intent_gain
    odds_of_waiting = model.intent_caution * math.exp(-left_gap / model.intent_room)
    return odds / (1 + odds) / (1 + odds_of_waiting)


@compiled
def lean_left(chances: Array, share: float) -> None:
    """Move a ``share`` of the ``chances`` (6,) of keeping the lane to a change to the left."""
    for kind in (VELOCITY, DISTANCE):
        moved = share * chances[mode_of(kind, OWN)]
        chances[mode_of(kind, OWN)] -= moved
        chances[mode_of(VELOCITY, LEFT)] += moved
