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
    """Its three functions are compiled, and each takes ``(env, cars, road, event)``.

    Attributes:
        code: Stands for it in the kernel's records. Snapshots store it, so it never changes.
        usage, plural: What messages and reports call it.
        set_up: Prepares an event without an onset, at the start, from the scene and the seed alone.
            Returns whether the scene can host it, which must not depend on the seed.
        aim: Casts one that has an onset, at the ego where it then is. Returns whether it has room.
        duration: Seconds from the onset: so many that putting a crash off does not avoid it.
        ladder: The severities of the suite.
        reference_speed: If not 0, the severity's range holds for this speed, and scales with it.
        draws_detail: Whether ``set_up`` draws a detail that is left open.
        always_added: Whether no recorded vehicle can play it.
    """

    code: int
    usage: str
    plural: str
    severity: Parameter
    detail: Parameter
    set_up: Callable[..., bool]
    aim: Callable[..., bool]
    duration: Callable[..., float]
    ladder: tuple[float, ...] = ()
    reference_speed: float = 0.0
    draws_detail: bool = False
    always_added: bool = False


REACTION_TIME = 0.4  # s after the onset for which the witness is a passenger
ONSET = Parameter("onset", "seconds from the start", (0, 40), 2.0, 8.0)


@compilable
def severity_scale(reference_speed: float, speed: float) -> float:
    return max(speed, 1.0) / reference_speed if reference_speed else 1.0
