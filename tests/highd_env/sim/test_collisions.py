import numpy as np
import pytest
from staging import MIDDLE, RIGHT, car, ego, ending, lane_of, on_path, staged_env, still

from highd_env import decode_observation
from highd_env.models.steering import steer_towards
from highd_env.scenarios import After, ChangeLane


def change_left(observation):
    _, _, _, lat, v_lat, a_lat = decode_observation(observation).ego
    return np.array([0, steer_towards(MIDDLE - lat, v_lat, a_lat, 1.5, 0.2) / 4])


CASES = {
    "into a slower leader": (car(0, 40, 10), still, "front", True),
    "from behind": (car(0, -40, 30), still, "rear", False),
    "from behind, just after entering its lane": (
        car(1, -35, 30),
        change_left,
        "rear",
        True,
    ),
    "from behind, long after entering its lane": (
        car(1, -90, 30),
        change_left,
        "rear",
        False,
    ),
    "swerving into a neighbour": (car(1, 1, 20), change_left, "side", True),
    "a neighbour swerves in": (car(1, 1, 20, ChangeLane(0, 3, After(1))), still, "side", False),
    "a cut-in too close to brake": (
        car(1, 19, 10, ChangeLane(0, 3)),
        still,
        "cut_in",
        False,
    ),
    "a cut-in with room to brake": (
        car(1, 45, 10, ChangeLane(0, 3)),
        still,
        "front",
        True,
    ),
    "changing lane behind a slow car": (car(1, 28, 10), change_left, "front", True),
    "it has just come into view": (on_path(car(0, 55, 0), start=2), still, "appeared", False),
    "it came into view long before": (on_path(car(0, 75, 0), start=2), still, "front", True),
    "it was there from the start": (car(0, 12, 0), still, "front", True),
}


@pytest.mark.parametrize("case", CASES)
def test_each_type_and_its_fault(case):
    other, policy, kind, at_fault = CASES[case]
    assert ending(staged_env(ego(0, 20), other), policy) == ("collision", kind, at_fault)


def test_an_ego_astride_the_line_shares_a_side_contact():
    env = staged_env(ego(lane_of(2.9), 20), car(1, 1, 20, ChangeLane(0, 3, After(1))))
    assert ending(env) == ("collision", "side", True)


@pytest.mark.parametrize(("target", "at_fault"), [(3.5, True), (2.7, False)])
def test_moving_further_over_a_line_counts_as_entering_the_lane(target, at_fault):
    def drift(observation):
        _, _, _, lat, v_lat, a_lat = decode_observation(observation).ego
        return np.array([0, steer_towards(target - lat, v_lat, a_lat, 1.5, 0.2) / 4])

    follower = car(lane_of(4.6), -40, 30)  # its centre is in the next lane, and the ego in its path
    assert ending(staged_env(ego(lane_of(2.7), 20), follower), drift) == (
        "collision",
        "rear",
        at_fault,
    )


def test_contact_that_begins_and_ends_between_two_steps_counts():
    # At 50 m/s the boxes overlap from 0.42 s to 0.58 s; the steps are at 0.4 s and 0.8 s.
    env = staged_env(ego(0, 0), car(0, -25, 50), dt=0.4)
    assert ending(env) == ("collision", "rear", False)


def test_passing_with_a_hair_to_spare_is_no_contact():
    assert ending(staged_env(ego(0, 20), car(lane_of(RIGHT + 2.01), 30, 10)))[0] == "completed"
