"""What every function that plays an event works on."""

from typing import NamedTuple

from highd_env.sim.road import Road
from highd_env.sim.settings import Hazard
from highd_env.sim.state import Car, EventState, SceneState
from highd_env.support.records import Records


class Stage(NamedTuple):
    """The records of one environment. They are the environment's own, and not copies."""

    scene: SceneState
    event: EventState  # how it is being played
    hazard: Hazard  # what has been ordered
    ego: Car  # whom it is aimed at
    cars: Records[Car]
    road: Road
