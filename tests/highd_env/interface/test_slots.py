"""Observations with more slots than the named ones."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from staging import car, ego, staged_env, steps

from highd_env import HighDEnv, InputError, decode_observation

JAM = {"data": "builtin", "tags": "jam"}


@pytest.mark.parametrize(
    "settings",
    [{}, {"sensors": "onboard"}, {"noise": {"position": 0.3}, "hazard": "surprise"}],
    ids=["exact", "onboard", "noisy"],
)
def test_the_named_slots_stay_as_they_are(settings):
    few = steps(HighDEnv(**JAM, **settings))
    many = steps(HighDEnv(**JAM, **settings, slots=40))
    filled = 0
    for (short, reward, _), (long, same_reward, _) in zip(few, many, strict=True):
        assert long.shape == (416,)
        assert np.array_equal(long[:176], short)
        assert reward == same_reward
        filled += decode_observation(long).present[16:].sum()
    assert filled > 0


@pytest.mark.parametrize("slots", [17, 24, 64])
def test_the_further_slots_have_the_nearest_others_within_two_lanes(slots):
    others = [car(lane, lon + lane, 20) for lane in range(7) for lon in range(-70, 400, 40)]
    env = staged_env(ego(3, 20), *others, lanes=7, slots=slots)
    seen = decode_observation(env.reset()[0])
    named = set(seen.vehicles[:16][seen.present[:16], 0].round().tolist())
    in_view = [other.lon for other in others if abs(other.lane - 3) <= 2 and other.lon <= 304]
    expected = sorted(set(in_view) - named, key=abs)[: slots - 16]
    assert seen.vehicles[16:][seen.present[16:], 0] == pytest.approx(expected, abs=1e-3)


def test_vehicles_that_are_equally_far_each_get_a_slot():
    others = [car(lane, lon, 20) for lane in (0, 2) for lon in (20, 40, 60, -20, -40, -60)]
    seen = decode_observation(staged_env(ego(1, 20), *others, lanes=3, slots=32).reset()[0])
    places = {tuple(place) for place in seen.vehicles[seen.present][:, [0, 3]].round()}
    assert len(places) == seen.present.sum() == 12


def test_both_environments_agree():
    settings = {"data": "builtin", "recordings": 3, "slots": 32, "delay": 0.12}
    env = gym.make("HighD-v0", **settings)
    check_env(env.unwrapped, skip_render_check=True)
    envs = gym.make_vec("HighD-v0", 2, **settings)
    assert envs.observation_space.shape == (2, 336)
    env.reset(seed=6)
    envs.reset(seed=5)
    for action in np.random.default_rng(0).uniform(-0.2, 0.2, (10, 2)):
        assert np.array_equal(env.step(action)[0], envs.step([action, action])[0][1])


@pytest.mark.parametrize("slots", [15, 65, 32.0, "32", None, True])
def test_a_count_that_is_not_from_16_to_64(slots):
    with pytest.raises(InputError, match="slots must be a whole number from 16 to 64"):
        staged_env(ego(0, 20), slots=slots)
