"""What a controller knows of the scene: the observation, and the vehicles that it has just lost."""

from typing import Annotated

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.lane_ends import settle_lane_end
from highd_env.config import EnvConfig
from highd_env.interface.observation import (
    Decoded,
    Observation,
    decode_into,
    decode_single,
    describe,
)
from highd_env.models.bodies import EGO, FIRST_OTHER, Body
from highd_env.models.geometry import end_gap, side_gap
from highd_env.sim.layout import MOST_SLOTS
from highd_env.sim.sensors.sight import AHEAD, BEHIND
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Record, Records

_MOST_REMEMBERED = 8  # vehicles
_MOST_KNOWN = FIRST_OTHER + MOST_SLOTS + _MOST_REMEMBERED

# A remembered vehicle that is within both of these gaps of another one is the same vehicle.
_SAME_END_GAP = 2.0  # m
_SAME_SIDE_GAP = 0.5  # m


class Knowledge(Record):
    """One ego's picture of the scene."""

    cars: Annotated[Records[Body], _MOST_KNOWN]  # the ego, those in view, and the remembered
    unseen: Annotated[Floats, _MOST_KNOWN]  # s for which each has been out of view
    count: int  # how many of `cars` are in use
    markings: Annotated[Floats, 6]  # m, as in an observation

    # The rest is scratch.
    cars_before: Annotated[Records[Body], _MOST_KNOWN]  # `cars` of the step before
    unseen_before: Annotated[Floats, _MOST_KNOWN]  # `unseen` of the step before
    decoded: Decoded


class Memory:
    """Decodes observations, and with on-board sensors adds the vehicles that were just lost."""

    def __init__(self, config: EnvConfig) -> None:
        self._dt = config.dt
        self._remembers = config.sensors != "exact"
        self._knowledge = Knowledge.zeros(1)

    def reset(self) -> None:
        """Forget all vehicles."""
        self._knowledge[0].count = 0

    def __call__(self, observation: Array) -> Observation:
        """Return the decoded observation, with the remembered vehicles. Call it once a step."""
        seen = decode_single(observation)
        if not self._remembers:
            return seen
        count = _remember(self._knowledge, seen, self._dt)
        others = self._knowledge["cars"][0, FIRST_OTHER:count].copy()
        rows = others[:, None].view(float)  # a body is six numbers of state and two of size
        return seen._replace(
            present=np.ones(len(rows), bool), vehicles=rows[:, :6], sizes=rows[:, 6:]
        )


@compiled
def _remember(knowledge: Records[Knowledge], seen: Observation, dt: float) -> int:
    """Update an array of one ``Knowledge``, and return how many vehicles it then has."""
    known = knowledge[0]
    _take_in(known, seen, dt, True)
    return known.count


@compiled
def look(known: Knowledge, observation: Array, dt: float, remembers: bool) -> None:
    """Decode the next step's observation (size,), and take it in."""
    seen = decode_into(known.decoded, observation)
    _take_in(known, seen, dt, remembers)


@compiled
def _take_in(known: Knowledge, seen: Observation, dt: float, remembers: bool) -> None:
    """Replace what is known by what is ``seen``, ``dt`` seconds after the last time."""
    count_before = known.count if remembers else 0
    for index in range(count_before):
        known.cars_before[index] = known.cars[index]
        known.unseen_before[index] = known.unseen[index]

    for index in range(len(known.markings)):
        known.markings[index] = seen.markings[index]
    describe(known.cars[EGO], seen.ego, seen.ego_size)
    count = FIRST_OTHER
    for slot in range(len(seen.present)):
        if seen.present[slot]:
            describe(known.cars[count], seen.vehicles[slot], seen.sizes[slot])
            if remembers:
                settle_lane_end(known.cars[count], known.markings)
            known.unseen[count] = 0.0
            count += 1
    known.count = count
    _recall(known, count_before, dt)


@compiled
def _recall(known: Knowledge, count_before: int, dt: float) -> None:
    """Append the vehicles of the step before that are no longer in view, at their last speed."""
    ego_speed = (known.cars_before[EGO].v_lon + known.cars[EGO].v_lon) / 2
    most = known.count + _MOST_REMEMBERED
    for index in range(FIRST_OTHER, count_before):
        if known.count == most:
            break
        known.cars[known.count] = known.cars_before[index]
        car = known.cars[known.count]
        car.lon += (car.v_lon - ego_speed) * dt
        car.a_lon = car.v_lat = car.a_lat = 0.0
        unseen = known.unseen_before[index] + dt
        is_in_range = -BEHIND < car.lon < AHEAD
        if unseen <= assumed.MEMORY_TIME and is_in_range and not _is_known(known, car):
            known.unseen[known.count] = unseen
            known.count += 1


@compiled
def _is_known(known: Knowledge, car: Body) -> bool:
    for index in range(known.count):
        other = known.cars[index]
        if end_gap(car, other) < _SAME_END_GAP and side_gap(car, other) < _SAME_SIDE_GAP:
            return True
    return False
