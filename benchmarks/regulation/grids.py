"""JRC's cases: their parameters, how the other vehicles move, and how the references fare."""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.regulation import drivers
from benchmarks.regulation.drivers import CC, CC_CUT_IN, FSM, LENGTH, STEP, STEPS, WIDTH, G
from highd_env.support.arrays import Array

GRIDS = ("cut_in_low", "cut_in_high", "cut_out", "deceleration")
LANE = 3.5  # m
_RUN_UP = 0.15  # m/s sideways that a cut-in gains in each step
_NOTICED = 0.375  # m that a leader has moved out
_OBSTACLE_LENGTH = 5.0  # m: JRC places it as any other vehicle, but lets it collide as this


class Case(NamedTuple):
    """The fields have JRC's names, and are None where a grid has no such parameter."""

    grid: str
    ego_kmh: int
    other_kmh: int | None = None
    dx0_m: int | None = None
    dx0_f_m: int | None = None
    vy_mps: float | None = None
    decel_g: float | None = None

    @property
    def speed(self) -> float:
        return self.ego_kmh / 3.6


class Other(NamedTuple):
    """``states`` is (steps, 6), counted from where the ego starts."""

    states: Array
    length: float = LENGTH


class Reference(NamedTuple):
    """A reference driver's outcome, and its (steps,) speeds."""

    outcome: int
    speeds: Array


@functools.cache
def cases_of(grid: str) -> list[Case]:
    """In JRC's order, without the cut-outs in which the leader itself crashes."""
    if grid == "deceleration":
        pairs = product(range(1, 20), range(12, 130, 2))
        return [Case(grid, ego, decel_g=0.05 * step) for step, ego in pairs]
    if grid == "cut_out":
        triples = product(range(10, 140, 10), range(2, 150, 5), range(1, 30, 2))
        cases = (Case(grid, ego, dx0_f_m=gap, vy_mps=vy / 10) for ego, gap, vy in triples)
        return [case for case in cases if _leader_gets_clear(case)]
    low = range(20, 70, 10), range(10, 60, 10), range(1, 60)
    high = range(70, 140, 20), range(10, 130, 30), range(1, 120, 2)
    return [
        Case(grid, ego, other, gap, vy_mps=0.1 * vy)
        for ego, other, gap, vy in product(*(low if grid == "cut_in_low" else high), range(18))
        if other < ego
    ]


def others_in(case: Case, model: int = CC) -> list[Other]:
    """The last is the one that the ego must not hit. Gaps that depend on the model are its."""
    if case.other_kmh and case.dx0_m and case.vy_mps is not None:
        return [_cutting_in(case.speed, case.other_kmh / 3.6, case.dx0_m, case.vy_mps)]
    leader = _steady(drivers.starting_gap(model, case.speed) + LENGTH, case.speed, STEPS)
    if case.dx0_f_m and case.vy_mps:
        leader[:, 3] = np.minimum(case.vy_mps * STEP * np.arange(STEPS), LANE)
        leader[:, 4] = case.vy_mps * (leader[:, 3] < LANE)
        obstacle = _steady(leader[0, 0] + case.dx0_f_m + LENGTH, 0.0, STEPS)
        return [Other(leader), Other(obstacle, _OBSTACLE_LENGTH)]
    braking = (case.decel_g or 0) * G
    leader[:, 1] = np.maximum(case.speed - braking * STEP * np.arange(STEPS), 0)
    leader[:, 0], leader[:, 2] = (
        leader[0, 0] + travelled(leader[:, 1]),
        -braking * (leader[:, 1] > 0),
    )
    return [Other(leader)]


def travelled(speeds: Array) -> Array:
    return STEP * (np.cumsum(speeds) - speeds[0])


def reference(case: Case, model: int) -> Reference:
    """``model`` is ``CC`` or ``FSM``."""
    *leader, other = others_in(case, model)
    first = int(np.argmax(leader[0].states[:, 3] > _NOTICED)) if leader else 0
    model = CC_CUT_IN if case.other_kmh and model != FSM else model
    speeds = np.full(len(other.states), case.speed)
    return Reference(drivers.drive(model, *other, first, speeds), speeds)


def _steady(lon: float, speed: float, steps: int) -> Array:
    states = np.zeros((steps, 6))
    states[:, 0], states[:, 1] = lon + speed * STEP * np.arange(steps), speed
    return states


def _cutting_in(ego_speed: float, speed: float, gap: float, drift: float) -> Other:
    """It gains its ``drift`` in a run-up, at whose end it is a lane away and at the ``gap``."""
    run_up = math.ceil(drift / _RUN_UP)
    moving = math.floor(LANE / STEP / drift) + 1 if drift else 0
    states = _steady(gap + LENGTH + (ego_speed - speed) * run_up * STEP, speed, run_up + STEPS)
    states[:run_up, 4], states[:run_up, 5] = -_RUN_UP * np.arange(run_up), -_RUN_UP / STEP
    states[run_up : run_up + moving, 4] = -drift
    # Summed outwards from the run-up's end, since some outcomes hang on JRC's rounding errors.
    states[run_up + 1 :, 3] = np.cumsum(states[run_up:-1, 4])
    states[:run_up, 3] = -np.cumsum(states[:run_up, 4][::-1])[::-1]
    states[:, 3] = LANE + STEP * states[:, 3]
    return Other(states)


def _leader_gets_clear(case: Case) -> bool:
    leader, obstacle = others_in(case)
    alongside = abs(leader.states[:, 0] - obstacle.states[:, 0]) < (LENGTH + obstacle.length) / 2
    return not (alongside & (leader.states[:, 3] < WIDTH)).any()
