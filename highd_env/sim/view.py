"""One environment of a simulator, read by name."""

from typing import NamedTuple

import numpy as np

from highd_env.data.recording import Carriageway, Recording
from highd_env.sim.hazards.catalogue import Event
from highd_env.sim.state import ADDED, LANE_END, OUTCOMES, Car, Result, TraceFrame
from highd_env.sim.traffic.vehicles import is_parked
from highd_env.support.arrays import Array
from highd_env.support.records import Records


class EpisodeView(NamedTuple):
    """One episode as it is now. Its records hold until the simulator's next step or reset.

    Attributes:
        vehicles: The ego, and then the others.
        egos: How many of the first vehicles are egos.
        believed: The others as the on-board sensors list them. None with exact sensors.
        result: That of the last step.
        first_frame: The recording's frame at the reset.
        age: Frames since the reset.
        length: Frames from the reset to the episode's end, unless the ego crashes before.
        trace: Each frame so far, if the simulator is tracing.
        event: The hazard, with whatever was drawn for it.
        played: The kind that was cast, which is ``"calm"`` until one has been.
        replaced: Whether the event had no room, so that another was played.
        onset: Seconds from the reset, or None without an event.
        actor: The track of the vehicle that plays the event.
    """

    id: str
    recording: Recording
    road: Carriageway
    vehicles: Records[Car]
    egos: int
    believed: Records[Car] | None
    desired_speed: float
    result: Result
    first_frame: int
    age: int
    length: int
    trace: Records[TraceFrame]
    event: Event
    played: str | None
    replaced: bool
    onset: float | None
    actor: int

    @property
    def outcome(self) -> str | None:
        return OUTCOMES[self.result.outcome]

    @property
    def present(self) -> Records[Car]:
        """The ``vehicles`` without lanes' ends, and without those that have left the world.

        A scenario's are in the order in which it lists them.
        """
        cars = self.vehicles[~is_parked(self.vehicles["lon"]) & ~is_lane_end(self.vehicles)]
        if self.road.script is None:
            return cars
        return cars[np.argsort(self.ids_of(cars), kind="stable")]

    def ids_of(self, cars: Records[Car]) -> Array:
        """Return (cars,) the ids that ``TrueScene`` describes."""
        tracks = cars["track"]
        recorded_ids = self.road.tracks["id"][np.maximum(tracks, 0)]
        ids = np.where(tracks <= ADDED, tracks - ADDED - 1, recorded_ids)
        if self.road.script is None:
            return ids
        return np.maximum(-ids, 0)  # only the egos' tracks have positive ids there


def is_lane_end(cars: Records[Car]) -> Array:
    """Return (cars,) whether each is no vehicle, but the obstacle that stands for a lane's end."""
    return cars["track"] <= LANE_END
