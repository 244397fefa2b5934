"""The cases as recordings, so that the kernel replays them as it does any other traffic.

They are made as they are needed, since all of them would take gigabytes.
"""

import functools
from collections import defaultdict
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
from benchmarks.support.endless_road import endless_road, synthetic_recording
from highd_env.data.dataset import Dataset, episode_name
from highd_env.data.recording import FRAME_TIME, Carriageway, Vehicle, states_of
from highd_env.models.bodies import Motion
from highd_env.support.records import Records

_MARKINGS = LANE_WIDTH * np.arange(3)  # m: two lanes
_KEPT_CASES = 4096  # whose references' drives stay in memory, at about 6 kB each


def episode_id_of(grid: str, index: int) -> str:
    """Return a case's id. A grid is a recording, and each of its cases a vehicle."""
    return episode_name(GRIDS.index(grid) + 1, index + 1)


def case_of(episode_id: str) -> Case:
    grid_number, case_number = _numbers_in(episode_id)
    return cases_of(GRIDS[grid_number - 1])[case_number - 1]


@functools.lru_cache(_KEPT_CASES)
def references_in(episode_id: str) -> dict[int, Reference]:
    """Return the drives of ``CC`` and ``FSM`` through a case, in JRC's steps."""
    case = case_of(episode_id)
    return {model: reference(case, model) for model in (CC, FSM)}


def stage(episode_ids: Iterable[str]) -> Dataset:
    """Return the cases as agents drive them, which is from CC's gap."""
    roads = defaultdict(list)
    for episode_id in sorted(set(episode_ids)):
        grid_number, _ = _numbers_in(episode_id)
        roads[grid_number].append(_road(episode_id, driver=_yardstick(episode_id), gap_of=CC))
    return Dataset([synthetic_recording(own, number) for number, own in roads.items()])


def stage_reference(episode_id: str, model: int) -> Dataset:
    """Return one case with ``CC`` or ``FSM`` as its recorded driver, from that model's gap."""
    grid_number, _ = _numbers_in(episode_id)
    road = _road(episode_id, driver=model, gap_of=model)
    return Dataset([synthetic_recording([road], grid_number)])


def _numbers_in(episode_id: str) -> tuple[int, int]:
    """Return the numbers of the grid and of the case, which count from 1."""
    grid_number, case_number = episode_id.split(":")
    return int(grid_number), int(case_number)


def _yardstick(episode_id: str) -> int:
    """Return the reference that an agent's progress is measured against.

    That is CC, unless FSM alone gets clear in a cut-in, where both start as the agent does.
    """
    references = references_in(episode_id)
    is_only_fsm_clear = references[FSM].outcome == CLEAR and references[CC].outcome != CLEAR
    return FSM if is_only_fsm_clear and case_of(episode_id).is_cut_in else CC


def _road(episode_id: str, driver: int, gap_of: int) -> Carriageway:
    """Return a case's road, with the reference ``driver`` recorded in the ego's place."""
    speeds = references_in(episode_id)[driver].speeds
    ego = Motion.zeros(len(speeds))
    ego["lon"] = travelled(speeds)
    ego["v_lon"] = speeds
    ego["a_lon"][1:] = np.diff(speeds) / STEP

    _, ego_id = _numbers_in(episode_id)
    vehicles = [_vehicle(ego_id, ego, LENGTH)]
    for other in others_in(case_of(episode_id), gap_of):
        vehicles.append(_vehicle(ego_id + len(vehicles), other.path, other.length))
    return endless_road(_MARKINGS, vehicles, ego_id)


def _vehicle(vehicle_id: int, path: Records[Motion], length: float) -> Vehicle:
    """Return a track at our frame rate and in the road frame, from a path in JRC's steps."""
    step_times = STEP * np.arange(len(path))
    frame_times = np.arange(0, step_times[-1], FRAME_TIME)
    frames = Motion.zeros(len(frame_times))
    for name in Motion.names():
        frames[name] = np.interp(frame_times, step_times, path[name])
    frames["lat"] += LANE_WIDTH / 2
    return Vehicle(
        id=vehicle_id,
        first_frame=1,
        length=length,
        width=WIDTH,
        truck=False,
        states=states_of(frames),
    )
