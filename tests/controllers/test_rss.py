import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from staging import RIGHT, car, ego, ending, staged_env, steps, stopping

from controllers import make_policy
from highd_env.scenarios import After, ChangeLane


def safe_distance(speed, leader_speed):
    """RSS's Lemma 2, with a response of 1 s at 1.5 m/s², and braking of 4 m/s² for both."""
    return speed + 1.5 / 2 + (speed + 1.5) ** 2 / 8 - leader_speed**2 / 8


@pytest.mark.parametrize("speed", [0, 12, 25])
def test_it_settles_just_behind_the_safe_distance_and_keeps_its_lane(speed):
    env = staged_env(ego(0, 30), car(0, 200, speed), seconds=60)
    spare = []
    for _ in steps(env, make_policy("rss", env)):
        own, leader = env.scene().states
        spare.append(leader[0] - own[0] - 4 - safe_distance(own[1], speed))
    assert min(spare) > 0
    assert spare[-1] == pytest.approx(2, abs=0.2)
    assert own[3] == pytest.approx(RIGHT)


@pytest.mark.parametrize(("limits", "braking"), [("paper", 4), ("car", 8)])
@pytest.mark.parametrize("delay", [0, 0.4])
@settings(max_examples=15)
@given(st.floats(1, 40), st.floats(0, 40), st.floats(0, 12))
def test_from_that_distance_it_survives_the_worst_case(limits, braking, delay, own, theirs, calm):
    gap = max(safe_distance(own, theirs), own**2 / 16 - theirs**2 / 16 + own, 0) + 1 + own * delay
    leader = car(0, 4 + gap, theirs, stopping(braking, calm))
    env = staged_env(ego(0, own), leader, lanes=1, seconds=25, limits=limits, delay=delay)
    assert ending(env, make_policy("rss", env))[0] == "completed"


def test_it_brakes_for_a_cut_in_before_that_is_in_its_lane_and_not_for_a_neighbour():
    def drive(*steps_of_neighbour):
        env = staged_env(ego(0, 30), car(1, 45, 24, *steps_of_neighbour), seconds=8)
        return np.array([env.scene().states.ravel() for _ in steps(env, make_policy("rss", env))])

    assert drive()[:, 1].min() == pytest.approx(30)
    states = drive(ChangeLane(0, 4, After(2)))
    braking = states[states[:, 2] < -3]
    assert braking[0, 9] - 1 > 3.6 - 0.2  # the neighbour's flank has barely reached the line
    assert len(states) == 40
