"""Train a small predictor, and learn whether its lower error drives more safely. Needs torch.

Usage:
    python train_a_predictor.py [UPDATES [SCENES]]
    highd predict --split test --predictor train_a_predictor:Network
    highd score scmpc scmpc@train_a_predictor:Network --split test

The first line trains it, and then does as the other two. Copy this file to where you run them.
"""

import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from benchmarks import prediction_pairs
from predictors import History

TIMES = np.arange(1.0, 7.0)  # s
WEIGHTS = Path("my_predictor.pt")


def features(history: History) -> torch.Tensor:
    """Return (vehicles, 15): its motion now and 1 s ago, its place in the lane, and its leader."""
    now = history.states[:, -1]
    before = history.states[:, -1 - round(1 / history.dt)]
    before = np.where(np.isnan(before), now, before)
    centres = (history.markings[:-1] + history.markings[1:]) / 2
    offset = now[:, 3] - centres[abs(now[:, 3, None] - centres).argmin(axis=1)]
    ahead = now[:, 0] - now[:, None, 0]
    ahead[(ahead <= 0) | (abs(now[:, 3] - now[:, None, 3]) > 2)] = np.inf
    leader = now[ahead.argmin(axis=1)]
    nearness = 20 / (ahead.min(axis=1) + 10)
    speed = now[:, 1] / 30
    columns = (
        speed,
        now[:, [2, 4, 5]],  # both accelerations, and the sideways speed
        (now - before)[:, 1:],
        offset,
        nearness,
        (leader - now)[:, 1:3] * nearness[:, None],
        speed * nearness,
        now[:, 2] ** 3,
    )
    return torch.tensor(np.column_stack(columns), dtype=torch.float32).clip(-10, 10)


def constant_velocity(history: History, times: np.ndarray) -> np.ndarray:
    now = history.states[:, -1]
    return now[:, None, [0, 3]] + now[:, None, [1, 4]] * times[None, :, None]


def new_network() -> torch.nn.Module:
    """Return a network for what constant velocity misses, at each of ``TIMES``."""
    layers = torch.nn.Linear(15, 64), torch.nn.ReLU(), torch.nn.Linear(64, 2 * len(TIMES))
    return torch.nn.Sequential(*layers, torch.nn.Unflatten(1, (-1, 2)))


class Network:
    def __init__(self) -> None:
        self.network = new_network().requires_grad_(False)
        self.network.load_state_dict(torch.load(WEIGHTS))
        # Open and closed loop ask for different times.
        self.spline = make_interp_spline([0, *TIMES], np.eye(len(TIMES) + 1)[:, 1:])

    def __call__(self, history: History, times: np.ndarray) -> np.ndarray:
        missed = self.spline(times) @ self.network(features(history)).numpy()
        return constant_velocity(history, times) + missed


def train(updates: int) -> None:
    pairs = list(prediction_pairs("builtin", split="train", times=TIMES))
    inputs = torch.cat([features(history) for history, _ in pairs])
    missed = np.concatenate([future - constant_velocity(past, TIMES) for past, future in pairs])
    whole = np.isfinite(missed).all(axis=(1, 2))
    inputs = inputs[whole]
    targets = torch.tensor(missed[whole], dtype=torch.float32)

    torch.manual_seed(0)
    network = new_network()
    optimiser = torch.optim.AdamW(network.parameters(), lr=5e-3)
    for _ in range(updates):
        rows = torch.randint(len(inputs), (512,))
        loss = torch.nn.functional.smooth_l1_loss(network(inputs[rows]), targets[rows])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    torch.save(network.state_dict(), WEIGHTS)


if __name__ == "__main__":
    train(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
    name = "train_a_predictor:Network"
    scenes = sys.argv[2] if len(sys.argv) > 2 else "200"
    highd = Path(sysconfig.get_path("scripts")) / "highd"
    for command in (f"predict --predictor {name}", f"score scmpc scmpc@{name} --scenes {scenes}"):
        subprocess.run([highd, *command.split(), "--split", "test"], check=True)
