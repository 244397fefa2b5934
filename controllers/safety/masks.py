"""Which discrete actions the shield allows."""

import numpy as np

from controllers.safety.filter import SafetyFilter
from highd_env.interface.actions import DISCRETE_ACTIONS, KEEP, LEFT, RIGHT, SLOWER, JerkAction
from highd_env.support.arrays import Array


def allowed_actions(
    shield: SafetyFilter, actions: JerkAction, observation: Array, aim: float
) -> Array:
    """(5,) booleans: the actions that ``shield`` lets pass, and that make for a free lane.

    The shield has looked at ``observation``.
    Where there is none, the one that is nearest to what the shield does in its place.
    """
    aims = np.full(len(DISCRETE_ACTIONS), aim)
    jerks = actions.to_jerk(np.tile(observation, (len(aims), 1)), np.array(DISCRETE_ACTIONS), aims)
    changes = np.array([np.abs(shield(jerk)[0] - jerk).sum() for jerk in jerks])

    lane = shield.seen.lanes.own
    stays = (lane.right <= aims) & (aims <= lane.left)
    low, high = shield.free_strip()
    sensible = stays | ((low <= aims) & (aims <= high))
    sensible[[LEFT, RIGHT]] &= ~(stays[[LEFT, RIGHT]] & stays[KEEP])  # there is no such lane

    allowed = sensible & (changes == 0)
    if not allowed.any():
        allowed[np.where(sensible, changes, np.inf).argmin() if sensible.any() else SLOWER] = True
    return allowed
