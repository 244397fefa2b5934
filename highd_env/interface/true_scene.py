"""The true state of a scene, for rewards and observations of the user's own."""

from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_TIME, STATE
from highd_env.sim.simulator import Simulator
from highd_env.sim.traffic.open_road import PARKED
from highd_env.support.arrays import Array


class TrueScene(NamedTuple):
    """Every vehicle on the ego's carriageway, the ego first, in SI units and without noise.

    Attributes:
        ids: (vehicles,) those of the recording. A staged vehicle that was never recorded has -1.
        states: (vehicles, 6) lon p, v, a and lat p, v, a of the centres. ``lon`` counts along the
            recorded section, and ``lat`` from the road's right edge.
        sizes: (vehicles, 2) lengths and widths.
        markings: (lanes + 1,) lateral positions, right to left.
        speed_limit: Infinite where there is none.
        section_end: The ``lon`` at which the recorded section ends.
        desired_speed: The ego's.
        time: Since the reset.
    """

    ids: Array
    states: Array
    sizes: Array
    markings: Array
    speed_limit: float
    section_end: float
    desired_speed: float
    time: float


def read_scene(simulator: Simulator, index: int) -> TrueScene:
    env = simulator.envs[index]
    recording, road = simulator.dataset.carriageways[env["road"]]
    cars = simulator.cars[index, : env["count"]]
    present = cars["lon"] > PARKED / 2
    tracks = cars["track"][present]
    return TrueScene(
        ids=np.where(tracks < 0, -1, road.tracks["id"][np.maximum(tracks, 0)]),
        states=np.column_stack([cars[name] for name in STATE])[present],
        sizes=np.column_stack([cars["length"], cars["width"]])[present],
        markings=np.array(road.markings, float),
        speed_limit=float(recording.speed_limit),
        section_end=float(road.end),
        desired_speed=float(env["desired_speed"]),
        time=float(env["frame"] - env["first_frame"]) * FRAME_TIME,
    )
