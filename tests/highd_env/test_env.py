import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from staging import (
    LEFT,
    MIDDLE,
    RIGHT,
    car,
    ego,
    ending,
    lane_of,
    recorded_env,
    recording,
    speeding_up,
    staged_env,
    steps,
    stopping,
    track,
)

from controllers import make_policy
from highd_env import (
    SLOTS,
    HighDEnv,
    InputError,
    Limits,
    RewardWeights,
    SensorNoise,
    decode_observation,
)
from highd_env.config import VEHICLES
from highd_env.data.dataset import Dataset, load_dataset
from highd_env.data.writer import write_recording


def rollout(env, seed, count=300):
    rng, log = np.random.default_rng(1), [env.reset(seed=seed)[0]]
    for _ in range(count):
        observation, _, terminated, truncated, _ = env.step(rng.uniform(-0.3, 0.3, 2))
        log.append(env.reset()[0] if terminated or truncated else observation)
    return np.array(log)


@pytest.mark.parametrize("settings", [{}, {"hazard": "cut_in:2", "noise": SensorNoise(position=1)}])
def test_check_env_has_nothing_to_say(small_data, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("HighD-v0", data=small_data, **settings).unwrapped)


def test_a_warm_start_needs_no_import_and_no_heavy_library(small_data):
    HighDEnv(small_data).reset()
    code = f"""
import sys, gymnasium as gym
env = gym.make("highd_env:HighD-v0", data={str(small_data)!r})
env.reset()
env.step(env.action_space.sample())
print(sorted({{"cvxpy", "matplotlib", "torch", "pandas", "pygame"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("[]", "")


def test_spawned_workers_equal_local_ones(small_data):
    settings = {"data": small_data, "num_envs": 2, "vectorization_mode": "async"}
    remote = gym.make_vec("highd_env:HighD-v0", vector_kwargs={"context": "spawn"}, **settings)
    observations, _ = remote.reset(seed=4)
    remote.close()
    assert np.array_equal(observations[1], HighDEnv(small_data).reset(seed=5)[0])


def test_a_pickled_env_carries_on_in_mid_episode(small_data):
    env = gym.make("HighD-v0", data=small_data, traffic="reactive")
    env.reset(seed=1)
    env.step(np.array([-1.0, 0.0]))
    packed = pickle.dumps(env)
    assert len(packed) < 150_000  # the recordings are not in it
    copy = pickle.loads(packed)
    assert np.array_equal(copy.step(np.ones(2))[0], env.step(np.ones(2))[0])
    assert np.array_equal(rollout(copy, None), rollout(env, None))


def test_a_seed_fixes_all_episodes_and_a_reused_env_equals_a_fresh_one(small_data):
    settings = {"hazard": "lead_brake:3", "noise": SensorNoise(velocity=0.2)}
    used = HighDEnv(small_data, **settings)
    other = rollout(used, 1)
    assert np.array_equal(rollout(used, 2), rollout(HighDEnv(small_data, **settings), 2))
    assert not np.array_equal(other, rollout(used, 2))


@pytest.mark.parametrize("action", [(1, 1), (-1, -1), (1, 0), (-1, 0), (1e9, -1e9)])
def test_observations_stay_in_their_space(small_data, action):
    env = HighDEnv(small_data)
    for seed in range(10):
        for observation, _, info in steps(env, lambda _: np.array(action), seed=seed):
            assert observation in env.observation_space
            assert info["ego_state"][1] >= 0
            assert abs(info["ego_state"][[2, 5]]).max() <= 4


def test_both_carriageways_give_the_same_observations(tmp_path, small_data):
    whole = load_dataset(small_data, 1).recordings[0]
    one_side = type(whole)(1, 1, whole.speed_limit, whole.carriageways[:1])
    write_recording(one_side, tmp_path / "upper", upper=True)
    write_recording(one_side, tmp_path / "lower")
    upper, lower = (rollout(HighDEnv(tmp_path / name), 0) for name in ("upper", "lower"))
    assert np.allclose(upper, lower, atol=1e-3)  # the files round corners to a millimetre
    assert (tmp_path / "upper/01_tracksMeta.csv").read_text().count(",Car,1,") > 0


def test_the_observation_decodes_to_the_scene():
    env = recorded_env(
        car(lane_of(MIDDLE + 0.2), 100, 20, speeding_up(0.5)),
        car(1, 403.9, 31, stopping(1)),
        car(2, 70, 25, size=(12, 2.5)),
        car(0, 110, 0),
        car(0, 130, 18),
        car(3, 95, 22),
        lanes=4,
    )
    seen = decode_observation(env.reset()[0])
    found = {slot: seen.vehicles[i] for i, slot in enumerate(SLOTS) if seen.present[i]}
    expected = {
        "leader": [303.9, 31, -1, MIDDLE, 0, 0],
        "left_behind_1": [-30, 25, 0, LEFT, 0, 0],
        "right_ahead_1": [10, 0, 0, RIGHT, 0, 0],
        "right_ahead_2": [30, 18, 0, RIGHT, 0, 0],
        "far_left_behind": [-5, 22, 0, LEFT + 3.6, 0, 0],
    }
    assert found.keys() == expected.keys()
    assert np.allclose([*found.values()], [*expected.values()], atol=1e-3)
    assert np.allclose(seen.ego, [0, 20, 0.5, MIDDLE + 0.2, 0, 0], atol=1e-4)
    assert np.allclose(seen.sizes[SLOTS.index("left_behind_1")], [12, 2.5])
    assert np.allclose(seen.markings, [0, 0, 3.6, 7.2, 10.8, 14.4], atol=1e-4)
    assert np.allclose([seen.desired_speed, seen.road_width], [26, 14.4], atol=1e-4)


def test_a_queue_next_door_cannot_hide_a_vehicle_in_the_path():
    queue = [car(lane_of(MIDDLE + 0.5), 10 * n, 10) for n in range(2, 8)]
    env = staged_env(ego(lane_of(RIGHT + 0.3), 10), *queue, car(lane_of(3.7), 90, 10))
    assert decode_observation(env.reset()[0]).vehicles[0, 0] == pytest.approx(90, abs=1e-3)


@pytest.mark.parametrize(("start", "limit", "desired"), [(20, 25, 25), (27, 25, 27), (20, 40, 32)])
def test_the_desired_speed_is_the_top_speed_within_the_limit(start, limit, desired):
    env = HighDEnv(Dataset([recording(car(0, 0, start, speeding_up(1)), limit=limit)]))
    assert decode_observation(env.reset()[0]).desired_speed == pytest.approx(desired)


def test_sensor_noise_has_the_stated_size():
    env = staged_env(ego(0, 10), car(0, 50, 10), seconds=80, noise=SensorNoise(position=0.5))
    seen = decode_observation([observation for observation, _, _ in steps(env)])
    assert seen.vehicles[:, 0, 0].std() == pytest.approx(0.5, rel=0.15)
    assert np.allclose(seen.vehicles[:, 0, 1], 10)


def test_episodes_end_with_the_track_the_section_or_the_road():
    env = HighDEnv(Dataset([recording(track(car(0, 0, 10), seconds=10))]))
    assert len(list(steps(env))) == 50
    *_, (_, _, info) = steps(env, lambda _: np.array([1.0, 0.0]))
    assert info["outcome"] == "completed"
    assert 102 < info["ego_state"][0] < 110
    *_, (_, _, info) = steps(env, lambda _: np.array([0.0, -0.05]))
    assert (info["outcome"], info["cost"], info["at_fault"]) == ("off_road", 1.0, False)
    assert info["ego_state"][3] == pytest.approx(0.5, abs=0.05)


def test_stopping_weaving_and_crashing_score_below_plain_driving():
    env = staged_env(ego(1, 25), lanes=3)

    def score(policy):
        log = list(steps(env, policy))
        assert all(reward == pytest.approx(sum(i["reward_terms"].values())) for _, reward, i in log)
        return sum(reward for _, reward, _ in log)

    sway = iter(np.cos(np.arange(100) * 0.4 + 0.2))
    plain = score(make_policy("coast", env))
    assert plain == pytest.approx(12)
    assert score(lambda _: np.array([-1.0, 0.0])) < plain / 2
    assert score(lambda _: np.array([0.0, 0.2 * next(sway)])) < plain - 0.1
    assert score(lambda _: np.array([0.0, 1.0])) < 0


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("jerk_lon=8", Limits(jerk_lon=8)),
        ("paper, braking=6.5,heading=0.2", Limits(braking=6.5, heading=0.2)),
        ("car,braking=4", replace(VEHICLES["car"], braking=4)),
    ],
)
def test_limits_can_be_a_vehicle_with_changes(text, limits):
    assert staged_env(ego(0, 10), limits=text).config.limits.numbers() == pytest.approx(
        limits.numbers()
    )


def test_limits_and_weights_take_effect():
    env = staged_env(
        ego(0, 10), limits=Limits(jerk_lon=2, accel_lon=1), reward=RewardWeights(comfort=0)
    )
    log = [info for _, _, info in steps(env, lambda _: np.array([1.0, 0.0]))]
    assert [info["ego_state"][2] for info in log[:4]] == pytest.approx([0.4, 0.8, 1, 1])
    assert log[0]["reward_terms"]["comfort"] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dt": 0.1}, "whole number of frames"),
        ({"dt": float("nan")}, "dt must be a finite"),
        ({"traffic": "live"}, "traffic must be one of"),
        ({"split": "val"}, "split must be one of"),
        ({"hazard": "meteor:1"}, "hazard must be"),
        ({"hazard": "lead_brake"}, "deceleration"),
        ({"recordings": [1, 9]}, r"\[9\] not in"),
        ({"recordings": "one"}, "recordings must be ids"),
        ({"recordings": 1, "split": "test"}, "split 'test' has none"),
        ({"limits": 4}, "limits must be a highd_env.Limits"),
        ({"limits": "car,braking"}, "write 'braking' as in braking=4"),
        ({"limits": "car,braking=4,braking=5"}, "braking is given twice"),
        ({"limits": "braking=-1"}, "braking must be"),
        ({"limits": "bus"}, "limits must be one of 'paper', 'car'"),
        ({"noise": {"speed": 1}}, "a key of noise"),
        ({"hazard": "cut_in:1,drop=1"}, "takes duration= and onset="),
        ({"hazard": "cut_in:1,onset=-1"}, "onset is the seconds"),
        ({"render_mode": "ascii"}, "render_mode"),
        ({"data": "no/such/folder"}, "no/such/folder does not exist"),
        ({"data": ""}, "data must be the path"),
    ],
)
def test_bad_arguments_are_named(small_data, settings, message):
    with pytest.raises(InputError, match=message):
        HighDEnv(**{"data": small_data, **settings})


def test_a_wrong_data_variable_never_falls_back(monkeypatch, tmp_path):
    monkeypatch.setenv("HIGHD_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="holds no highD files"):
        gym.make("HighD-v0")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([np.nan, 0], "NaN"),
        ([0, np.inf], "finite"),
        (0.5, "shape"),
        ([[0, 0]], "shape"),
        (None, "numbers"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(action, message):
    env = staged_env(ego(0, 10))
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.step([0, 0])[4]["ego_state"][0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episode_id": "01:99"}, "no vehicle 99"),
        ({"episode_id": "02:1"}, "the recordings are"),
        ({"episode_id": "01:2"}, "less than 5 s"),
        ({"episode_id": "17"}, "must look like"),
        ({"episode": "01:1"}, "unknown reset options"),
    ],
)
def test_an_unknown_episode_is_named(options, message):
    with pytest.raises(InputError, match=message):
        recorded_env(car(0, 0, 10), car(0, 50, 10)).reset(options=options)


def test_stepping_after_the_end_asks_for_a_reset():
    env = staged_env(ego(0, 10))
    assert ending(env) == ("completed", None, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])


def test_frames_show_the_ego_and_the_window_opens():
    env = staged_env(ego(0, 10), render_mode="rgb_array")
    env.reset()
    blue = (env.render() == (66, 165, 245)).all(axis=2)
    assert blue.sum() == pytest.approx(4 * 2 * 7**2, rel=0.1)  # 7 pixels to the metre
    window = staged_env(ego(0, 10), render_mode="human")
    window.reset()
    import pygame

    assert np.array_equal(
        pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1), env.render()
    )
    window.close()
