import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from staging import car, ego, ending, staged_env, steps, stopping

from benchmarks import evaluate
from controllers import ShieldWrapper, make_policy
from controllers.safety.screening import SafetyFilter
from highd_env import HighDEnv

pushes = st.sampled_from([-1.0, 0.0, 1.0]) | st.floats(-1, 1)


def shield_in(env):
    shield, observation = SafetyFilter(env.config), env.reset()[0]
    return lambda action: [x[0].tolist() for x in shield.screen(observation[None], action)]


def test_a_safe_action_passes_untouched():
    env = staged_env(ego(0, 20), car(0, 100, 20))
    action = np.array([0.3, 0.123456789])
    assert shield_in(env)(action) == [action.tolist(), False]


def test_an_unsafe_action_is_moved_no_further_than_it_must_be():
    env = staged_env(ego(0, 20), car(0, 15, 20))
    shield = shield_in(env)
    safe, changed = shield(np.array([1.0, 0.1]))
    assert changed
    assert -1 < safe[0] < 1
    assert safe[1] == pytest.approx(0.1)
    assert shield(safe + np.array([0.01, 0]))[1]
    assert not shield(safe - np.array([0.01, 0]))[1]


@pytest.mark.parametrize("dt", [0.04, 0.2, 0.4])
def test_no_sequence_of_actions_leaves_the_road_or_hits_a_braking_leader(dt):
    @settings(max_examples=40)
    @given(
        st.floats(0, 35),
        st.floats(0, 6),
        st.lists(st.tuples(pushes, pushes), min_size=1, max_size=8),
    )
    def check(speed, calm, actions):
        ahead = [
            car(lane, 6 + 0.6 * speed + 20 * lane, speed, stopping(4, calm)) for lane in (0, 1)
        ]
        env = ShieldWrapper(staged_env(ego(0, speed), *ahead, dt=dt))
        held = iter(np.repeat(actions, int(12 / dt / len(actions)) + 1, axis=0))
        assert ending(env, lambda _: next(held))[0] == "completed"

    check()


def test_it_keeps_the_ego_out_of_an_occupied_lane_but_not_out_of_a_free_one():
    def final_lat(*others):
        *_, (_, _, info) = steps(ShieldWrapper(staged_env(ego(0, 20), *others)), lambda _: [0, 1])
        assert info["shield_rate"] > 0.5
        return info["ego_state"][3]

    assert final_lat(car(1, 0, 20)) == pytest.approx(2.6, abs=0.05)
    assert final_lat() == pytest.approx(6.2, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*not having a spec")
def test_the_wrapper_is_a_valid_env_and_equals_the_agent_suffix(small_data):
    env = HighDEnv(small_data)
    check_env(ShieldWrapper(env))
    wrapped = [o for o, _, _ in steps(ShieldWrapper(env), make_policy("random", env))]
    assert np.array_equal(wrapped, [o for o, _, _ in steps(env, make_policy("random+shield", env))])


@pytest.mark.parametrize("condition", [{"traffic": "reactive"}, {"hazard": "lead_brake:3"}])
@pytest.mark.slow
def test_shielded_agents_never_fail_on_simulated_traffic(shared, condition):
    names = ["random+shield", "ppo+shield", "random"]
    agents = evaluate(names, data=shared("sumo"), episodes=300, **condition)["agents"]
    assert [agents[name]["failures"] for name in names[:2]] == [0, 0]
    assert agents["random"]["failures"] > 250
