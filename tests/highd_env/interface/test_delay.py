"""Late actuators, and carrying an observation forward by their delay."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from staging import car, ego, scenario_of, staged_env, steps, stopping

from highd_env import HighDEnv, InputError

FRAME = 0.04  # s


def random_actions(count, *batch):
    return np.random.default_rng(0).uniform(-1, 1, (count, *batch, 2)) * (1, 0.1)


@pytest.mark.parametrize("delay", [0.04, 0.12, 0.2, 0.36, 1.0])
def test_a_jerk_begins_after_the_delay(delay):
    env = staged_env(ego(0, 20), delay=delay, seconds=1.6)
    for step, (_, _, info) in enumerate(steps(env, lambda _: [0.4, 0.0]), 1):
        time = max(0.2 * step - delay, 0)
        expected = [20 * 0.2 * step + time**3 / 3, 20 + time**2, 2 * time]  # under 2 m/s³
        assert info["ego_state"][:3] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("traffic", ["replay", "reactive"])
def test_it_is_the_same_as_acting_later(traffic):
    settings = {"data": "builtin", "recordings": 3, "traffic": traffic}
    actions = random_actions(200)
    early = iter(actions)
    late = iter([np.zeros(2), np.zeros(2), *actions])
    delayed = steps(HighDEnv(**settings, delay=0.4), lambda _: next(early))
    prompt = steps(HighDEnv(**settings), lambda _: next(late))
    for (observation, reward, _), (expected, expected_reward, _) in zip(
        delayed, prompt, strict=True
    ):
        assert np.array_equal(observation, expected)
        assert reward == expected_reward


@pytest.mark.parametrize(("action", "chosen"), [("acceleration", [-0.25, 0.02]), ("discrete", 0)])
def test_other_kinds_of_action_are_only_late(action, chosen):
    """A translation from the state at which an action is ordered would make the ego swing."""
    prompt, delayed = (
        np.array([info["ego_state"] for _, _, info in steps(env, lambda _: chosen)])
        for env in (staged_env(ego(0, 20), action=action, delay=delay) for delay in (0, 0.4))
    )
    assert delayed[2:30, 1:] == pytest.approx(prompt[:28, 1:], abs=1e-4)


def test_a_reset_drops_the_actions_that_are_on_their_way():
    scenario = scenario_of(ego(0, 20), seconds=1)
    envs = gym.make_vec("HighD-v0", 3, scenarios=scenario, delay=0.4, autoreset_mode="SameStep")
    envs.reset(seed=0)
    accelerations = [envs.step(np.tile([0.4, 0], (3, 1)))[4]["ego_state"][1, 2] for _ in range(9)]
    assert accelerations == pytest.approx([0, 0, 0.4, 0.8, 0, 0, 0, 0.4, 0.8])


def test_a_snapshot_keeps_them():
    env, other = (staged_env(ego(0, 20), delay=0.6, slots=20) for _ in range(2))
    env.reset()
    for action in random_actions(4):
        env.step(action)
    other.restore(pickle.loads(pickle.dumps(env.snapshot())))
    for _ in range(4):
        assert np.array_equal(env.step([0, 0])[0], other.step([0, 0])[0])
    with pytest.raises(InputError, match="other delay, slots"):
        staged_env(ego(0, 20)).restore(env.snapshot())


@pytest.mark.parametrize("slots", [16, 24])
@pytest.mark.parametrize("limits", ["paper", "car"])
def test_carrying_forward_gives_the_later_observation_if_nobody_changes_their_mind(slots, limits):
    """The ego crosses two lines of a wide road, and its neighbours pass it and change slots."""
    others = [car(3, 30, 25, stopping(0.5)), car(4, 80, 24), car(3, -20, 33), car(3, 90, 26)]
    others += [car(4, 100, 24), car(4, 120, 24)]
    env = staged_env(ego(2, 25), *others, lanes=8, delay=0.6, slots=slots, limits=limits)
    env.reset()
    env.step([0, 0])
    sideways = 0.66 if limits == "paper" else 0.22
    actions = [[-0.2, sideways]] * 2 + [[0.1, 0]] * 3 + [[0, -sideways]] * 2 + [[0, 0]] * 28
    expected = []
    observations = []
    for action in actions:
        expected.append(env.actuator.observe_ahead()[0])
        observations.append(env.step(action)[0])
    assert env.scene().states[0, 3] > 4 * 3.6
    header = slice(16)
    for observation, foreseen in zip(observations[2:], expected, strict=False):
        assert foreseen[header] == pytest.approx(observation[header], abs=1e-4)
    agree = np.isclose(expected[:-2], observations[2:], atol=1e-3).all(axis=1)
    assert agree.all() if slots == 24 else agree.mean() > 0.6  # else some come into view


@pytest.mark.parametrize("delay", [-0.04, 0.1, 1.04, float("nan"), "0.2", None])
def test_a_delay_that_is_no_whole_number_of_frames_up_to_a_second(delay):
    with pytest.raises(InputError, match="delay must be"):
        staged_env(ego(0, 20), delay=delay)
