"""What a kind of event consists of."""

import math
from collections.abc import Callable
from typing import NamedTuple

from highd_env.support.jit import compilable


class Parameter(NamedTuple):
    """``allowed`` bounds what a string may say. The exam draws from ``mild`` to ``severe``."""

    name: str
    meaning: str
    allowed: tuple[float, float]
    mild: float
    severe: float
    default: float = math.nan


class Kind(NamedTuple):
    """Its four functions are compiled, and each takes ``(env, cars, road, event)``.

    Attributes:
        code: Stands for it in the kernel's records. Snapshots store it, so it never changes.
        usage, plural: What messages and reports call it.
        set_up: Prepares an event without an onset, at the start, from the scene and the seed alone.
            Returns whether the scene can host it, which must not depend on the seed.
        prepare: At the reset, adds the vehicles that one with an onset will need. Returns False,
            and adds none, if the recording shows that it has no room.
        aim: Casts that one at its onset, at the ego where it then is. Returns whether it has room.
        duration: Seconds from the onset: so many that putting a crash off does not avoid it.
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
    set_up: Callable[..., bool]
    prepare: Callable[..., bool]
    aim: Callable[..., bool]
    duration: Callable[..., float]
    ladder: tuple[float, ...] = ()
    reference_speed: float = 0.0
    draws_detail: bool = False
    warning: float = 0.0
    lag: float = 0.0

    @property
    def needs_foresight(self) -> bool:
        return self.warning + self.lag > 0


REACTION_TIME = 0.4  # s after the cause for which the witness is a passenger
ONSET = Parameter("onset", "seconds from the start", (0, 40), 2.0, 8.0)
_EARLIEST, _LATEST = ONSET.mild, ONSET.severe


@compilable
def onset_range(warning: float, lag: float, tracked: float) -> tuple[float, float]:
    """With time for the cause, and early enough for a driver who is ``tracked`` for so many s."""
    earliest = max(_EARLIEST, warning)
    return earliest, max(min(_LATEST, tracked - lag - REACTION_TIME), earliest)


@compilable
def severity_scale(reference_speed: float, speed: float) -> float:
    return max(speed, 1.0) / reference_speed if reference_speed else 1.0
