"""How close the ego came to its leader: the nearest vehicle ahead that overlaps its path."""

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.models.kinematics import braking_distance
from highd_env.support.arrays import Array

TTC_THRESHOLD = 3.0  # s
_MOVING = 1.0  # m/s: below this a time headway has no meaning
_SMALLEST_GAP = 0.01  # m: keeps the deceleration finite at contact
# RSS (Shalev-Shwartz, Shammah and Shashua, 2017): response time, the follower's acceleration
# during it, the follower's least braking and the leader's hardest.
_RESPONSE, _ACCELERATION, _BRAKING, _LEADER_BRAKING = 0.5, 2.0, 4.0, 4.0


def time_to_collision(trace: Array) -> Array:
    """(frames,) seconds, at constant speeds; infinite unless the ego is closing on a leader."""
    closing = trace["v_lon"] - trace["leader_speed"]
    gap = np.maximum(trace["gap"], 0)
    return np.divide(gap, closing, out=np.full(len(trace), np.inf), where=closing > 0)


def rss_distance(speed: Array, leader_speed: Array) -> Array:
    responding = speed * _RESPONSE + _ACCELERATION * _RESPONSE**2 / 2
    braking = braking_distance(speed + _ACCELERATION * _RESPONSE, 0, _BRAKING)
    return np.maximum(responding + braking - braking_distance(leader_speed, 0, _LEADER_BRAKING), 0)


def measure(trace: Array) -> dict[str, float]:
    frames = trace[1:]  # the first frame is given, not driven
    gap, speed, leader_speed = np.maximum(frames["gap"], 0), frames["v_lon"], frames["leader_speed"]
    ttc = time_to_collision(frames)
    shortfall = TTC_THRESHOLD - ttc[ttc < TTC_THRESHOLD]
    following = np.isfinite(gap) & (speed > _MOVING)
    headway = np.sort(gap[following] / speed[following])
    middle = len(headway) // 2
    closing = np.maximum(speed - leader_speed, 0)
    least = ttc.min()
    return {
        "min_ttc": least if least < np.inf else np.nan,
        "time_exposed_ttc": len(shortfall) * FRAME_TIME,
        "time_integrated_ttc": shortfall.sum() * FRAME_TIME,
        "min_headway": headway[0] if len(headway) else np.nan,
        "median_headway": (headway[middle] + headway[~middle]) / 2 if len(headway) else np.nan,
        "max_drac": (closing**2 / (2 * np.maximum(gap, _SMALLEST_GAP))).max(),
        "rss_share": np.count_nonzero(gap < rss_distance(speed, leader_speed)) / len(gap),
    }
