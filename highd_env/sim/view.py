"""One environment of a simulator, read by name."""

from typing import NamedTuple

from highd_env.data.recording import Carriageway, Recording
from highd_env.sim.hazards.catalogue import Event
from highd_env.sim.state import OUTCOMES, Car, Result, TraceFrame
from highd_env.sim.traffic.vehicles import is_parked
from highd_env.support.records import Records


class EpisodeView(NamedTuple):
    """One episode as it is now. Its records hold until the simulator's next step or reset.

    Attributes:
        vehicles: The ego, and then the others.
        believed: The others as the on-board sensors list them. None with exact sensors.
        result: That of the last step.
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
    believed: Records[Car] | None
    desired_speed: float
    result: Result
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
        """The ``vehicles`` without those that have been taken out of the world."""
        return self.vehicles[~is_parked(self.vehicles["lon"])]
