"""The paper's two cases: from its printed states alone, or found in highD's recording 01."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from highd_env.data.dataset import Dataset
from highd_env.data.highd_format import LOWER, axis_signs, corner_to_centre
from highd_env.data.recording import (
    ELIGIBLE,
    FRAME_RATE,
    SYNTHETIC_LOCATION,
    TOO_SHORT,
    Carriageway,
    Recording,
    Vehicle,
    states_of,
)
from highd_env.errors import InputError
from highd_env.support.arrays import Array

DURATION = 14.0  # s
NAMES = ("EV", "TV1", "TV2")
MARKINGS_Y = (21.00, 24.96, 28.80)  # of recording 01's lower carriageway, in image axes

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
_STEADY = np.array([1, 1, 0, 1, 0, 0])
_TOLERANCES = np.array([0.3, 0.1, 0.1, 0.1, 0.1, 0.1])


class PaperCase(NamedTuple):
    """A one-episode data set whose vehicles 1, 2 and 3 are ``NAMES``.

    ``start`` is the EV's printed ``lon``, which the results are shifted to.
    """

    number: int
    dataset: Dataset
    start: float
    description: str


def printed_vehicles(case: int) -> tuple[Array, Array]:
    """(3, 6) states in the road frame, and (3, 2) sizes."""
    table = np.array(PRINTED[case])
    centres = table[:, :6] + [corner_to_centre(*size) for size in table[:, 6:]]
    return centres * axis_signs(LOWER) + [0, 0, 0, MARKINGS_Y[-1], 0, 0], table[:, 6:]


def printed_case(case: int) -> PaperCase:
    """The other vehicles keep their speed and their lane."""
    states, sizes = printed_vehicles(case)
    states[1:] *= _STEADY
    vehicles = [
        Vehicle(index + 1, 1, size[0], size[1], size[0] > 7, _continued(state[None]))
        for index, (state, size) in enumerate(zip(states, sizes, strict=True))
    ]
    markings = MARKINGS_Y[-1] - np.array(MARKINGS_Y[::-1])
    return _case(case, markings, vehicles, "the printed states at constant speed (synthetic)")


def recorded_case(case: int, dataset: Dataset) -> PaperCase:
    """The frame at which all three printed vehicles are there, with the traffic around them."""
    states, sizes = printed_vehicles(case)
    for _, road in dataset.carriageways:
        if found := _find(road, states, sizes):
            frame, tracks = found
            break
    else:
        raise InputError(
            f"data: recording 01 of {dataset.label} has no frame with the vehicles of Case {case}; "
            "it must be highD's own recording 01"
        )
    vehicles: list[Vehicle] = []
    for index in [*tracks, *(i for i in range(len(road.tracks)) if i not in tracks)]:
        vehicle = road.vehicle(index)
        delay = vehicle.first_frame - frame
        if -len(vehicle.states) < delay < DURATION * FRAME_RATE:
            # Vehicles drive on past the end of the section, as the ego does.
            path = _continued(vehicle.states[max(-delay, 0) :])
            number, first = len(vehicles) + 1, max(delay, 0) + 1
            vehicles.append(vehicle._replace(id=number, first_frame=first, states=path))
    return _case(case, road.markings, vehicles, f"{dataset.label}, from frame {frame}")


def _find(road: Carriageway, states: Array, sizes: Array) -> tuple[int, list[int]] | None:
    def matching(rows: Array, vehicle: int, shift: float | None) -> Array:
        errors = np.abs(states_of(rows) - states[vehicle] - [shift or 0, 0, 0, 0, 0, 0])
        errors[:, 0] *= shift is not None  # the road frame has its own origin
        tracks = road.tracks[rows["track"]]
        size_errors = np.abs(np.column_stack([tracks["length"], tracks["width"]]) - sizes[vehicle])
        fits = (errors < _TOLERANCES).all(axis=1) & (size_errors < 0.1).all(axis=1)
        return np.flatnonzero(fits)[np.argsort(errors[fits].sum(axis=1), kind="stable")]

    for row in matching(road.rows, 0, None):
        frame = int(np.searchsorted(road.frame_start, row, side="right")) - 1
        rows, shift = road.frame(frame), road.rows["lon"][row] - states[0, 0]
        hits = [matching(rows, vehicle, shift) for vehicle in range(len(NAMES))]
        if all(len(hit) for hit in hits):
            return frame, [int(rows["track"][hit[0]]) for hit in hits]
    return None


def _continued(states: Array) -> Array:
    """A track that is at least as long as the case, continued at its last speed."""
    missing = max(round(DURATION * FRAME_RATE) + 1 - len(states), 0)
    rest = np.tile(states[-1] * _STEADY, (missing, 1))
    rest[:, 0] += states[-1, 1] * np.arange(1, missing + 1) / FRAME_RATE
    return np.vstack([states, rest])


def _case(case: int, markings: Array, vehicles: list[Vehicle], description: str) -> PaperCase:
    road = Carriageway.from_vehicles(markings, vehicles)
    # The EV's made-up track only supplies the start and the length of the episode.
    road.tracks["status"] = np.where(road.tracks["id"] == 1, ELIGIBLE, TOO_SHORT)
    road = replace(road, end=math.inf)
    dataset = Dataset([Recording(1, SYNTHETIC_LOCATION, math.inf, (road,))])
    return PaperCase(case, dataset, printed_vehicles(case)[0][0, 0], description)
