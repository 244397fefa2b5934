"""``info="numeric"``: the same flat keys at every reset and step, each a numpy number."""

from typing import Any

import numpy as np

from highd_env.data.dataset import Episode
from highd_env.data.recording import STATE
from highd_env.sim.settings import REWARD_TERMS
from highd_env.support.records import Records

INFOS = ("full", "numeric")
_FLOATS = [f"ego_{name}" for name in STATE] + [f"reward_{name}" for name in REWARD_TERMS]
_CODES = ("outcome", "collision_type", "at_fault", "replaced")


def numeric_info(results: Any, episodes: Records[Episode]) -> dict[str, Any]:
    """Return numbers for one ``Result``, or arrays for several. ``episodes`` are the data set's."""
    episode = episodes[results["episode"]]
    floats = np.concatenate((results["ego"], results["terms"]), axis=-1).T.copy()
    return {
        "recording": episode["recording"].astype(np.int64),
        "vehicle": episode["vehicle"].astype(np.int64),
        **dict(zip(_FLOATS, floats, strict=True)),
        "cost": results["cost"].copy(),
        **{name: results[name].astype(np.int64) for name in _CODES},
    }
