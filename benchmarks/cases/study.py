"""Driving a case with ``scmpc-paper``, and setting its times beside the paper's."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases.setups import DURATION, NAMES, PaperCase
from benchmarks.runner.episodes import EpisodeRunner
from controllers import Decision
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import paper_settings
from highd_env.config import EnvConfig
from highd_env.data.recording import FRAME_RATE, FRAME_TIME, states_of
from highd_env.support.arrays import Array

_SPEED_BAND = 0.5  # m/s: closer than this, two speeds count as the same


class Study(NamedTuple):
    """A driven case. ``states`` is (steps, 3, 6), for each of ``NAMES`` in the road frame."""

    case: PaperCase
    times: Array
    states: Array
    decisions: list[Decision]
    outcome: str

    @property
    def markings(self) -> Array:
        return self.case.dataset.carriageways[0][1].markings

    def costs(self, manoeuvre: str) -> Array:
        """(steps,) infinite where it was infeasible, and NaN where it was not on offer."""
        return np.array([decision.costs.get(manoeuvre, np.nan) for decision in self.decisions])

    def ego_table(self) -> pd.DataFrame:
        table = pd.DataFrame(
            self.states[:, 0, [0, 1, 3, 4]], columns=["lon", "v_lon", "lat", "v_lat"]
        )
        table.insert(0, "t", self.times)
        return table.round(4)


def run_case(case: PaperCase) -> Study:
    config = EnvConfig(dt=FRAME_TIME)
    runner, policy = EpisodeRunner(case.dataset, config, seed=0), SCMPC(config, paper_settings())
    ego, decisions = [], []
    for _ in runner.steps("01:1", policy):
        ego.append(states_of(runner.simulator.view().vehicles[0]))
        decisions += [policy.decision] if policy.decision else []
    ego.append(states_of(runner.simulator.view().vehicles[0]))
    steps = min(len(ego), round(DURATION * FRAME_RATE) + 1)
    others = case.dataset.carriageways[0][1].vehicles()[1 : len(NAMES)]
    states = np.stack([np.array(ego[:steps]), *(other.states[:steps] for other in others)], axis=1)
    states[..., 0] += case.start - states[0, 0, 0]
    decisions = [*decisions, decisions[-1]][:steps]  # the last state has no decision of its own
    return Study(case, np.arange(steps) * FRAME_TIME, states, decisions, runner.row["outcome"])


def compare_with_paper(study: Study) -> list[tuple[str, str, str]]:
    """Rows of event, the paper's time and ours."""

    def first(happens: Array) -> str:
        return f"{study.times[happens.argmax()]:.1f} s" if happens.any() else "never"

    speed, lat = study.states[:, 0, 1], study.states[:, 0, 3]
    slows = first(speed < speed[0] - _SPEED_BAND)
    changes = first(np.array([decision.manoeuvre == "left" for decision in study.decisions]))
    if study.case.number == 1:
        return [
            ("starts to slow (ours: by 0.5 m/s)", "about 4 s", slows),
            ("starts to change to the left lane", "7.6 s", changes),
            ("is in the left lane", "about 9.1 s", first(lat > study.markings[1])),
        ]
    at_truck_speed = speed < study.states[:, 2, 1] + _SPEED_BAND
    return [
        ("starts to slow (ours: by 0.5 m/s)", "about 2 s", slows),
        ("has the truck's speed", "about 4 s", first(at_truck_speed)),
        ("could change lane", "about 5 s", first(study.costs("left") < math.inf)),
        ("changes lane", "never", changes),
    ]
