"""The true state of a scene, for rewards and observations of the user's own."""

from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_TIME, states_of
from highd_env.models.bodies import EGO
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array


class TrueScene(NamedTuple):
    """Every vehicle on the ego's carriageway, the ego first, in SI units and without noise.

    Attributes:
        ids: (vehicles,) those of the recording. The vehicles that an event adds count down from -1.
            In a scenario the ego is 0, and its vehicles count from 1 in their order.
        states: (vehicles, 6) lon p, v, a and lat p, v, a of the centres. ``lon`` counts along the
            recorded section, and ``lat`` from the road's right edge.
        sizes: (vehicles, 2) lengths and widths.
        markings: (lanes + 1,) lateral positions, right to left, of the lanes where the ego is.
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


def read_scene(view: EpisodeView) -> TrueScene:
    """Return a copy of an episode's true state."""
    cars = view.present
    ended = [lane for lane, end in view.road.lane_ends.items() if end <= cars[EGO].lon]
    lanes = [lane for lane in range(view.road.lanes) if lane not in ended]
    return TrueScene(
        ids=view.ids_of(cars),
        states=states_of(cars),
        sizes=np.column_stack([cars["length"], cars["width"]]),
        markings=np.array(view.road.markings[lanes[0] : lanes[-1] + 2], float),
        speed_limit=float(view.recording.speed_limit),
        section_end=float(view.road.end),
        desired_speed=view.desired_speed,
        time=view.age * FRAME_TIME,
    )
