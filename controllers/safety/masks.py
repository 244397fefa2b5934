"""Which discrete actions the shield allows."""

import numpy as np

from controllers.safety.filter import SafetyFilter
from highd_env.interface.actions import KEEP, LEFT, MANOEUVRES, RIGHT, SLOWER, Jerk
from highd_env.interface.observation import decode_single
from highd_env.support.arrays import Array


def allowed_actions(shield: SafetyFilter, actions: Jerk, observation: Array, aim: float) -> Array:
    """(5,) booleans: the actions that ``shield`` lets pass, and that make for a free lane.

    Where there is none, the one that is nearest to what the shield does in its place.
    """
    aims = np.full(len(MANOEUVRES), aim)
    jerks = actions.to_jerk(np.tile(observation, (len(aims), 1)), np.array(MANOEUVRES), aims)
    changes = np.array([np.abs(shield(observation, jerk)[0] - jerk).sum() for jerk in jerks])

    right_line, left_line = decode_single(observation).markings[2:4]
    stays = (right_line <= aims) & (aims <= left_line)
    low, high = shield.free_strip(observation)
    sensible = stays | ((low <= aims) & (aims <= high))
    sensible[[LEFT, RIGHT]] &= ~(stays[[LEFT, RIGHT]] & stays[KEEP])  # there is no such lane

    allowed = sensible & (changes == 0)
    if not allowed.any():
        allowed[np.where(sensible, changes, np.inf).argmin() if sensible.any() else SLOWER] = True
    return allowed
