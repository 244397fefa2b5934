"""A scenario's script, as the kernel reads it. ``highd_env.scenarios`` is how users write one."""

from typing import Any, NamedTuple

from highd_env.support.jit import compilable
from highd_env.support.records import Record, Records

AFTER, GAP_BELOW, TIME_TO_COLLISION_BELOW = range(3)  # the kinds of trigger
_ROUNDING = 1e-9  # s


class ScriptedVehicle(Record):
    """How a vehicle starts, and where its steps are."""

    number: int  # its place among the scenario's vehicles, from 1, or 0 for a lane's end
    lon: float  # m
    lat: float  # m
    speed: float  # m/s
    length: float  # m
    width: float  # m
    headway: float  # s that it keeps to whatever is in its way, or NaN if it heeds nobody
    first_step: int  # an index of the script's steps
    end_step: int  # the index after its last


class ScriptedStep(Record):
    """A change of lane or of speed, and what it waits for."""

    trigger: int  # the kind
    threshold: float  # s or m
    lat: float  # m that it moves to, or NaN for a change of speed
    duration: float  # s that the move takes
    speed: float  # m/s that it changes to
    rate: float  # m/s² at which it does


class Script(NamedTuple):
    """What a carriageway has besides its tracks, if it is a scenario's.

    Attributes:
        vehicles: Those that the kernel moves, and then an obstacle at the end of each lane.
        ends: For each lane the ``lon`` at which it ends, which is infinite if it goes on.
        frames: The episode's length.
        cue: The kind and threshold of the trigger from which the danger shows, if there is one.
    """

    vehicles: Records[ScriptedVehicle]
    steps: Records[ScriptedStep]
    ends: tuple[float, ...]
    frames: int
    cue: tuple[int, float] | None


@compilable
def is_triggered(trigger: int, threshold: float, waited: Any, gap: Any, closing: Any) -> Any:
    """Return whether a trigger holds. The last three arguments are numbers, or arrays of them.

    Args:
        waited: The seconds for which it has been watched.
        gap: The metres between a vehicle's bumper and the ego's, negative alongside.
        closing: The m/s at which that gap shrinks.
    """
    if trigger == AFTER:
        return waited >= threshold - _ROUNDING
    if trigger == GAP_BELOW:
        return gap < threshold
    return (gap < 0) | (gap < threshold * closing)
