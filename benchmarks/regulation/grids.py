"""JRC's cases: their parameters, how the other vehicles move, and how the references fare."""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.regulation import drivers
from benchmarks.regulation.drivers import CC, CC_CUT_IN, FSM, LENGTH, STEP, STEPS, WIDTH, G
from highd_env.models.bodies import Motion
from highd_env.support.arrays import Array
from highd_env.support.records import Records

GRIDS = ("cut_in_low", "cut_in_high", "cut_out", "deceleration")
LANE_WIDTH = 3.5  # m
_KMH = 3.6  # km/h in 1 m/s
_RUN_UP_GAIN = 0.15  # m/s sideways that a cut-in gains in each step
_NOTICED_OFFSET = 0.375  # m that a leader has moved out when the driver sees what is beyond it
_OBSTACLE_LENGTH = 5.0  # m: JRC places it as any other vehicle, but lets it collide as this


class Case(NamedTuple):
    """A case's parameters. They have JRC's names, and are None where a grid lacks them."""

    grid: str
    ego_kmh: int
    other_kmh: int | None = None  # the speed of the car that cuts in
    dx0_m: int | None = None  # the gap at which it cuts in
    dx0_f_m: int | None = None  # the leader's gap to the standing car
    vy_mps: float | None = None  # the sideways speed of a cut-in or cut-out
    decel_g: float | None = None  # the leader's braking

    @property
    def speed(self) -> float:
        """Return the ego's first speed in m/s."""
        return self.ego_kmh / _KMH

    @property
    def is_cut_in(self) -> bool:
        return self.other_kmh is not None


class Other(NamedTuple):
    """A vehicle other than the ego."""

    path: Records[Motion]  # (steps,), from the ego's starting place
    length: float = LENGTH  # m


class Reference(NamedTuple):
    """A reference driver's drive through a case."""

    outcome: int  # CLEAR, CRASH or HIDDEN_CRASH
    speeds: Array  # (steps,) in m/s


@functools.cache
def cases_of(grid: str) -> list[Case]:
    """Return a grid's cases in JRC's order, without the cut-outs in which the leader crashes."""
    if grid == "cut_in_low":
        return _cut_ins(grid, egos=range(20, 70, 10), others=range(10, 60, 10), gaps=range(1, 60))
    if grid == "cut_in_high":
        gaps = range(1, 120, 2)
        return _cut_ins(grid, egos=range(70, 140, 20), others=range(10, 130, 30), gaps=gaps)
    if grid == "cut_out":
        triples = product(range(10, 140, 10), range(2, 150, 5), range(1, 30, 2))
        cases = [Case(grid, ego, dx0_f_m=gap, vy_mps=tenths / 10) for ego, gap, tenths in triples]
        return [case for case in cases if _leader_gets_clear(case)]
    pairs = product(range(1, 20), range(12, 130, 2))
    return [Case(grid, ego, decel_g=0.05 * twentieths) for twentieths, ego in pairs]


def others_in(case: Case, model: int = CC) -> list[Other]:
    """Return a case's other vehicles, of which the last is the one that the ego must not hit.

    A leader starts at the gap that ``model`` keeps.
    """
    sideways_speed = case.vy_mps or 0.0
    if case.other_kmh and case.dx0_m:
        return [_cutting_in(case.speed, case.other_kmh / _KMH, case.dx0_m, sideways_speed)]
    leader_lon = drivers.starting_gap(model, case.speed) + LENGTH
    if case.dx0_f_m:
        obstacle = _steady(leader_lon + case.dx0_f_m + LENGTH, 0.0, STEPS)
        leader = _cutting_out(leader_lon, case.speed, sideways_speed)
        return [leader, Other(obstacle, _OBSTACLE_LENGTH)]
    return [_braking(leader_lon, case.speed, (case.decel_g or 0.0) * G)]


def travelled(speeds: Array) -> Array:
    """Return (steps,) the distance in m by each step, summed as JRC does from (steps,) speeds."""
    return STEP * (np.cumsum(speeds) - speeds[0])


