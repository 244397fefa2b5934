"""A first run compiles the baseline on a second core, while it compiles the kernel itself."""

import atexit
import os
import subprocess
import sys

import numpy as np

from benchmarks.runner.processes import end_with_parent
from highd_env.sim.layout import FEATURES, HEADER, size_for
from highd_env.support.arrays import Array
from highd_env.support.cores import usable_cores
from highd_env.support.jit import before_compiling

_SPEED = 30  # m/s, of the ego in the made-up observations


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
    atexit.register(helper.kill)  # exit handlers run in reverse order


def exercise_baseline() -> list[str]:
    """Return the baseline's rungs on an open road, behind a slow car, and at a standing one."""
    from controllers import make_policy
    from highd_env.config import EnvConfig

    policy = make_policy("scmpc", EnvConfig())
    rungs = []
    for closing_speed in (0, 8, _SPEED):
        policy(_observation(closing_speed))
        rungs.append(policy.last_step().decision.rung)
    return rungs


def _observation(closing_speed: float) -> Array:
    """Return a made-up observation on two lanes. It has a leader unless the speed is 0 m/s."""
    header = {"v_lon": _SPEED, "lat": 2, "length": 4, "width": 2, "distance_to_left_edge": 6}
    for number, lat in enumerate((-2, -2, -2, 2, 6, 6)):
        header[f"marking_{number}"] = lat
    leader = {
        "relative_lon": 50,
        "relative_v_lon": -closing_speed,
        "length": 4,
        "width": 2,
        "nearness": 1 if closing_speed else 0,
    }
    values = [header.get(name, 0) / scale for name, scale in HEADER.items()]
    values += [leader.get(name, 0) / scale for name, scale in FEATURES.items()]
    observation = np.zeros(size_for())
    observation[: len(values)] = values
    return observation


if __name__ == "__main__":
    end_with_parent(int(sys.argv[1]))
    exercise_baseline()
