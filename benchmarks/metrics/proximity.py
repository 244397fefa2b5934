"""How close the ego came to its leader: the nearest vehicle ahead that overlaps its path."""

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.models.kinematics import braking_distance
from highd_env.sim.state import TraceFrame
from highd_env.support.arrays import Array
from highd_env.support.records import Records

TTC_THRESHOLD = 3.0  # s
_MOVING = 1.0  # m/s: below this a time headway has no meaning
_SMALLEST_GAP = 0.01  # m: keeps the deceleration finite at contact

# RSS (Shalev-Shwartz, Shammah and Shashua, 2017).
_RESPONSE = 0.5  # s
_ACCELERATION = 2.0  # m/s² of the follower, until it responds
_BRAKING = 4.0  # m/s²: the follower's least
_LEADER_BRAKING = 4.0  # m/s²: the leader's hardest


def time_to_collision(trace: Records[TraceFrame]) -> Array:
    """Return (frames,) seconds at constant speeds, which are infinite unless the gap closes."""
    closing = trace["v_lon"] - trace["leader_speed"]
    gap = np.maximum(trace["gap"], 0)
    return np.divide(gap, closing, out=np.full(len(trace), np.inf), where=closing > 0)


def rss_distance(speed: Array, leader_speed: Array) -> Array:
    """Return the gap (m) that RSS calls safe."""
    responding = speed * _RESPONSE + _ACCELERATION * _RESPONSE**2 / 2
    braking = braking_distance(speed + _ACCELERATION * _RESPONSE, 0, _BRAKING)
    leader_braking = braking_distance(leader_speed, 0, _LEADER_BRAKING)
    return np.maximum(responding + braking - leader_braking, 0)


def measure(trace: Records[TraceFrame]) -> dict[str, float]:
    """Return the metrics of time to collision, headway, needed deceleration and RSS."""
    frames = trace[1:]  # the first frame is given, not driven
    gap = np.maximum(frames["gap"], 0)
    speed = frames["v_lon"]
    leader_speed = frames["leader_speed"]
    ttc = time_to_collision(frames)
    least_ttc = ttc.min()
    shortfall = TTC_THRESHOLD - ttc[ttc < TTC_THRESHOLD]
    is_following = np.isfinite(gap) & (speed > _MOVING)
    least_headway, median_headway = _least_and_median(gap[is_following] / speed[is_following])
    closing = np.maximum(speed - leader_speed, 0)
    return {
        "min_ttc": least_ttc if least_ttc < np.inf else np.nan,
        "time_exposed_ttc": len(shortfall) * FRAME_TIME,
        "time_integrated_ttc": shortfall.sum() * FRAME_TIME,
        "min_headway": least_headway,
        "median_headway": median_headway,
        "max_drac": (closing**2 / (2 * np.maximum(gap, _SMALLEST_GAP))).max(),
        "rss_share": np.count_nonzero(gap < rss_distance(speed, leader_speed)) / len(gap),
    }


def _least_and_median(values: Array) -> tuple[float, float]:
    """Return both from one sort, or NaN if there are no values."""
    if not len(values):
        return np.nan, np.nan
    ordered = np.sort(values)
    lower_middle = ordered[(len(ordered) - 1) // 2]
    upper_middle = ordered[len(ordered) // 2]
    return ordered[0], (lower_middle + upper_middle) / 2
