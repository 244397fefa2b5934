"""The kinds of event, and the strings that name one."""

import math
from typing import NamedTuple

from highd_env.errors import InputError
from highd_env.sim.hazards import (
    chain_brake,
    cut_in,
    lead_brake,
    pull_out,
    side_swipe,
    stopped_vehicle,
)
from highd_env.sim.hazards.kind import ONSET

# Those that the exam, `surprise` and the search draw. Changing these makes a new score.
EXAM_KINDS = tuple(
    each.KIND for each in (lead_brake, cut_in, side_swipe, stopped_vehicle, chain_brake, pull_out)
)
KINDS = {kind.usage.partition(":")[0]: kind for kind in EXAM_KINDS}
CALM, SURPRISE, NO_HAZARD = 4, 5, 6
CODES = {name: kind.code for name, kind in KINDS.items()}
CODES |= {"calm": CALM, "surprise": SURPRISE}
NAMES = {code: name for name, code in CODES.items()} | {NO_HAZARD: None}
_TWIN = "calm:"


class Event(NamedTuple):
    """A hazard in numbers. NaN stands for what the string leaves open.

    An event's calm ``twin`` has the same vehicles, which never act.
    """

    kind: int
    severity: float = math.nan
    detail: float = math.nan
    onset: float = math.nan
    twin: bool = False

    @property
    def name(self) -> str | None:
        return "calm" if self.twin else NAMES[self.kind]

    @property
    def is_staged(self) -> bool:
        """Whether anything may happen that the recorded driver never saw."""
        return self.name not in (None, "calm")

    def __str__(self) -> str:
        if (name := NAMES[self.kind]) not in KINDS:
            return str(name)
        given = (KINDS[name].detail.name, self.detail), ("onset", self.onset)
        extras = "".join(f",{key}={value:g}" for key, value in given if not math.isnan(value))
        return f"{_TWIN * self.twin}{name}:{self.severity:g}{extras}"


def parse_hazard(hazard: object) -> Event:
    """Read None, ``"surprise"``, ``"lead_brake:3,drop=0.5,onset=4"`` or ``"calm:pull_out:2"``."""
    if hazard is None or (isinstance(hazard, str) and hazard in ("calm", "surprise")):
        return Event(CODES[hazard] if hazard else NO_HAZARD)
    name, _, rest = str(hazard).removeprefix(_TWIN).partition(":")
    if not isinstance(hazard, str) or name not in KINDS:
        usages = ", ".join(kind.usage for kind in KINDS.values())
        raise InputError(
            f"hazard must be {usages}, calm:ONE_OF_THOSE, calm or surprise, not {hazard!r}"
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
    return Event(kind.code, severity, detail, onset, hazard.startswith(_TWIN))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
