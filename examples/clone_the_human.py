"""Clone the recorded drivers, and score the clone. Needs the rl extra, for torch.

Usage:
    highd collect human --split train --episodes all --action acceleration --out demonstrations
    python clone_the_human.py demonstrations [UPDATES]
"""

import sys
from pathlib import Path

import numpy as np
import torch

from benchmarks import score
from highd_env import SLOTS, decode_observation

LEADER = SLOTS.index("leader")
ACCELERATION_LIMIT = 4.0  # m/s², of the default vehicle


def features(observations: np.ndarray) -> torch.Tensor:
    """Return what a driver reacts to. Given its own acceleration, a clone would repeat that."""
    seen = decode_observation(observations)
    speed = seen.ego[:, 1]
    leader = seen.vehicles[:, LEADER]
    gap = leader[:, 0] - (seen.sizes[:, LEADER, 0] + seen.ego_size[:, 0]) / 2
    nearness = np.where(seen.present[:, LEADER], 20 / (np.maximum(gap, 0) + 10), 0)
    columns = (
        seen.desired_speed - speed,
        speed * nearness / 10,
        nearness,
        (leader[:, 1] - speed) * nearness,
        leader[:, 2] * nearness,
    )
    return torch.tensor(np.column_stack(columns), dtype=torch.float32)


with np.load(Path(sys.argv[1]) / "transitions.npz") as transitions:
    inputs = features(transitions["observations"])
    targets = torch.tensor(transitions["actions"])
updates = int(sys.argv[2]) if len(sys.argv) > 2 else 3000

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(5, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1))
optimiser = torch.optim.AdamW(network.parameters(), lr=3e-3)
for _ in range(updates):
    rows = torch.randint(len(inputs), (512,))
    loss = torch.nn.functional.mse_loss(network(inputs[rows]), targets[rows, :1])
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def clone(observations: np.ndarray) -> np.ndarray:
    """Only the pedals are cloned: demonstrations never show how to get back to the lane."""
    seen = decode_observation(observations)
    offset = seen.ego[:, 3] - seen.lanes.own.centre
    across = -(offset + 2 * seen.ego[:, 4]) / ACCELERATION_LIMIT
    return np.column_stack([network(features(observations)).detach(), across])


clone.batched = True  # it takes many observations at once
summary = score([clone, "coast"], split="test", scenes=200, action="acceleration")
print(summary["data"]["label"])
for name, scores in summary["agents"].items():
    print(f"{name}: score {scores['score']:.1f}")
