"""Which discrete actions the shield allows."""

import math

from controllers.safety.stopping import free_strip
from highd_env.interface.actions import KEEP, LEFT, RIGHT, SLOWER
from highd_env.models.lanes import lanes_of
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled_allocating


@compiled_allocating
def fill_mask(
    rules: Record, known: Record, aims: Array, wanted: Array, safe: Array, mask: Array
) -> None:
    """Allow the actions that the shield lets pass, and that make for a free lane.

    Where there is none, the one that is nearest to what the shield does in its place.

    Args:
        aims: (5,) where each action makes for.
        wanted, safe: (5, 2) their jerks, before and after the shield.
    """
    lane = lanes_of(known.markings).own
    low, high = free_strip(rules, known.cars[: known.count], known.markings, known.road_width)
    nearest, least = SLOWER, math.inf
    for action in range(len(mask)):
        stays = lane.right <= aims[action] <= lane.left
        has_no_lane = action in (LEFT, RIGHT) and stays and lane.right <= aims[KEEP] <= lane.left
        is_sensible = (stays or low <= aims[action] <= high) and not has_no_lane
        change = abs(safe[action, 0] - wanted[action, 0]) + abs(safe[action, 1] - wanted[action, 1])
        mask[action] = is_sensible and change == 0
        if is_sensible and change < least:
            nearest, least = action, change
    mask[nearest] = True
