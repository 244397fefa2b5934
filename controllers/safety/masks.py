"""Which discrete actions the shield allows."""

import math

from controllers.safety.memory import Knowledge
from controllers.safety.records import Rules
from controllers.safety.stopping import free_strip
from highd_env.interface.actions import KEEP, LEFT, RIGHT, SLOWER
from highd_env.models.bodies import EGO
from highd_env.models.lanes import lanes_of
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled_allocating


@compiled_allocating
def fill_mask(
    rules: Rules, known: Knowledge, aims: Array, wanted: Array, safe: Array, mask: Array
) -> None:
    """Allow the actions that the shield lets pass, and that make for a free lane.

    If there is none, allow the one that the shield changes least.

    Args:
        aims: (5,) the ``lat`` that each action makes for.
        wanted, safe: (5, 2) their jerks, before and after the shield.
        mask: (5,) receives the result.
    """
    cars = known.cars[: known.count]
    free_right, free_left = free_strip(rules, cars[EGO], cars, known.markings)
    lane = lanes_of(known.markings).own
    is_changing_lane = not lane.right <= aims[KEEP] <= lane.left
    least_changed = SLOWER
    least_change = math.inf
    for action in range(len(mask)):
        if lane.right <= aims[action] <= lane.left:
            # Unless it undoes a change, a turn that stays in the lane has no lane to go to.
            is_sensible = is_changing_lane or action not in (LEFT, RIGHT)
        else:
            is_sensible = free_right <= aims[action] <= free_left
        change = abs(safe[action, 0] - wanted[action, 0]) + abs(safe[action, 1] - wanted[action, 1])
        mask[action] = is_sensible and change == 0
        if is_sensible and change < least_change:
            least_changed = action
            least_change = change
    mask[least_changed] = True
