"""Dangers that the exam lacks: the way back, what drivers must do, and every slot."""

from itertools import product

import numpy as np
import pytest
from staging import car, ego, ending, scenario_of, staged_env, steps

from benchmarks import sweep
from controllers import make_policy
from controllers.safety.records import rules_of, vehicles_of
from controllers.safety.worst_case import find_stop_limits
from highd_env import HighDEnv
from highd_env.config import EnvConfig
from highd_env.scenarios import After, ChangeLane, ChangeSpeed, library


def crashes(scenarios, agent, options=None, **settings):
    env = HighDEnv(scenarios=scenarios, **settings)
    policy = make_policy(agent, env, **options or {})
    endings = [ending(env, policy, options={"episode_id": each}) for each in env.episode_ids]
    return sum(outcome != "completed" for outcome, _, _ in endings)


def test_it_survives_a_leader_who_aborts_a_lane_change():
    assert crashes(library.aborted_change.sample(30, seed=0), "scmpc", sensors="onboard") == 0


def test_the_way_back_saves_it_when_a_braking_leader_swerves_to_the_same_side():
    scenarios = []
    for braking, wait in product((5, 5.5, 6), (0.9, 1.1, 1.3, 1.5)):
        its_steps = ChangeSpeed(13, braking, After(1)), ChangeLane(1, 3, After(wait))
        scenarios.append(scenario_of(ego(0, 26), car(0, 29, 26, *its_steps)))
    assert crashes(scenarios, "scmpc") == 0
    assert crashes(scenarios, "scmpc", {"keeps_way_back": False}) >= 4


@pytest.mark.parametrize("sensors", ["exact", "onboard"])
def test_it_brakes_without_a_pause_until_its_swerve_is_certain(sensors):
    leader = car(0, 34, 28, ChangeSpeed(0, 6, After(1)))
    env = staged_env(ego(0, 28), leader, sensors=sensors, seconds=8)
    policy = make_policy("scmpc", env)
    states = np.array([info["ego_state"] for _, _, info in steps(env, policy)])
    assert len(states) == 40
    swerving = states[(states[:, 3] > 1.81) & (states[:, 3] < 2.6)]
    assert len(swerving) >= 3
    assert (np.diff(swerving[:, 2]) <= 1e-6).all()
    assert swerving[-1, 2] == pytest.approx(-4)


def test_a_leader_cannot_get_past_the_queue_ahead_of_it():
    rules = rules_of(EnvConfig(), 4, 0, 0.5)
    states = np.zeros((5, 6))
    states[:, 0] = 0, 30, 80, 85, 60  # the last is in another lane
    states[:2, 1] = 30
    states[4, 3] = 4
    cars = vehicles_of(states, np.tile([4.0, 2.0], (5, 1)))
    leaders = np.array([False, True, True, True, False])
    # The leader stands 2 m behind the car at 80, which stands 1 m behind the next.
    assert find_stop_limits(rules, cars[0], cars, leaders, 4.0)[-1] == 80 - 4 - 2 - 4 - 0.5


def test_so_the_shield_and_the_baseline_stop_at_the_end_of_a_jam():
    scenarios = library.jam_end.sample(12, seed=0)
    for agent in ("scmpc", "coast+shield", "ppo+shield"):
        assert crashes(scenarios, agent, sensors="onboard") == 0
    assert crashes(scenarios, "coast") == 12


@pytest.mark.parametrize("agent", ["scmpc", "coast+shield"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_driver_who_is_about_to_hit_its_leader_may_leave_to_either_side(agent, side):
    def outcome(*ahead_of_it):
        leaving = car(1, 4 + 13 * 6, 20, ChangeLane(1 + side, 3, After(4)))
        env = staged_env(ego(1 + side, 33), leaving, *ahead_of_it, lanes=3, sensors="onboard")
        return ending(env, make_policy(agent, env))[0]

    assert outcome(car(1, 4 + 13 * 6 + 10 + 8 * 6.5, 12, size=(16, 2.5))) == "completed"
    assert outcome() == "collision"  # without a reason to move, it cannot be foreseen


@pytest.mark.parametrize("agent", ["scmpc", "coast+shield"])
def test_further_slots_show_it_a_car_that_leaves_a_queue(agent):
    scenario = library.leaves_queue(gap=50, speed=22, crawl=4)
    assert crashes(scenario, agent, slots=16) == 1
    assert crashes(scenario, agent, slots=32) == 0


@pytest.mark.parametrize(
    ("sensors", "count", "most"),
    [("exact", 150, 0.002), pytest.param("onboard", 2000, 0.015, marks=pytest.mark.slow)],
)
def test_in_random_manoeuvres_it_seldom_crashes_where_braking_would_do(sensors, count, most):
    def share(agent, cases):
        summary = sweep("random_manoeuvres", agent, cases=cases, slots=32, sensors=sensors)
        return summary["agents"][agent]["brakes_suffice"] / cases

    assert share("scmpc", count) <= most
    assert share("coast", 40) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("sensors", ["exact", "onboard"])
def test_in_no_family_does_it_crash_more_often_than_rss(sensors):
    agents = sweep("all", ["scmpc", "rss", "ppo+shield"], slots=32, sensors=sensors)["agents"]
    for name, own in agents["scmpc"]["families"].items():
        assert own["crashes"] <= agents["rss"]["families"][name]["crashes"] + 1
        if sensors == "exact":
            assert own["avoidable"] <= 2
            assert agents["ppo+shield"]["families"][name]["avoidable"] <= 5
