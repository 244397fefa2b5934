"""Driving a case with ``scmpc-paper``, and setting its times beside the paper's."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases.setups import LAT, LON, NAMES, V_LAT, V_LON, PaperCase
from benchmarks.runner.episodes import EpisodeRunner
from controllers import Decision
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import paper_settings
from highd_env.config import EnvConfig
from highd_env.data.recording import FRAME_TIME
from highd_env.interface.true_scene import read_scene
from highd_env.models.bodies import EGO
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.support.arrays import Array

_SPEED_BAND = 0.5  # m/s: closer than this, two speeds count as the same
_TRUCK = NAMES.index("TV2")


class Study(NamedTuple):
    """A driven case."""

    case: PaperCase
    times: Array  # (steps,) in s
    states: Array  # (steps, 3, 6) for each of NAMES, in the road frame
    decisions: list[Decision]  # one for each step
    outcome: str

    @property
    def markings(self) -> Array:
        return np.array(self.case.scenario.road.markings)

    def costs(self, manoeuvre: str) -> Array:
        """Return (steps,) a manoeuvre's cost: infinite if infeasible, and NaN if not on offer."""
        return np.array([decision.costs.get(manoeuvre, np.nan) for decision in self.decisions])

    def ego_table(self) -> pd.DataFrame:
        """Return the EV's position and velocity at each time."""
        ego = self.states[:, EGO]
        columns = {
            "t": self.times,
            "lon": ego[:, LON],
            "v_lon": ego[:, V_LON],
            "lat": ego[:, LAT],
            "v_lat": ego[:, V_LAT],
        }
        return pd.DataFrame(columns).round(4)


def run_case(case: PaperCase) -> Study:
    """Drive a case with the paper's method, which decides at every frame."""
    config = EnvConfig(dt=FRAME_TIME)
    runner = EpisodeRunner(ScenarioSet({(1, 1): case.scenario}), config, seed=0)
    policy = SCMPC(config, paper_settings())

    def named_states() -> Array:
        return read_scene(runner.simulator.view()).states[: len(NAMES)]

    steps = []
    decisions = []
    for _ in runner.steps("01:1", policy):
        steps.append(named_states())
        if policy.decision is not None:
            decisions.append(policy.decision)
    steps.append(named_states())
    decisions.append(decisions[-1])  # the last state has no decision of its own

    states = np.array(steps)
    states[..., LON] += case.start - states[0, EGO, LON]
    times = np.arange(len(states)) * FRAME_TIME
    return Study(case, times, states, decisions, runner.row["outcome"])


def compare_with_paper(study: Study) -> list[tuple[str, str, str]]:
    """Return rows of what the EV does, the paper's time for it, and ours."""

    def first(happens: Array) -> str:
        return f"{study.times[happens.argmax()]:.1f} s" if happens.any() else "never"

    speed = study.states[:, EGO, V_LON]
    slows = first(speed < speed[0] - _SPEED_BAND)
    changes = first(np.array([decision.manoeuvre == "left" for decision in study.decisions]))
    if study.case.number == 1:
        is_in_left_lane = study.states[:, EGO, LAT] > study.markings[1]
        return [
            ("starts to slow (ours: by 0.5 m/s)", "about 4 s", slows),
            ("starts to change to the left lane", "7.6 s", changes),
            ("is in the left lane", "about 9.1 s", first(is_in_left_lane)),
        ]
    has_truck_speed = speed < study.states[:, _TRUCK, V_LON] + _SPEED_BAND
    return [
        ("starts to slow (ours: by 0.5 m/s)", "about 2 s", slows),
        ("has the truck's speed", "about 4 s", first(has_truck_speed)),
        ("could change lane", "about 5 s", first(study.costs("left") < math.inf)),
        ("changes lane", "never", changes),
    ]
