"""The lanes around the ego, by name."""

from typing import Any, NamedTuple

from highd_env.support.jit import compilable


class Lane(NamedTuple):
    """Lateral positions and a width, in metres. A lane that does not exist has no width."""

    right: float
    left: float
    centre: float
    width: float


class Lanes(NamedTuple):
    """The ego's lane and its two neighbours."""

    right: Lane
    own: Lane
    left: Lane


@compilable
def lane_between(right: float, left: float) -> Lane:
    return Lane(right, left, (right + left) / 2, left - right)


@compilable
def lanes_of(markings: Any) -> Lanes:
    """Return the three lanes that lie between the six markings of an observation."""
    right = lane_between(markings[1], markings[2])
    own = lane_between(markings[2], markings[3])
    left = lane_between(markings[3], markings[4])
    return Lanes(right, own, left)


@compilable
def is_in(lane: Lane, lat: float) -> bool:
    return lane.right <= lat < lane.left
