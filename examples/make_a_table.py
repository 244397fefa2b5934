"""From a few policies to a LaTeX table, with a metric of our own."""

from pathlib import Path

import gymnasium as gym
import numpy as np

from benchmarks import compare, score
from controllers import make_policy

idm = make_policy("idm", gym.make("HighD-v0"))


class Trained:
    """Stands in for one training seed: IDM, with a random error in its pedal."""

    def __init__(self, seed):
        self.error = np.random.default_rng(seed).normal(0, [0.1, 0])
        self.reset = idm.reset

    def __call__(self, observation):
        return np.clip(idm(observation) + self.error, -1, 1)


def energy(trace):
    """Return the work of speeding up, in J for each kg. A trace has 25 rows a second."""
    return (trace["a_lon"].clip(lower=0) * trace["v_lon"]).sum() / 25


if __name__ == "__main__":
    agents = {f"ours-seed{seed}": Trained(seed) for seed in range(3)}
    agents["scmpc"] = "scmpc"
    score(agents, split="test", scenes=40, metrics={"energy": energy}, out="runs/seeds")
    compare("runs/seeds", groups={"ours": "ours-seed*"}, out="runs/table")
    print(Path("runs/table/table.tex").read_text())
