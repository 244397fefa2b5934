"""Leaving a lane that ends."""

from dataclasses import replace

import numpy as np
import pytest
from staging import steps

from controllers import make_policy
from highd_env import HighDEnv
from highd_env.scenarios import Ego, Road, Scenario, Vehicle
from highd_env.scenarios.library import lane_drop, on_ramp

LON, SPEED, ACCELERATION, LAT = range(4)


def drive(scenario, agent="scmpc", options=None, **settings):
    """Return (steps, vehicles, 6) the states of an episode, which must end without a crash."""
    env = HighDEnv(scenarios=scenario, **settings)
    states = []
    for _, _, info in steps(env, make_policy(agent, env, **options or {})):
        states.append(env.scene().states)
        assert info.get("outcome", "completed") == "completed"
    return np.array(states)


def ramp(*vehicles, lanes=2, ends=None, speed=20, duration=30):
    return Scenario(Road(lanes, ends=ends or {0: 250}), Ego(0, speed), vehicles, duration)


def merges(family, count):
    """Assert a stop in hand and no hard forced braking. Return the share of each kind of success.

    Among the cases with gaps of 1.2 s, they are: never stopping, and also getting past the end.
    """
    successes = []
    for scenario in family.sample(count, seed=0):
        ((lane, end),) = scenario.road.ends.items()
        states = drive(scenario)
        own = states[:, 0]
        in_lane = own[own[:, LAT] // 3.75 == lane]
        assert (in_lane[:, LON] + 2.25 + in_lane[:, SPEED] ** 2 / 8 < end).all()
        assert states[:, 1:, ACCELERATION].min() >= -3
        first, second, *_ = scenario.vehicles
        if first.lon - second.lon - 4.5 >= 1.2 * first.speed:
            keeps_moving = own[:, SPEED].min() > 1
            successes.append((keeps_moving, keeps_moving and own[-1, LON] > end))
    return np.mean(successes, axis=0)


@pytest.mark.parametrize("family", [on_ramp, lane_drop])
def test_it_merges_without_stopping_with_a_stop_in_hand_and_spares_the_others(family):
    assert merges(family, 20)[0] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("family", [on_ramp, lane_drop])
def test_it_seldom_crawls_instead(family):
    assert merges(family, 300)[1] >= 0.9


def test_it_does_not_count_on_a_driver_who_heeds_nobody():
    for scenario in on_ramp.sample(8, seed=1) + lane_drop.sample(8, seed=1):
        blind = [replace(vehicle, headway=None) for vehicle in scenario.vehicles]
        drive(replace(scenario, vehicles=blind))


@pytest.mark.parametrize(
    "settings", [{"sensors": "onboard"}, {"delay": 0.2}, {"limits": "car"}, {"dt": 0.4}]
)
def test_it_merges_in_other_conditions(settings):
    states = drive(on_ramp(gap=2.5, length=280, speed=24, phase=0.3), **settings)
    assert states[:, 0, SPEED].min() > 12
    assert states[-1, 0, LON] > 280
    assert states[:, 1:, ACCELERATION].min() >= -3


@pytest.mark.parametrize("agent", ["scmpc", "idm"])
@pytest.mark.parametrize("limits", ["paper", "car"])
def test_without_a_gap_it_waits_with_a_run_up_and_goes_when_the_road_is_clear(agent, limits):
    wall = [Vehicle(1, 100 - 14 * place, 20) for place in range(28)]
    own = drive(ramp(*wall, duration=50), agent, limits=limits)[:, 0]
    slowest = own[own[:, SPEED].argmin()]
    assert slowest[SPEED] < 5
    assert slowest[LON] < 250 - 30
    assert own[-1, LON] > 300


@pytest.mark.parametrize("agent", ["scmpc", "idm"])
def test_it_merges_into_a_crawling_queue(agent):
    queue = [Vehicle(1, 330 - 24 * place, 4, headway=1) for place in range(16)]
    own = drive(ramp(*queue, speed=12, duration=60), agent, slots=32)[:, 0]
    assert own[-1, [SPEED, LAT]] == pytest.approx([4, 1.5 * 3.75], abs=0.2)


@pytest.mark.parametrize("agent", ["scmpc", "idm"])
def test_it_crosses_two_lanes_that_end_one_after_the_other(agent):
    own = drive(ramp(lanes=3, ends={0: 150, 1: 260}), agent)[:, 0]
    assert own[:, SPEED].min() > 15
    assert own[-1, LAT] == pytest.approx(2.5 * 3.75, abs=0.1)


@pytest.mark.parametrize("sensors", ["exact", "onboard"])
def test_it_passes_the_end_of_another_lane_unmoved(sensors):
    own = drive(replace(ramp(), ego=Ego(1, 30)), sensors=sensors)[:, 0]
    assert own[:, SPEED].min() > 29.9
    assert np.ptp(own[:, LAT]) < 0.1


def test_beyond_a_right_lanes_end_it_does_not_escape_to_the_right():
    blocked = [Vehicle(1, 72, 0), Vehicle(2, 72, 0)]
    scenario = Scenario(Road(3, ends={0: -20}), Ego(1, 30), blocked, 6)
    env = HighDEnv(scenarios=scenario)
    for _, _, info in steps(env, make_policy("scmpc", env)):
        assert info["ego_state"][LAT] > 3.75 + 0.9 - 0.5


def test_idm_takes_a_gap_that_mobil_finds_safe():
    states = drive(lane_drop(gap=2, length=350, speed=24, phase=0.5), "idm")
    assert states[:, 0, SPEED].min() > 15
    assert states[-1, 0, LON] > 350
    assert states[:, 1:, ACCELERATION].min() >= -3


@pytest.mark.parametrize("agent", ["scmpc", "idm"])
@pytest.mark.parametrize(("end", "speed"), [(12, 0), (22, 0), (22, 5), (30, 10), (45, 12)])
def test_too_near_the_end_to_get_clear_it_stops(agent, end, speed):
    own = Ego(0, speed, desired_speed=25)
    assert len(drive(Scenario(Road(2, ends={0: end}), own, [], 15), agent)) == 75


@pytest.mark.parametrize("agent", ["scmpc", "idm"])
def test_it_does_not_overtake_into_a_lane_that_ends(agent):
    scenario = replace(ramp(Vehicle(1, 40, 18), duration=9), ego=Ego(1, 20, desired_speed=30))
    assert np.ptp(drive(scenario, agent)[:, 0, LAT]) < 0.01


def test_with_merges_off_it_stops_instead():
    scenario = on_ramp(gap=2, length=280, speed=24, phase=0.3)
    assert drive(scenario)[-1, 0, LON] > 400
    assert drive(scenario, options={"merges": False})[-1, 0, LON] < 280
