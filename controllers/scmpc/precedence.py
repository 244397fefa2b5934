"""Who goes first, of two vehicles that want the same lane from its two sides.

Two copies of the controller would otherwise mirror each other: both begin, both give up, and again.
"""

import math

from highd_env.models.bodies import Motion
from highd_env.models.lanes import Lane
from highd_env.support.arrays import Array
from highd_env.support.jit import compilable
from predictors.prediction import State

_SOON = 1.0  # s
_HEAD_START = 5.0  # m for the one on the left, so that two who are level do not both wait
_SAME_GAP = 30.0  # m between the centres, within which the two are in each other's way


@compilable
def goes_first(ego: Motion | State, rival: Motion | State) -> bool:
    """Return whether a rival will soon be in front. It would answer the opposite about the ego."""
    lead = rival.lon + _SOON * (rival.v_lon - ego.v_lon)
    return lead + math.copysign(_HEAD_START, rival.lat - ego.lat) > 0


def must_give_way(states: Array, lane: Lane) -> bool:
    """Return whether a vehicle that goes first is near, on the far side of the ``lane``.

    ``states`` (vehicles, 6) are those of a ``Prediction``, with the ego first.
    """
    ego, *others = (State(*state) for state in states.tolist())
    side = math.copysign(1.0, lane.centre - ego.lat)
    for car in others:
        is_on_far_side = lane.width / 4 < side * (car.lat - lane.centre) < lane.width
        if is_on_far_side and abs(car.lon) < _SAME_GAP and goes_first(ego, car):
            return True
    return False
