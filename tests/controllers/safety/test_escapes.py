"""Getting out of the way, and sense at Autobahn speeds."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from staging import MIDDLE, RIGHT, car, ego, ending, on_path, staged, staged_env, steps

from benchmarks import score
from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from controllers.safety.records import rules_of, vehicles_of
from controllers.safety.screening import SafetyFilter
from highd_env import decode_observation
from highd_env.config import EnvConfig
from highd_env.models.kinematics import drive
from highd_env.models.steering import swerve
from highd_env.scenarios import After, ChangeLane

VEHICLES = ["paper", "car"]


def drive_scene(agent, *vehicles, lanes=2, seconds=12, **settings):
    """The row, the trace, and the SCMPC's decisions."""
    config = EnvConfig(**settings)
    runner, policy = (
        EpisodeRunner(staged(*vehicles, lanes=lanes, seconds=seconds), config, 0),
        make_policy(agent, config),
    )
    decisions = [getattr(policy, "decision", None) for _ in runner.steps("01:1", policy)]
    return runner.row, runner.simulator.view().trace, decisions


@pytest.mark.parametrize("limits", VEHICLES)
@settings(max_examples=30)
@given(st.floats(-4, 4))
def test_a_swerve_arrives_without_overshoot_and_nearly_in_the_least_time(limits, target):
    rules = rules_of(EnvConfig(limits=limits), 4, 0, 0)
    own, path = vehicles_of(np.array([[0, 30.0, 0, 0, 0, 0]]), np.ones((1, 2)))[0], []
    for _ in range(30):
        drive(rules, own, 0.0, swerve(rules, own, target, 0.2), 0.2)
        path.append(own["lat"])
    bang_bang = (32 * abs(target) / rules["jerk_lat"]) ** (1 / 3)
    assert np.abs(path).max() < abs(target) + 0.05
    assert np.allclose(path[math.ceil((1.15 * bang_bang + 0.4) / 0.2) :], target, atol=0.05)


@pytest.mark.parametrize("limits", VEHICLES)
@pytest.mark.parametrize("agent", ["scmpc", "coast+shield"])
def test_it_goes_round_what_it_cannot_stop_for(agent, limits):
    row, trace, decisions = drive_scene(agent, ego(0, 36), car(0, 72, 0), limits=limits)
    assert row["outcome"] == "completed"
    assert trace["lon"][-1] > 72
    if agent == "scmpc":
        assert (decisions[0].rung, decisions[0].nominal_plan) == ("escape", None)
        assert decisions[0].escape[:, 3].max() > RIGHT + 2


def test_the_papers_variant_only_brakes():
    assert drive_scene("scmpc-paper", ego(0, 36), car(0, 72, 0))[0]["outcome"] == "collision"


def test_where_nothing_avoids_contact_it_brakes_fully():
    row, _, _ = drive_scene("scmpc", ego(0, 30), car(0, 84, 0), lanes=1)
    ramp = 30 * 0.8 - 5 * 0.8**3 / 6
    assert row["impact_speed"] == pytest.approx(math.sqrt(28.4**2 - 8 * (80 - ramp)), abs=0.3)


def test_it_does_not_swerve_into_a_neighbour_while_it_can_stop():
    row, trace, _ = drive_scene("scmpc", ego(0, 20), car(0, 68, 0), car(1, -6, 18))
    assert row["outcome"] == "completed"
    assert trace["lat"][:50].max() < RIGHT + 0.9


def test_it_speeds_away_from_a_truck_that_merges_into_its_flank():
    truck = car(1, -8.5, 25, ChangeLane(0, 5, After(1)), size=(16, 2.5))
    row, trace, _ = drive_scene("scmpc", ego(0, 25), truck)
    assert row["outcome"] == "completed"
    assert trace["v_lon"].max() > 26


def test_it_calmly_overtakes_from_100_m_behind_at_44_m_per_s():
    row, trace, decisions = drive_scene("scmpc", ego(0, 44), car(0, 104, 26))
    assert (decisions[0].rung, decisions[0].manoeuvre) == ("way_out", "left")
    assert (row["outcome"], row["comfortable"]) == ("completed", 1)
    assert trace["a_lon"].min() > -1


def test_it_opens_an_inherited_gap_gently():
    row, trace, decisions = drive_scene("scmpc", ego(0, 35), car(0, 14, 34), lanes=1)
    assert row["comfortable"] == 1
    assert trace["a_lon"].min() > -3
    assert decisions[-1].rung == "strict"


def test_it_slows_early_for_a_queue():
    row, trace, _ = drive_scene("scmpc", ego(0, 33), car(0, 300, 2), lanes=1, seconds=30)
    assert row["outcome"] == "completed"
    assert trace["a_lon"].min() > -3


def test_it_carries_on_a_lane_change_that_it_takes_over():
    changing = on_path(car(0, 0, 30, ChangeLane(1, 5)), start=-1.5)
    assert drive_scene("scmpc", changing)[1]["lat"][-1] == pytest.approx(MIDDLE, abs=0.1)


@pytest.mark.parametrize("agent", ["scmpc", "idm", "coast+shield"])
def test_the_cars_brakes_are_used(agent):
    row, trace, _ = drive_scene(agent, ego(0, 30), car(0, 80, 0), lanes=1, limits="car")
    assert row["outcome"] == "completed"
    assert trace["a_lon"].min() < -7


def test_the_shield_passes_a_safe_swerve_untouched():
    env = staged_env(ego(0, 36), car(0, 110, 0))
    shield, rules = SafetyFilter(env.config), rules_of(env.config, 4, 0, 0)

    def swerving(observation):
        seen = decode_observation(observation)
        own = vehicles_of(seen.ego[None], seen.ego_size[None])[0]
        action = np.array([0.0, swerve(rules, own, MIDDLE, 0.2) / 4])
        assert not shield.screen(observation[None], action)[1].any()
        return action

    assert ending(env, swerving)[0] == "completed"
    assert list(steps(env))[-1][2]["outcome"] == "collision"


@pytest.mark.slow
def test_the_baselines_targets_in_the_exam(dlr):
    summary = score(["scmpc", "idm"], data=dlr, scenes=160)
    assert summary["agents"]["scmpc"]["calm"] >= 93
    assert summary["agents"]["scmpc"]["emergencies"] >= 95
    assert summary["agents"]["idm"]["versus_baseline"]["verdict"] == "worse"
