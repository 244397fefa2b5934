"""The kinds of event, and the strings that name one. ``casting`` has a function for each kind."""

import math
from typing import NamedTuple

from highd_env.errors import InputError


class Parameter(NamedTuple):
    """``allowed`` bounds what a string may say. The exam draws from ``mild`` to ``severe``."""

    name: str
    meaning: str
    allowed: tuple[float, float]
    mild: float
    severe: float
    default: float


class Kind(NamedTuple):
    """``ladder`` has the severities of the suite."""

    severity: Parameter
    detail: Parameter
    ladder: tuple[float, ...] = ()


KINDS = {
    "lead_brake": Kind(
        Parameter("braking", "deceleration in m/s²", (0, 12), 2.5, 8.9, 4.8),
        Parameter("drop", "share of its speed that it loses", (0.01, 1), 0.4, 1.0, 1.0),
        ladder=(2, 3, 4, 6, 8),
    ),
    "cut_in": Kind(
        Parameter("time", "time to collision in s", (0, 10), 2.0, 0.3, 1.0),
        Parameter("duration", "seconds that the lane change takes", (1, 10), 4.0, 2.0, 3.0),
        ladder=(3, 2, 1, 0.5),
    ),
    "side_swipe": Kind(
        Parameter("speed", "top sideways speed in m/s", (0, 5), 0.7, 2.0, 1.2),
        Parameter("depth", "share of the way to the ego's centre", (0.1, 1), 0.7, 1.0, 1.0),
    ),
    # The exam's distances are for a driver at REFERENCE_SPEED, and are scaled to the scene's.
    "stopped_vehicle": Kind(
        Parameter("distance", "distance in m", (0, 1000), 180.0, 60.0, 120.0),
        Parameter("offset", "metres to the left of the lane's centre", (-2, 2), -0.6, 0.6, 0.0),
        ladder=(200, 150, 100, 50),
    ),
}
REFERENCE_SPEED = 30.0  # m/s
REACTION_TIME = 0.4  # s after the onset for which the witness is a passenger
ONSET = Parameter("onset", "seconds from the start", (0, 40), 2.0, 8.0, math.nan)

NAMES = (*KINDS, "calm", "surprise", None)
LEAD_BRAKE, CUT_IN, SIDE_SWIPE, STOPPED_VEHICLE, CALM, SURPRISE, NO_HAZARD = range(len(NAMES))


class Event(NamedTuple):
    """A hazard in numbers. NaN stands for what the string leaves open."""

    kind: int
    severity: float = math.nan
    detail: float = math.nan
    onset: float = math.nan

    @property
    def name(self) -> str | None:
        return NAMES[self.kind]

    def __str__(self) -> str:
        if self.name not in KINDS:
            return str(self.name)
        given = (KINDS[self.name].detail.name, self.detail), ("onset", self.onset)
        extras = "".join(f",{name}={value:g}" for name, value in given if not math.isnan(value))
        return f"{self.name}:{self.severity:g}{extras}"


def parse_hazard(hazard: object) -> Event:
    """Read None, ``"surprise"``, ``"lead_brake:3"`` or ``"lead_brake:3,drop=0.5,onset=4"``."""
    if hazard is None or (isinstance(hazard, str) and hazard in ("calm", "surprise")):
        return Event(NAMES.index(hazard))
    name, _, rest = str(hazard).partition(":")
    if not isinstance(hazard, str) or name not in KINDS:
        raise InputError(
            "hazard must be lead_brake:A, cut_in:T, side_swipe:V, stopped_vehicle:D, calm or "
            f"surprise, not {hazard!r}"
        )
    kind, (first, *extras) = KINDS[name], rest.split(",")
    severity, largest = _number(first), kind.severity.allowed[1]
    if not 0 < severity <= largest:
        raise InputError(
            f"hazard {hazard!r}: after the colon give the {kind.severity.meaning}, "
            f"above 0 and up to {largest:g}"
        )
    open_ones, values = {kind.detail.name: kind.detail, "onset": ONSET}, {}
    for key, _, text in (extra.strip().partition("=") for extra in extras):
        if (parameter := open_ones.pop(key, None)) is None:
            raise InputError(
                f"hazard {hazard!r}: {name} takes {kind.detail.name}= and onset=, once each, "
                f"not {key!r}"
            )
        (low, high), values[key] = parameter.allowed, _number(text)
        if not low <= values[key] <= high:
            raise InputError(
                f"hazard {hazard!r}: {key} is the {parameter.meaning}, from {low:g} to {high:g}"
            )
    detail, onset = (values.get(key, math.nan) for key in (kind.detail.name, "onset"))
    return Event(NAMES.index(name), severity, detail, onset)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
