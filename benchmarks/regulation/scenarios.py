"""The regulation's cases as scenarios, in which every vehicle follows JRC's path.

They are made as they are needed, since all of them would take gigabytes.
"""

import functools
from collections.abc import Iterable

import numpy as np

from benchmarks.regulation.drivers import CC, CLEAR, FSM, LENGTH, STEP, WIDTH
from benchmarks.regulation.grids import (
    GRIDS,
    LANE_WIDTH,
    Case,
    Reference,
    cases_of,
    others_in,
    reference,
    travelled,
)
from highd_env.data.dataset import episode_name, numbers_in
from highd_env.data.recording import FRAME_TIME, states_of
from highd_env.errors import InputError
from highd_env.models.bodies import Motion
from highd_env.scenarios import Road, Scenario, Vehicle
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.scenarios.paths import Path
from highd_env.support.records import Records

NAME = "r157"  # for the flag --scenarios
_LABEL = "UN Regulation 157's scenarios"
_ROAD = Road(lanes=2, lane_width=LANE_WIDTH)
_KEPT_CASES = 4096  # whose references' drives stay in memory, at about 6 kB each


def episode_id_of(grid: str, index: int) -> str:
    """Return a case's id. Its two numbers are those of its grid and of itself, from 1."""
    return episode_name(GRIDS.index(grid) + 1, index + 1)


def case_of(episode_id: str) -> Case:
    grid_number, case_number = numbers_in(episode_id)
    if not 1 <= grid_number <= len(GRIDS):
        raise InputError(f"unknown episode {episode_id!r}: the grids are 01 to {len(GRIDS):02d}")
    grid = GRIDS[grid_number - 1]
    cases = cases_of(grid)
    if not 1 <= case_number <= len(cases):
        raise InputError(f"unknown episode {episode_id!r}: {grid} has cases 1 to {len(cases)}")
    return cases[case_number - 1]


@functools.lru_cache(_KEPT_CASES)
def references_in(episode_id: str) -> dict[int, Reference]:
    """Return the drives of ``CC`` and ``FSM`` through a case, in JRC's steps."""
    case = case_of(episode_id)
    return {model: reference(case, model) for model in (CC, FSM)}


def stage(episode_ids: Iterable[str]) -> ScenarioSet:
    """Return the cases as agents drive them, which is from CC's gap."""
    scenarios = {}
    for episode_id in sorted(set(episode_ids)):
        scenarios[numbers_in(episode_id)] = _scenario(episode_id, _yardstick(episode_id), gap_of=CC)
    return ScenarioSet(scenarios, _LABEL)


def stage_reference(episode_id: str, model: int) -> ScenarioSet:
    """Return one case with ``CC`` or ``FSM`` as its recorded driver, from that model's gap."""
    return ScenarioSet({numbers_in(episode_id): _scenario(episode_id, model, gap_of=model)}, _LABEL)


def _yardstick(episode_id: str) -> int:
    """Return the reference that an agent's progress is measured against.

    That is CC, unless FSM alone gets clear in a cut-in, where both start as the agent does.
    """
    references = references_in(episode_id)
    is_only_fsm_clear = references[FSM].outcome == CLEAR and references[CC].outcome != CLEAR
    return FSM if is_only_fsm_clear and case_of(episode_id).is_cut_in else CC


def _scenario(episode_id: str, driver: int, gap_of: int) -> Scenario:
    """Return a case in which the ego's path is the drive of the reference ``driver``."""
    speeds = references_in(episode_id)[driver].speeds
    ego = Motion.zeros(len(speeds))
    ego["lon"] = travelled(speeds)
    ego["v_lon"] = speeds
    ego["a_lon"][1:] = np.diff(speeds) / STEP
    others = [_along(other.path, other.length) for other in others_in(case_of(episode_id), gap_of)]
    last_frame = np.arange(0, STEP * (len(speeds) - 1), FRAME_TIME)[-1]  # before JRC's last step
    return Scenario(_ROAD, _along(ego, LENGTH), others, duration=last_frame)


def _along(path: Records[Motion], length: float) -> Path:
    """Return a vehicle on a path in JRC's steps, whose ``lat`` counts from the ego's lane."""
    lon, lat = np.hsplit(states_of(path), 2)
    lat[:, 0] += LANE_WIDTH / 2
    return Vehicle.along(STEP * np.arange(len(path)), lon, lat, length, WIDTH)
