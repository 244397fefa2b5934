"""What a scenario is made of. ``Scenario`` checks the parts, so that errors can name a vehicle."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from highd_env.scenarios.paths import Path, as_tuples


@dataclass(frozen=True, slots=True)
class After:
    """Fires so many seconds after the step before began, or after the start."""

    s: float


@dataclass(frozen=True, slots=True)
class GapBelow:
    """Fires when the vehicle is less than so many metres ahead of the ego or behind it.

    The gap is from bumper to bumper along the road, whatever the lanes.
    """

    m: float


@dataclass(frozen=True, slots=True)
class TimeToCollisionBelow:
    """Fires when that gap would close within so many seconds, or has closed."""

    s: float


Trigger: TypeAlias = After | GapBelow | TimeToCollisionBelow
_AT_ONCE = After(0)


@dataclass(frozen=True, slots=True)
class ChangeLane:
    """A smooth move ``to`` a lane within ``duration`` seconds, from wherever the vehicle then is.

    Lanes may be fractions: 0.5 is on the line between lanes 0 and 1.
    """

    to: float
    duration: float = 4
    when: Trigger = _AT_ONCE


@dataclass(frozen=True, slots=True)
class ChangeSpeed:
    """Braking or speeding up ``to`` a speed in m/s, at a steady ``rate`` in m/s²."""

    to: float
    rate: float
    when: Trigger = _AT_ONCE


Step: TypeAlias = ChangeLane | ChangeSpeed


@dataclass(frozen=True, slots=True)
class Road:
    """A straight and endless road. Its lanes count from 0 on the right.

    Attributes:
        lane_width: In m. It may also be a width for each lane.
        speed_limit: In m/s.
        ends: The lanes that end, each with the ``lon`` at which it does, as in ``{0: 300}``.
    """

    lanes: int
    lane_width: float | Sequence[float] = 3.75
    speed_limit: float | None = None
    ends: Mapping[int, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        freeze(self, "lane_width")
        if isinstance(self.ends, Mapping):
            object.__setattr__(self, "ends", dict(self.ends))

    @property
    def markings(self) -> list[float]:
        """The lines' distances from the right edge in m, from right to left."""
        if isinstance(self.lane_width, Sequence):
            return [0.0, *accumulate(self.lane_width)]
        return [self.lane_width * line for line in range(self.lanes + 1)]


def lat_of(lane: float, markings: Sequence[float]) -> float:
    """Return the distance in m from the right edge to a lane's centre, or to a fraction's place."""
    whole = min(math.floor(lane + 0.5), len(markings) - 2)
    share = lane + 0.5 - whole
    return markings[whole] + share * (markings[whole + 1] - markings[whole])


@dataclass(frozen=True, slots=True)
class Ego:
    """Where the agent's car starts. It desires its starting speed, unless it is told otherwise.

    ``lon`` is the place of its centre along the road. Lengths are in m, and speeds in m/s.
    """

    lane: float
    speed: float
    lon: float = 0
    desired_speed: float | None = None
    length: float = 4.5
    width: float = 1.8


@dataclass(frozen=True, slots=True)
class Vehicle:
    """Another vehicle. It holds its speed and its lane, does its ``steps``, and heeds nobody.

    Attributes:
        lon: The place of its centre along the road, in m.
        speed: In m/s.
        steps: Each waits for its trigger, from when the step before it began.
        headway: With one, in s, it also follows whatever is in its way by IDM, the ego included.
    """

    lane: float
    lon: float
    speed: float
    length: float = 4.5
    width: float = 1.8
    steps: Sequence[Step] = ()
    headway: float | None = None

    def __post_init__(self) -> None:
        freeze(self, "steps")

    @staticmethod
    def along(
        times: ArrayLike, lon: ArrayLike, lat: ArrayLike, length: float = 4.5, width: float = 1.8
    ) -> Path:
        """Return a vehicle that follows a given path, such as one from another tool.

        It is on the road from its first time on, and after its last it holds its speed and line.

        Args:
            times: (points,) in s from the start.
            lon, lat: (points,) its centre in m, along the road and from the right edge. A smooth
                curve joins the points. If you know the speeds and accelerations too, give
                (points, 3) with those as further columns, and all three are joined by lines.
        """
        return Path(as_tuples(times), as_tuples(lon), as_tuples(lat), length, width)


def freeze(part: Any, name: str) -> None:
    """Replace a field's list, or the like, by a tuple. Anything else is left for the checks."""
    value = getattr(part, name)
    if type(value) is tuple:
        return
    if isinstance(value, np.ndarray):
        value = value.tolist()
        object.__setattr__(part, name, value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        object.__setattr__(part, name, tuple(value))
