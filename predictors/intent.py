"""Whether a driver who still keeps its lane is about to leave it.

A lane's pressure is the largest closing speed over gap of the vehicles ahead in it (1/s).
"""

import math

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.modes import DISTANCE, LEFT, OWN, RIGHT, VELOCITY, mode_of
from predictors.records import ACCEL, LON, POSITION, SPEED, Filter, Model

LEAD_TIME = 3.0  # s within which an intent becomes a lane change
_RANGE = 300.0  # m beyond which a vehicle does not matter
_QUEUE_GAP = 10.0  # m added to a gap, since in a queue short gaps close all the time
_MOST_PRESSURE = 0.2  # 1/s; recordings have too few drivers who wait longer
_PEDAL_TIME = 3.0  # s of its present acceleration that count towards a driver's speed
_MERGING_TIME = 3.0  # s over which a gap in the left lane is judged

# A driver who is about to hit its leader may take any lane that has less pressure.
_FORCING_PRESSURE = 0.08  # 1/s less, from which the chance rises
_FORCED_CHANCE = 0.3  # for each side, where `_MOST_PRESSURE` would be escaped altogether


@compiled
def find_intents(model: Model, filters: Records[Filter], own: Filter) -> None:
    """Set a driver's ``intents``: it may want to overtake, and it may have to get out."""
    own.intents[LEFT] = 0.0
    own.intents[RIGHT] = 0.0
    if model.intent_gain == 0:
        return
    # One who is braking has chosen to wait.
    speed = own.measured[LON, SPEED] + _PEDAL_TIME * own.measured[LON, ACCEL]
    own_pressure, _ = _survey(filters, own, speed, own.lane)
    if not math.isnan(own.centres[LEFT]):
        pressure, gap = _survey(filters, own, speed, own.lane + 1)
        overtaking = _overtaking_chance(model, own_pressure, pressure, gap)
        own.intents[LEFT] = max(overtaking, _forced_chance(own_pressure, pressure))
    if not math.isnan(own.centres[RIGHT]) and own_pressure > _FORCING_PRESSURE:
        pressure, _ = _survey(filters, own, speed, own.lane - 1)
        own.intents[RIGHT] = _forced_chance(own_pressure, pressure) * (1 - own.intents[LEFT])


@compiled
def _survey(filters: Records[Filter], own: Filter, speed: float, lane: int) -> tuple[float, float]:
    """Return a lane's pressure on a driver at ``speed``, and the least gap (m) while it merges."""
    pressure = 0.0
    least_gap = math.inf
    for other in filters:
        if other.lane != lane:
            continue
        ahead = other.measured[LON, POSITION] - own.measured[LON, POSITION]
        gap = max(abs(ahead) - (other.length + own.length) / 2, 0.0)
        if gap > _RANGE:
            continue
        closing = (speed - other.measured[LON, SPEED]) * math.copysign(1, ahead)
        if ahead > 0:
            pressure = max(pressure, min(closing / (gap + _QUEUE_GAP), _MOST_PRESSURE))
        least_gap = min(least_gap, max(gap - _MERGING_TIME * max(closing, 0.0), 0.0))
    return pressure, least_gap


@compiled
def _overtaking_chance(model: Model, own_pressure: float, pressure: float, gap: float) -> float:
    """Return the chance that a driver wants the left lane, times the chance that it has room."""
    advantage = (own_pressure + model.intent_ease) / (pressure + model.intent_ease)
    odds = model.intent_odds * advantage**model.intent_gain
    odds_of_waiting = model.intent_caution * math.exp(-gap / model.intent_room)
    return odds / (1 + odds) / (1 + odds_of_waiting)


@compiled
def _forced_chance(own_pressure: float, pressure: float) -> float:
    """Return the chance that a driver flees to a lane with this ``pressure``, room or no room."""
    relief = max(own_pressure - pressure - _FORCING_PRESSURE, 0.0)
    return _FORCED_CHANCE * relief / (_MOST_PRESSURE - _FORCING_PRESSURE)


@compiled
def lean(chances: Array, intents: Array, share: float) -> None:
    """Move ``chances`` (6,) from keeping the lane to changing it, by a ``share`` of the intents."""
    for kind in (VELOCITY, DISTANCE):
        keeping = chances[mode_of(kind, OWN)]
        for lane in (LEFT, RIGHT):
            moved = share * intents[lane] * keeping
            chances[mode_of(kind, OWN)] -= moved
            chances[mode_of(VELOCITY, lane)] += moved
