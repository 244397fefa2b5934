"""Compare a policy of your own with the baseline.

From the command line, the same is: highd evaluate evaluate_your_policy:follow scmpc
"""

import numpy as np

from benchmarks import evaluate
from highd_env import SLOTS, decode_observation

LEADER = SLOTS.index("leader")


def follow(observation: np.ndarray) -> np.ndarray:
    """Keep the lane, and about 1.5 s behind the leader."""
    seen = decode_observation(observation)
    _, speed, a_lon, lat, v_lat, a_lat = seen.ego
    wanted = 0.5 * (seen.desired_speed - speed)
    if seen.present[LEADER]:
        gap = seen.vehicles[LEADER, 0] - (seen.sizes[LEADER, 0] + seen.ego_size[0]) / 2
        wanted = min(wanted, 0.2 * (gap - 2 - 1.5 * speed) + seen.vehicles[LEADER, 1] - speed)
    offset = lat - seen.lanes.own.centre
    along = 0.6 * (min(wanted, 2) - a_lon)
    across = -0.3 * offset - 0.85 * v_lat - 0.9 * a_lat
    return np.clip([along, across], -1, 1)


if __name__ == "__main__":
    summary = evaluate([follow, "scmpc"], split="test", episodes=30, traffic="reactive")
    print(summary["data"]["label"])
    for name, scores in summary["agents"].items():
        print(f"{name}: {scores['failures']} failures, progress {scores['progress']:.3f}")
