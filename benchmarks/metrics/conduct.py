"""How the ego behaved towards the rules, the other drivers and the physics of a real car."""

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.data.tags import settled_lanes
from highd_env.models.driver_models import HARD_BRAKING
from highd_env.sim.state import TraceFrame
from highd_env.support.arrays import Array
from highd_env.support.records import Records

SPEEDING_MARGIN = 0.5  # m/s
_STEEPEST_HEADING = np.tan(np.radians(30))  # sideways speed over forward speed
_SIDEWAYS_MARGIN = 0.1  # m/s


def lane_changes(lanes: Array) -> int:
    """Return how often the centre crosses a marking, without visits of less than a second."""
    if lanes.min() == lanes.max():
        return 0
    return int(np.abs(np.diff(settled_lanes(lanes))).sum())


def measure(trace: Records[TraceFrame], speed_limit: float) -> dict[str, float]:
    """Return the braking that the ego forces on others, its sliding, speeding and lane changes."""
    frames = trace[1:]  # the first frame is given, not driven
    speed = frames["v_lon"]
    forced = frames["forced_braking"]
    sliding = np.abs(frames["v_lat"]) > _STEEPEST_HEADING * np.abs(speed) + _SIDEWAYS_MARGIN
    return {
        "max_forced_braking": forced.max(),
        "forced_hard_braking_time": np.count_nonzero(forced > HARD_BRAKING) * FRAME_TIME,
        "sideways_share": np.count_nonzero(sliding) / len(speed),
        "speeding_share": np.count_nonzero(speed > speed_limit + SPEEDING_MARGIN) / len(speed),
        "lane_changes": lane_changes(trace["lane"]),
    }
