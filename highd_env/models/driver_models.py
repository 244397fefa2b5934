"""IDM and MOBIL, for the generated traffic and for the ``idm`` agent.

Treiber, Hennecke and Helbing (2000); Kesting, Treiber and Helbing (2007).
"""

import math

from highd_env.support.jit import compiled

FIRM_BRAKING = 1.5  # m/s²
HARD_BRAKING = 3.0  # m/s²
NO_LEADER = 1e4  # m: a gap so large that it does not matter
_STANDSTILL_GAP = 2.0  # m
_COMFORTABLE_BRAKING = 2.0  # m/s²
_POLITENESS = 0.25


@compiled
def idm_acceleration(
    speed: float, desired: float, gap: float, leader_speed: float, headway: float, vigour: float
) -> float:
    """Return the acceleration (m/s²) that the Intelligent Driver Model chooses.

    Speeds are in m/s, the bumper gap in m and the time headway in s. ``vigour`` is the driver's
    highest acceleration.
    """
    approach = speed * (speed - leader_speed) / (2 * math.sqrt(vigour * _COMFORTABLE_BRAKING))
    wanted_gap = _STANDSTILL_GAP + max(0.0, speed * headway + approach)
    free = max(1 - (speed / max(desired, 0.1)) ** 4, -_COMFORTABLE_BRAKING / vigour)
    # The minimum of the two terms (IDM+) lets drivers reach their speed behind a distant leader.
    return vigour * min(free, 1 - (wanted_gap / max(gap, 0.1)) ** 2)


@compiled
def mobil_incentive(staying: float, moved: float, follower_now: float, follower: float) -> float:
    """Return the gain (m/s²) from a lane change, or -inf if it is unsafe.

    The arguments are accelerations: one's own and the new follower's, before and after.
    """
    if min(moved, follower) < -_COMFORTABLE_BRAKING:
        return -math.inf
    return moved - staying + _POLITENESS * min(follower - follower_now, 0.0)
