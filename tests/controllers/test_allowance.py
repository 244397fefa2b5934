"""Driving with late actuators."""

import gymnasium as gym
import numpy as np
import pytest
from staging import car, ego, ending, scenario_of, staged_env, steps, stopping

from benchmarks import evaluate, sweep
from controllers import DelayAllowance, ShieldWrapper, VectorShieldWrapper, make_policy
from highd_env import HighDEnv, InputError, decode_observation

BRAKING_LEADER = scenario_of(ego(0, 25), car(0, 50, 25, stopping(4, after=6)), lanes=1, seconds=16)


def eager(observation):
    """Reaches 1 m/s² in a single step, and so swings if it does not know of a delay."""
    _, _, a_lon, *_ = decode_observation(observation).ego
    return [(1 - a_lon) / 0.2 / 5, 0]


def flat_out(observation):
    return np.array([1.0, 0.0])


def states_of(env, policy):
    return np.array([info["ego_state"] for _, _, info in steps(env, policy)])


@pytest.mark.parametrize("delay", [0.12, 0.4, 1.0])
def test_it_steadies_an_agent_that_knows_nothing_of_the_delay(delay):
    env = staged_env(ego(0, 10), delay=delay, seconds=4)
    assert states_of(env, DelayAllowance(eager, env))[6:, 2] == pytest.approx(1, abs=1e-4)
    assert np.ptp(states_of(env, eager)[6:9, 2]) > 0.05


@pytest.mark.parametrize("agent", ["scmpc", "scmpc-paper", "idm", "rss", "coast", "ppo"])
def test_a_shipped_agent_drives_as_it_would_without_a_delay_only_later(agent):
    own = ego(0.2, 20, desired_speed=28)
    envs = (staged_env(own, lanes=1, delay=delay) for delay in (0, 0.4))
    prompt, delayed = (states_of(env, make_policy(agent, env)) for env in envs)
    assert np.ptp(prompt[:, 3]) > 0.2
    assert delayed[2:, 1:] == pytest.approx(prompt[:-2, 1:], abs=5e-3)


@pytest.mark.parametrize("delay", [0.12, 0.6])
def test_the_three_shields_act_alike_and_stop_in_time(delay):
    env = HighDEnv(scenarios=BRAKING_LEADER, delay=delay)
    suffixed = states_of(env, make_policy("test_allowance:flat_out+shield", env))
    assert ending(ShieldWrapper(env), flat_out)[0] == "completed"
    assert states_of(ShieldWrapper(env), flat_out) == pytest.approx(suffixed, abs=1e-4)

    envs = VectorShieldWrapper(gym.make_vec("HighD-v0", 2, scenarios=BRAKING_LEADER, delay=delay))
    envs.reset(seed=0)
    together = [envs.step(np.tile([1.0, 0.0], (2, 1)))[4]["ego_state"][1] for _ in suffixed]
    assert together == pytest.approx(suffixed, abs=1e-4)


def test_a_shield_that_is_made_for_no_delay_is_too_late():
    unaware = make_policy("test_allowance:flat_out+shield", HighDEnv(scenarios=BRAKING_LEADER))
    assert ending(HighDEnv(scenarios=BRAKING_LEADER, delay=0.6), unaware)[0] != "completed"


def test_a_run_gives_a_users_agent_the_allowance_only_if_it_asks():
    agents = {"plain": "test_allowance:eager", "allowing": "test_allowance:eager+allowance"}
    summary = sweep(scenario_of(ego(0, 10), seconds=4), agents, delay=0.4, slots=20)
    assert (summary["configuration"]["delay"], summary["configuration"]["slots"]) == (0.4, 20)
    peaks = {name: own["means"]["peak_accel_lon"] for name, own in summary["agents"].items()}
    prompt = sweep(scenario_of(ego(0, 10), seconds=4), {"plain": "test_allowance:eager"})
    expected = prompt["agents"]["plain"]["means"]["peak_accel_lon"]
    assert peaks["allowing"] == pytest.approx(expected, abs=0.01)
    assert peaks["plain"] > 2


def test_a_batch_is_driven_as_its_episodes_are_alone(small_data):
    options = {"data": small_data, "episodes": 6, "delay": 0.2}
    alone = make_policy("ppo", HighDEnv(small_data, delay=0.2))
    agents = evaluate({"batched": "ppo", "alone": one_at_a_time(alone)}, **options)["agents"]
    assert agents["batched"]["progress"] == pytest.approx(agents["alone"]["progress"], abs=1e-6)


def one_at_a_time(policy):
    def act(observation):
        return policy(observation)

    act.reset = policy.reset
    return act


def test_the_baseline_is_used_as_it_is_without_a_delay():
    env = staged_env(ego(0, 10), delay=0.2)
    policy = make_policy("scmpc", env, steps=9)
    policy(env.reset()[0].tolist())
    assert (policy.settings.steps, policy.decision.rung) == (9, "strict")


def test_allowing_twice_and_for_no_agent_are_mistakes():
    env = staged_env(ego(0, 10), delay=0.2)
    for agent in ("idm", "test_allowance:eager+shield"):
        with pytest.raises(InputError, match="allows for the delay already"):
            DelayAllowance(make_policy(agent, env), env)
    with pytest.raises(InputError, match="must be a callable"):
        DelayAllowance("idm", env)
