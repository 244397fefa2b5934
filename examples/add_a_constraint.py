"""Give the SCMPC a constraint and a cost of your own, in cvxpy.

From the command line: highd score scmpc scmpc,backend=reference,hook=add_a_constraint:gentle
"""

import cvxpy as cp
import gymnasium as gym

from controllers import make_policy
from highd_env.scenarios import Ego, Road, Scenario


def gentle(plan):
    """Speed up at no more than 0.5 m/s², and pay more for sideways acceleration."""
    if plan.axis == "lat":
        return [], 5 * cp.sum_squares(plan.acceleration)
    # The ego may take over above the bound, so leave it time to come down at 1 m/s³.
    _, _, acceleration_now = plan.start
    bound = (acceleration_now - plan.times).clip(min=0.5)
    return [plan.acceleration <= bound], 0


def hardest_acceleration(**settings) -> float:
    """Let the SCMPC speed up on an empty road, and return its peak acceleration."""
    ego = Ego(lane=0, speed=20, desired_speed=30)
    empty_road = Scenario(road=Road(lanes=1), ego=ego, vehicles=[], duration=4)
    env = gym.make("HighD-v0", scenarios=empty_road)
    policy = make_policy("scmpc", env, backend="reference", **settings)
    observation, info = env.reset(seed=0)
    accelerations = []
    while "outcome" not in info:
        observation, _, _, _, info = env.step(policy(observation))
        accelerations.append(info["ego_state"][2])
    return max(accelerations)


if __name__ == "__main__":
    print(f"Without the hook: {hardest_acceleration():.2f} m/s²")
    print(f"With the hook: {hardest_acceleration(hook=gentle):.2f} m/s²")
