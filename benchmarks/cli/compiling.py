"""A first run compiles the baseline on a second core, while it compiles the kernel itself."""

import atexit
import os
import subprocess
import sys

import numpy as np

from benchmarks.runner.processes import end_with_parent
from highd_env.sim.layout import FEATURES, HEADER, HEADER_SIZE, SIZE
from highd_env.support.cores import usable_cores
from highd_env.support.jit import before_compiling


def compile_ahead() -> None:
    """Start a helper if anything has to be compiled. What it stores too late is compiled here."""
    if usable_cores() > 1:
        before_compiling[:] = [_start_helper]


def _start_helper() -> None:
    quiet = subprocess.DEVNULL
    # -P keeps a package of the user's from hiding ours.
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
    helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    atexit.register(helper.wait)
    atexit.register(helper.kill)  # the last comes first


def exercise_baseline() -> list[str]:
    """The rungs on an open road, behind a slow car, and just short of a standing one."""
    from controllers import make_policy
    from highd_env.config import EnvConfig

    policy, observation, rungs = make_policy("scmpc", EnvConfig()), np.zeros(SIZE), []
    header = {"v_lon": 30, "lat": 2, "length": 4, "width": 2, "distance_to_left_edge": 6}
    header |= {f"marking_{at}": lat for at, lat in enumerate((-2, -2, -2, 2, 6, 6))}
    observation[:HEADER_SIZE] = [header.get(name, 0) / scale for name, scale in HEADER.items()]
    for speed in (0, -8, -30):
        leader = {
            "relative_lon": 50,
            "relative_v_lon": speed,
            "length": 4,
            "width": 2,
            "nearness": speed < 0,
        }
        observation[HEADER_SIZE:][: len(FEATURES)] = [
            leader.get(name, 0) / scale for name, scale in FEATURES.items()
        ]
        policy(observation)
        rungs.append(policy.last_step().decision.rung)
    return rungs


if __name__ == "__main__":
    end_with_parent(int(sys.argv[1]))
    exercise_baseline()
