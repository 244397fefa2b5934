"""What a kind of event consists of."""

import math
from collections.abc import Callable
from typing import NamedTuple

from highd_env.sim.hazards.stage import Stage
from highd_env.support.jit import compilable


class Parameter(NamedTuple):
    """One number of a hazard's string."""

    name: str
    meaning: str  # for messages
    allowed: tuple[float, float]  # what a string may say
    mild: float  # the exam draws from this
    severe: float  # to this
    default: float = math.nan


class Kind(NamedTuple):
    """A kind of event. Its four functions are compiled.

    Attributes:
        code: Stands for it in the kernel's records. Snapshots store it, so it never changes.
        usage, plural: What messages and reports call it.
        severity, detail: Its two parameters.
        set_up: Prepares an event without an onset, at the start, from the scene and the seed alone.
            Returns whether the scene can host it, which must not depend on the seed.
        prepare: At the reset, adds the vehicles that an event with an onset will need. Returns
            False, and adds none, if the recording shows that they have no room.
        aim: Casts that event at its onset, at the ego where it then is. Returns whether it has
            room.
        duration: Returns the seconds from the onset: so many that putting a crash off does not
            avoid it.
        ladder: The severities of the suite.
        reference_speed: If not 0, the severity's range holds for this speed, and scales with it.
        draws_detail: Whether ``set_up`` draws a detail that is left open.
        warning: Seconds before the onset from which its cause is in view.
        lag: The most seconds after the onset at which the threat begins.
    """

    code: int
    usage: str
    plural: str
    severity: Parameter
    detail: Parameter
    set_up: Callable[[Stage], bool]
    prepare: Callable[[Stage], bool]
    aim: Callable[[Stage], bool]
    duration: Callable[[Stage], float]
    ladder: tuple[float, ...] = ()
    reference_speed: float = 0.0
    draws_detail: bool = False
    warning: float = 0.0
    lag: float = 0.0

    @property
    def name(self) -> str:
        return self.usage.partition(":")[0]

    @property
    def needs_foresight(self) -> bool:
        """Whether its cause shows before its threat does."""
        return self.warning + self.lag > 0


REACTION_TIME = 0.4  # s after the cause for which the witness is a passenger
_EARLIEST_ONSET = 2.0  # s, in the exam
_LATEST_ONSET = 8.0  # s
ONSET = Parameter("onset", "seconds from the start", (0, 40), _EARLIEST_ONSET, _LATEST_ONSET)


@compilable
def onset_range(warning: float, lag: float, tracked: float) -> tuple[float, float]:
    """Return the earliest and the latest onset (s) for a driver who is ``tracked`` for so long.

    The cause has time to show before it, and the threat comes while the track still lasts.
    """
    earliest = max(_EARLIEST_ONSET, warning)
    latest = min(_LATEST_ONSET, tracked - lag - REACTION_TIME)
    return earliest, max(latest, earliest)


@compilable
def severity_scale(reference_speed: float, speed: float) -> float:
    """Return the factor on a kind's range of severities at this ``speed``."""
    if reference_speed == 0:
        return 1.0
    return max(speed, 1.0) / reference_speed
