"""``info="full"``, as a single ego gets it."""

from typing import Any

from highd_env.sim.hazards.catalogue import NAMES, NO_HAZARD
from highd_env.sim.state import COLLISION_TYPES, OUTCOMES


def full_info(result: tuple[Any, ...], episode_id: str) -> dict[str, Any]:
    """Return the info of a ``Result`` as a tuple. Reading fields by name would double a step."""
    ego, terms, _, cost, terminated, truncated = result[:6]
    progress, comfort, lane_keeping, headway, crash = terms.tolist()
    info = {
        "episode_id": episode_id,
        "ego_state": ego.copy(),
        "cost": cost,
        # Spelt out, since zipping REWARD_TERMS takes a twentieth of a step.
        "reward_terms": {
            "progress": progress,
            "comfort": comfort,
            "lane_keeping": lane_keeping,
            "headway": headway,
            "crash": crash,
        },
    }
    if terminated or truncated:
        outcome, collision_type, played, at_fault, replaced = result[6:11]
        info["outcome"] = OUTCOMES[outcome]
        info["collision_type"] = COLLISION_TYPES[collision_type]
        info["at_fault"] = at_fault
        if played != NO_HAZARD:
            info |= {"event": NAMES[played], "replaced": replaced}
    return info
