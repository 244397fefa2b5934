"""The paper's two cases: from its printed states alone, or found in highD's recording 01."""

from typing import NamedTuple

import numpy as np

from highd_env.data.dataset import Dataset
from highd_env.data.highd_format import LOWER, axis_signs, corner_to_centre
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, STATE, Carriageway, Row, states_of
from highd_env.errors import InputError
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.scenarios import Road, Scenario, Vehicle
from highd_env.scenarios.paths import Path
from highd_env.support.arrays import Array
from highd_env.support.records import Records

DURATION = 14.0  # s
NAMES = ("EV", "TV1", "TV2")  # the ego vehicle and the two target vehicles
MARKINGS_Y = (21.00, 24.96, 28.80)  # m, of recording 01's lower carriageway, in image axes

# The columns of a state.
LON = STATE.index("lon")
V_LON = STATE.index("v_lon")
A_LON = STATE.index("a_lon")
LAT = STATE.index("lat")
V_LAT = STATE.index("v_lat")
A_LAT = STATE.index("a_lat")

# x, vx, ax, y, vy, ay, length and width as the paper prints them: highD's corners and axes.
PRINTED = {
    1: (
        (2.84, 34.8, 0.27, 25.65, -0.09, -0.01, 4.85, 2.02),
        (127.87, 32.74, 0.13, 21.52, -0.21, 0.2, 5.96, 2.32),
        (141.19, 23.04, 0.05, 25.42, 0.1, -0.03, 14.35, 2.5),
    ),
    2: (
        (181.5, 25.07, -0.29, 25.49, 0.09, -0.01, 4.14, 1.92),
        (151.54, 32.59, 0.28, 22.21, -0.27, 0.01, 4.75, 2.02),
        (201.31, 23.21, 0.17, 25.62, 0.17, -0.02, 9.2, 2.5),
    ),
}
# How far a recorded vehicle may be from a printed one.
_STATE_TOLERANCES = np.array([0.3, 0.1, 0.1, 0.1, 0.1, 0.1])  # in SI units, for each of STATE
_SIZE_TOLERANCE = 0.1  # m


class PaperCase(NamedTuple):
    """One of the paper's cases, ready to drive."""

    number: int
    scenario: Scenario  # whose ego and first two vehicles are NAMES
    start: float  # m: the EV's printed `lon`, which the results are shifted to
    description: str


def printed_vehicles(case: int) -> tuple[Array, Array]:
    """Return the (3, 6) states in the road frame and the (3, 2) sizes that the paper prints."""
    table = np.array(PRINTED[case])
    corners = table[:, : len(STATE)]
    sizes = table[:, len(STATE) :]
    centres = corners + [corner_to_centre(length, width) for length, width in sizes]
    states = centres * axis_signs(LOWER)
    states[:, LAT] += MARKINGS_Y[-1]
    return states, sizes


def printed_case(case: int) -> PaperCase:
    """Return a case in which the other vehicles keep their printed speed and their lane."""
    states, sizes = printed_vehicles(case)
    road = _road(MARKINGS_Y[-1] - np.array(MARKINGS_Y[::-1]))
    states[FIRST_OTHER:, [A_LON, V_LAT, A_LAT]] = 0.0
    vehicles = []
    for state, size in zip(states, sizes, strict=True):
        two_frames = np.tile(state, (2, 1))
        two_frames[1, LON] += state[V_LON] * FRAME_TIME
        vehicles.append(_along(two_frames, 0, *size))
    scenario = Scenario(road, vehicles[EGO], vehicles[FIRST_OTHER:], DURATION)
    description = "the printed states at constant speed (synthetic)"
    return PaperCase(case, scenario, states[EGO, LON], description)


def recorded_case(case: int, dataset: Dataset) -> PaperCase:
    """Return a case from the frame that has all three printed vehicles, with the other traffic."""
    states, sizes = printed_vehicles(case)
    for _, road in dataset.carriageways:
        found = _find(road, states, sizes)
        if found is not None:
            frame, tracks = found
            ego, *others = _vehicles_from(road, frame, tracks)
            scenario = Scenario(_road(road.markings), ego, others, DURATION)
            description = f"{dataset.label}, from frame {frame}"
            return PaperCase(case, scenario, states[EGO, LON], description)
    raise InputError(
        f"data: recording 01 of {dataset.label} has no frame with the vehicles of Case {case}; "
        "it must be highD's own recording 01"
    )


def _vehicles_from(road: Carriageway, frame: int, named_tracks: list[int]) -> list[Path]:
    """Return the vehicles that are there during a case from ``frame``, the named ones first."""
    other_tracks = [track for track in range(len(road.tracks)) if track not in named_tracks]
    vehicles = []
    for track in named_tracks + other_tracks:
        vehicle = road.vehicle(track)
        delay = vehicle.first_frame - frame  # frames; negative if it was there before
        if len(vehicle.states) > 1 and -len(vehicle.states) < delay < DURATION * FRAME_RATE:
            vehicles.append(_along(vehicle.states, delay, vehicle.length, vehicle.width))
    return vehicles


def _along(states: Array, delay: int, length: float, width: float) -> Path:
    """Return a vehicle with these (frames, 6) states from the frame ``delay``. It drives on."""
    times = (delay + np.arange(len(states))) * FRAME_TIME
    return Vehicle.along(times, states[:, :LAT], states[:, LAT:], length, width)


def _road(markings: Array) -> Road:
    return Road(lanes=len(markings) - 1, lane_width=np.diff(markings).tolist())


def _find(road: Carriageway, states: Array, sizes: Array) -> tuple[int, list[int]] | None:
    """Return the frame at which a road has the printed vehicles, and their tracks, or None."""
    # The road frame has its own origin, so the EV's `lon` says nothing, and fixes the others'.
    for ego_row in _matching(road, road.rows, states[EGO], sizes[EGO], any_lon=True):
        frame = int(np.searchsorted(road.frame_start, ego_row, side="right")) - 1
        rows = road.frame(frame)
        shifted = states.copy()
        shifted[:, LON] += road.rows["lon"][ego_row] - states[EGO, LON]
        matches = [_matching(road, rows, *printed) for printed in zip(shifted, sizes, strict=True)]
        if all(len(found) > 0 for found in matches):
            return frame, [int(rows["track"][found[0]]) for found in matches]
    return None


def _matching(
    road: Carriageway, rows: Records[Row], state: Array, size: Array, *, any_lon: bool = False
) -> Array:
    """Return the indices of the ``rows`` that fit a vehicle's state and size, the best first."""
    errors = np.abs(states_of(rows) - state)
    if any_lon:
        errors[:, LON] = 0.0
    tracks = road.tracks[rows["track"]]
    size_errors = np.abs(np.column_stack([tracks["length"], tracks["width"]]) - size)
    fits = (errors < _STATE_TOLERANCES).all(axis=1) & (size_errors < _SIZE_TOLERANCE).all(axis=1)
    best_first = np.argsort(errors[fits].sum(axis=1), kind="stable")
    return np.flatnonzero(fits)[best_first]