def reference(case: Case, model: int) -> Reference:
    """Return the drive of ``CC`` or ``FSM`` through a case."""
    others = others_in(case, model)
    target = others[-1]
    first_seen = 0
    if case.grid == "cut_out":
        leader = others[0]
        first_seen = int(np.argmax(leader.path["lat"] > _NOTICED_OFFSET))
    if case.is_cut_in and model != FSM:
        model = CC_CUT_IN
    speeds = np.full(len(target.path), case.speed)
    outcome = drivers.drive(model, target.path, target.length, first_seen, speeds)
    return Reference(outcome, speeds)


def _cut_ins(grid: str, egos: range, others: range, gaps: range) -> list[Case]:
    """Return the cut-ins of slower cars at these speeds in km/h and gaps in m."""
    cases = []
    for ego, other, gap, tenths in product(egos, others, gaps, range(18)):
        if other < ego:
            # Not tenths / 10, since some outcomes depend on JRC's rounding errors.
            cases.append(Case(grid, ego, other, gap, vy_mps=0.1 * tenths))
    return cases


def _steady(lon: float, speed: float, steps: int) -> Records[Motion]:
    """Return the path of a vehicle that holds its speed in the ego's lane."""
    path = Motion.zeros(steps)
    path["lon"] = lon + speed * STEP * np.arange(steps)
    path["v_lon"] = speed
    return path


def _braking(lon: float, speed: float, braking: float) -> Other:
    """Return a leader that brakes to a stop from the start."""
    path = Motion.zeros(STEPS)
    path["v_lon"] = np.maximum(speed - braking * STEP * np.arange(STEPS), 0)
    path["lon"] = lon + travelled(path["v_lon"])
    path["a_lon"] = np.where(path["v_lon"] > 0, -braking, 0.0)
    return Other(path)


def _cutting_out(lon: float, speed: float, sideways_speed: float) -> Other:
    """Return a leader that moves one lane to the left from the start."""
    path = _steady(lon, speed, STEPS)
    path["lat"] = np.minimum(sideways_speed * STEP * np.arange(STEPS), LANE_WIDTH)
    path["v_lat"] = np.where(path["lat"] < LANE_WIDTH, sideways_speed, 0.0)
    return Other(path)


def _cutting_in(ego_speed: float, speed: float, gap: float, sideways_speed: float) -> Other:
    """Return a car that cuts in from the left.

    It gains its sideways speed in a run-up, at whose end it is one lane away and ``gap`` m ahead.
    """
    run_up = math.ceil(sideways_speed / _RUN_UP_GAIN)  # steps
    first_lon = gap + LENGTH + (ego_speed - speed) * run_up * STEP
    path = _steady(first_lon, speed, run_up + STEPS)

    v_lat = path["v_lat"]
    v_lat[:run_up] = -_RUN_UP_GAIN * np.arange(run_up)
    path["a_lat"][:run_up] = -_RUN_UP_GAIN / STEP
    if sideways_speed > 0:
        crossing = math.floor(LANE_WIDTH / STEP / sideways_speed) + 1  # steps
        v_lat[run_up : run_up + crossing] = -sideways_speed

    # Summed outwards from the run-up's end, since some outcomes depend on JRC's rounding errors.
    before = -np.cumsum(v_lat[:run_up][::-1])[::-1]
    after = np.cumsum(v_lat[run_up:-1])
    path["lat"] = LANE_WIDTH + STEP * np.concatenate([before, [0.0], after])
    return Other(path)


def _leader_gets_clear(case: Case) -> bool:
    """Return whether the leader of a cut-out misses the standing car."""
    leader, obstacle = others_in(case)
    distance = abs(leader.path["lon"] - obstacle.path["lon"])
    is_alongside = distance < (LENGTH + obstacle.length) / 2
    is_in_lane = leader.path["lat"] < WIDTH
    return not (is_alongside & is_in_lane).any()
