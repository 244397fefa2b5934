"""One environment of a simulator, read by name."""

from typing import NamedTuple

from highd_env.data.recording import Carriageway, Recording
from highd_env.sim.hazards.catalogue import Event
from highd_env.sim.state import OUTCOMES
from highd_env.sim.traffic.open_road import PARKED
from highd_env.support.arrays import Array, Record


class EpisodeView(NamedTuple):
    """Its records hold until the simulator's next step or reset.

    Attributes:
        vehicles: ``CAR`` records, the ego first.
        believed: The others as the on-board sensors list them. None with exact sensors.
        result: The last step's ``RESULT``.
        age: Frames since the reset.
        trace: A ``TRACE`` record for each frame so far, if the simulator is tracing.
        event: With whatever was drawn for it.
        played: The kind that was cast, which is ``"calm"`` until one has been.
        replaced: Whether the event had no room, so that another was played.
        onset: Seconds from the reset, or None without an event.
        actor: The track of the vehicle that plays the event.
    """

    id: str
    recording: Recording
    road: Carriageway
    vehicles: Array
    believed: Array | None
    desired_speed: float
    result: Record
    age: int
    trace: Array
    event: Event
    played: str | None
    replaced: bool
    onset: float | None
    actor: int

    @property
    def outcome(self) -> str | None:
        return OUTCOMES[self.result["outcome"]]

    @property
    def present(self) -> Array:
        """The ``vehicles`` without those that are parked out of the world."""
        return self.vehicles[self.vehicles["lon"] > PARKED / 2]
