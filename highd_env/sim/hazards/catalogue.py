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
from highd_env.sim.hazards.kind import ONSET, Kind

# The kinds that the score, `surprise` and `stress` draw. Changing these makes a new score.
EXAM_KINDS = (
    lead_brake.KIND,
    cut_in.KIND,
    side_swipe.KIND,
    stopped_vehicle.KIND,
    chain_brake.KIND,
    pull_out.KIND,
)
OTHER_KINDS: tuple[Kind, ...] = ()  # a new kind goes here, which leaves the exam as it is
KINDS = {kind.name: kind for kind in EXAM_KINDS + OTHER_KINDS}

# The codes that belong to no kind.
CALM = 4
SURPRISE = 5
NO_HAZARD = 6
CODES = {name: kind.code for name, kind in KINDS.items()} | {"calm": CALM, "surprise": SURPRISE}
NAMES = {code: name for name, code in CODES.items()} | {NO_HAZARD: None}
_TWIN = "calm:"


class Event(NamedTuple):
    """A hazard's string in numbers, with the fields of the kernel's ``Hazard`` in their order."""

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
        name = NAMES[self.kind]
        if name not in KINDS:
            return str(name)
        text = f"{name}:{self.severity:g}"
        if not math.isnan(self.detail):
            text += f",{KINDS[name].detail.name}={self.detail:g}"
        if not math.isnan(self.onset):
            text += f",onset={self.onset:g}"
        return _TWIN + text if self.twin else text


def parse_hazard(hazard: object) -> Event:
    """Read None, ``"surprise"``, ``"lead_brake:3,drop=0.5,onset=4"`` or ``"calm:pull_out:2"``."""
    if hazard is None:
        return Event(NO_HAZARD)
    if isinstance(hazard, str) and hazard in ("calm", "surprise"):
        return Event(CODES[hazard])
    name, _, numbers = str(hazard).removeprefix(_TWIN).partition(":")
    if not isinstance(hazard, str) or name not in KINDS:
        usages = ", ".join(kind.usage for kind in KINDS.values())
        raise InputError(
            f"hazard must be {usages}, calm:ONE_OF_THOSE, calm or surprise, not {hazard!r}"
        )
    kind = KINDS[name]
    first, *named = numbers.split(",")
    severity = _number(first)
    largest = kind.severity.allowed[1]
    if not 0 < severity <= largest:
        raise InputError(
            f"hazard {hazard!r}: after the colon give the {kind.severity.meaning}, "
            f"above 0 and up to {largest:g}"
        )
    values = _named_values(hazard, kind, named)
    detail = values.get(kind.detail.name, math.nan)
    onset = values.get(ONSET.name, math.nan)
    return Event(kind.code, severity, detail, onset, twin=hazard.startswith(_TWIN))


def _named_values(hazard: str, kind: Kind, parts: list[str]) -> dict[str, float]:
    """Read and check the ``parts`` of a hazard's string that are written as ``key=value``."""
    parameters = {kind.detail.name: kind.detail, ONSET.name: ONSET}
    values: dict[str, float] = {}
    for part in parts:
        key, _, text = part.strip().partition("=")
        if key not in parameters or key in values:
            raise InputError(
                f"hazard {hazard!r}: {kind.name} takes {kind.detail.name}= and onset=, once each, "
                f"not {key!r}"
            )
        values[key] = _number(text)
        low, high = parameters[key].allowed
        if not low <= values[key] <= high:
            raise InputError(
                f"hazard {hazard!r}: {key} is the {parameters[key].meaning}, "
                f"from {low:g} to {high:g}"
            )
    return values


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
