"""Drive until the SCMPC starts a lane change, and ask it why."""

import gymnasium as gym

from controllers import make_policy
from predictors import MODES

env = gym.make("highd_env:HighD-v0", split="test")
policy = make_policy("scmpc", env)
observation, info = env.reset(seed=0)
action = policy(observation)
while policy.decision.manoeuvre == "keep":
    observation, _, terminated, truncated, info = env.step(action)
    if terminated or truncated:
        observation, info = env.reset()
        policy.reset()
    action = policy(observation)

decision = policy.decision
print(f"Episode {info['episode_id']}: {decision.manoeuvre}, on the {decision.rung} rung")
for manoeuvre, cost in decision.costs.items():
    print(f"  cost of {manoeuvre}: {cost:.1f}")
print(f"The plan ends {decision.nominal_plan[-1, 0]:.0f} m on.")
print(f"In the worst case it stops in {decision.worst_case_plan[-1, 0]:.0f} m.")
for scenario in decision.scenarios[:3]:
    print(f"  {scenario.probability:.2f}: {', '.join(MODES[mode] for mode in scenario.modes)}")
