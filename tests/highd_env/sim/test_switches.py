"""The kernel's optional parts are compiled only when they are needed, and change nothing else."""

import os
import subprocess
import sys

import numpy as np
import pytest
from staging import steps

from highd_env import HighDEnv

COMPILES = """
import sys
from highd_env import HighDEnv
from highd_env.sim.hazards import script
from highd_env.sim.sensors import onboard
from highd_env.sim.traffic import drivers

parts = {"reactions": drivers.react, "hazards": script.begin, "sensors": onboard.sense}
env = HighDEnv(sys.argv[1])
for settings in ({}, {"traffic": "reactive"}, {"sensors": "onboard"}, {"hazard": "calm"}):
    env.configure(**settings)
    env.reset(seed=0)
    print(*(name for name, function in parts.items() if function._inner.overloads))
"""


@pytest.mark.slow
def test_each_part_is_compiled_when_it_is_first_needed(small_data, tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "numba"), "HIGHD_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-c", COMPILES, small_data]
    done = subprocess.run(command, env=os.environ | empty, capture_output=True, text=True)
    expected = ["", "reactions", "reactions sensors", "reactions hazards sensors"]
    assert done.stdout.splitlines() == expected, done.stderr


@pytest.mark.parametrize("settings", [{}, {"traffic": "reactive"}, {"sensors": "onboard"}])
def test_parts_that_are_switched_on_but_not_used_change_nothing(small_data, settings):
    lean = HighDEnv(small_data, **settings)
    full = HighDEnv(small_data, hazard="surprise", sensors="onboard")
    list(steps(full))
    full.configure(**{"hazard": None, "sensors": "exact"} | settings)
    for seed in range(10):
        ours, theirs = ([x for x, _, _ in steps(env, seed=seed)] for env in (lean, full))
        assert np.array_equal(ours, theirs)


def test_a_snapshot_switches_on_the_parts_that_it_needs(small_data):
    staged = HighDEnv(small_data, hazard="lead_brake:6,onset=1", sensors="onboard")
    staged.reset(seed=0)
    plain = HighDEnv(small_data)
    plain.restore(staged.snapshot())
    for _ in range(10):
        assert np.array_equal(plain.step([0, 0])[0], staged.step([0, 0])[0])
