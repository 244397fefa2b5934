"""What a controller knows of the scene: the observation, and the vehicles that it has just lost."""

import numpy as np

from controllers.safety.records import VEHICLE, describe
from highd_env.config import EnvConfig
from highd_env.interface.observation import TABLE_SHAPE, Observation, decode_into, decode_single
from highd_env.models.geometry import end_gap, side_gap
from highd_env.sim.layout import SLOT_COUNT
from highd_env.sim.sensors.sight import AHEAD, BEHIND
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled

_MEMORY, _MOST_REMEMBERED = 2.0, 8  # s, vehicles
_SAME = 2.0, 0.5  # m beyond touching, along and across, within which two vehicles are one
_MOST = 1 + SLOT_COUNT + _MOST_REMEMBERED

# The first `count` of `cars` are known, the ego first. The arrays after `markings` are scratch.
KNOWLEDGE = record(
    ("cars", VEHICLE, _MOST),
    ("markings", "f8", 6),
    ("before", VEHICLE, _MOST),
    ("table", "f8", TABLE_SHAPE),
    ("present", "u1", SLOT_COUNT),
    floats="road_width",
    ints="count",
)


@compiled
def look(known: Record, observation: Array, dt: float, remembers: bool) -> None:
    """Take in the next step's observation."""
    earlier, table = known.count * remembers, known.table
    for index in range(earlier):
        known.before[index] = known.cars[index]
    decode_into(observation, table, known.present)
    for marking in range(len(known.markings)):
        known.markings[marking] = table[-1, marking]
    known.road_width, known.count = table[-1, -1], 0
    for row in range(1 + SLOT_COUNT):
        if row == 0 or known.present[row - 1]:
            describe(known.cars[known.count], table[row], table[row, 6:])
            known.count += 1
    room = known.cars[: known.count + _MOST_REMEMBERED]
    known.count = _recall(known.before[:earlier], dt, room, known.count)


@compiled
def _recall(before: Array, dt: float, cars: Array, count: int) -> int:
    """Append the lost ones, at their last speed, to the first ``count``. Returns the new count."""
    for index in range(1, len(before)):
        if count == len(cars):
            break
        was, car = before[index], cars[count]
        car.lon = was.lon + (was.v_lon - (before[0].v_lon + cars[0].v_lon) / 2) * dt
        car.v_lon, car.lat, car.unseen = was.v_lon, was.lat, was.unseen + dt
        car.length, car.width = was.length, was.width
        car.a_lon = car.v_lat = car.a_lat = 0.0
        is_lost = car.unseen <= _MEMORY and -BEHIND < car.lon < AHEAD
        for other in cars[:count]:
            is_lost &= end_gap(car, other) >= _SAME[0] or side_gap(car, other) >= _SAME[1]
        count += is_lost
    return count


class Memory:
    """Decodes observations, and with on-board sensors adds the vehicles that were just lost."""

    def __init__(self, config: EnvConfig) -> None:
        self._dt, self._remembers = config.dt, config.sensors != "exact"
        self._known = np.zeros(1, KNOWLEDGE)

    def reset(self) -> None:
        self._known["count"] = 0

    def __call__(self, observation: Array) -> Observation:
        """Call it once for each step."""
        seen = decode_single(observation)
        if not self._remembers:
            return seen
        count = _look_first(self._known, np.array(observation, float), self._dt)
        rows = self._known["cars"][0, 1:count].copy()[:, None].view(float)
        return seen._replace(
            present=np.ones(len(rows), bool), vehicles=rows[:, :6], sizes=rows[:, 6:8]
        )


@compiled
def _look_first(known: Array, observation: Array, dt: float) -> int:
    look(known[0], observation, dt, True)
    return known[0].count
