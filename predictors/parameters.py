"""The filter's parameters, and the file that ``highd fit`` stores them in."""

import json
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from highd_env.errors import InputError, require_numbers
from highd_env.support.files import write_text

FORMAT = 3  # 1 had no trend and 2 no intent, and their files load with those off
_TREND = ("trend_time", "trend_limit", "trend_speed")
_INTENT = ("intent_gain", "intent_odds", "intent_ease", "intent_caution", "intent_room")
_SCALARS = ("creep_speed", "projection_bound", *_TREND, *_INTENT)
_LENGTHS = {"jerk_noise": 4, "measurement_noise": 6, "switching_rates": 4}  # other tuples have 3
_SHIPPED = Path(__file__).with_name("fitted.json")

Triple = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class FilterParameters:
    """All that the IMM-KF needs to know about drivers. ``load()`` gives the shipped set.

    Attributes:
        velocity_gains, distance_gains, keep_gains, change_gains: Feedback from the error in
            position, velocity and acceleration to jerk, for each of the four behaviours.
        jerk_noise: The white jerk of those four behaviours (m/s³ √s).
        reference_drift: Random walks of the reference speed, the time gap and the offset from the
            lane's centre (m/s, s and m per √s).
        reference_spread: Standard deviations of those three in a new track.
        measurement_noise: Standard deviations of the six measured states.
        switching_rates: VT to DK, DK to VT, starting a lane change, and giving one up (1/s).
        creep_speed: Added to the leader's speed in the time gap, so it has meaning at rest (m/s).
        projection_bound: The largest change that the projection may make (standard deviations).
        trend_time: How long a vehicle's latest jerk along the road lasts (s). The paper has no
            such trend, and 0 turns it off.
        trend_limit: The most jerk that is taken to last (m/s³).
        trend_speed: Below this speed, less of it lasts in proportion (m/s).
        intent_gain: How steeply the odds of overtaking rise with what it would gain. The paper has
            no intent, and 0 turns it off.
        intent_odds: Those odds with nothing to gain.
        intent_ease: The closing speed over the gap at which a leader begins to matter (1/s).
        intent_caution, intent_room: The odds of waiting where the left lane has no gap, and the
            gap over which they fade (m).
    """

    velocity_gains: Triple
    distance_gains: Triple
    keep_gains: Triple
    change_gains: Triple
    jerk_noise: tuple[float, ...]
    reference_drift: Triple
    reference_spread: Triple
    measurement_noise: tuple[float, ...]
    switching_rates: tuple[float, ...]
    creep_speed: float
    projection_bound: float
    trend_time: float = 0.0
    trend_limit: float = 0.0
    trend_speed: float = 0.0
    intent_gain: float = 0.0
    intent_odds: float = 0.0
    intent_ease: float = 0.0
    intent_caution: float = 0.0
    intent_room: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            positive = not self._may_be_zero(name)
            if name in _SCALARS:
                require_numbers(name, value, (), positive=positive)
                object.__setattr__(self, name, float(value))
            else:
                require_numbers(name, value, (_LENGTHS.get(name, 3),), positive=positive)
                object.__setattr__(self, name, tuple(map(float, value)))

    def _may_be_zero(self, name: str) -> bool:
        if name in ("intent_ease", "intent_room"):  # the intent divides by them
            return not self.intent_gain
        return name.endswith("gains") or name in _TREND or name in _INTENT

    @classmethod
    def load(cls, path: "str | os.PathLike[str] | None" = None) -> "FilterParameters":
        """Read a file that ``save`` or ``highd fit`` wrote, or without a path the shipped set."""
        path = _SHIPPED if path is None else Path(path).expanduser()
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise ValueError(f"it has format {stored['format']}; upgrade highd-env")
            return cls(**stored["parameters"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a file from `highd fit`: {error}") from None

    def without_trend(self) -> "FilterParameters":
        """Return a copy with the trend turned off."""
        return replace(self, trend_time=0.0, trend_limit=0.0, trend_speed=0.0)

    def without_intent(self) -> "FilterParameters":
        """Return a copy with the intent turned off."""
        return replace(self, intent_gain=0.0)

    def identity(self) -> dict[str, Any]:
        """Return the values that tell runs apart. What is off is left out, as in older formats."""
        off: list[str] = []
        if self.trend_time == 0:
            off += _TREND
        if self.intent_gain == 0:
            off += _INTENT
        return {name: value for name, value in vars(self).items() if name not in off}

    def save(self, path: "str | os.PathLike[str]", **provenance: Any) -> None:
        """Write the parameters as JSON, with any keywords that say where they came from."""
        stored = {"format": FORMAT, **provenance, "parameters": asdict(self)}
        write_text(Path(path), json.dumps(stored, indent=1) + "\n")
