import multiprocessing
import os
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, NormalizeObservation, RecordEpisodeStatistics

from highd_env import InputError, SensorNoise
from highd_env.vector import HighDVectorEnv

ACTIONS = np.random.default_rng(0).uniform(-0.6, 0.6, (150, 4, 2)).astype(np.float32)


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        assert np.array_equal(ours[f"_{key}"], mask)
        if isinstance(ours[key], dict):
            assert_same_info(ours[key], theirs[key])
        else:
            assert all(map(np.array_equal, ours[key][mask], theirs[key][mask])), key


def play(env):
    env.reset(seed=3)
    return np.array([env.step(actions)[0] for actions in ACTIONS])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"traffic": "reactive"},
        {"hazard": "cut_in:2"},
        {"hazard": "surprise", "limits": "car"},
        {"hazard": "lead_brake:4", "noise": SensorNoise(position=0.1)},
    ],
)
def test_it_matches_single_envs_step_for_step(small_data, mode, settings):
    settings = {"id": "HighD-v0", "num_envs": 4, "data": small_data, **settings}
    native = gym.make_vec(autoreset_mode=mode, **settings)
    singles = gym.make_vec(
        vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **settings
    )
    assert isinstance(native, HighDVectorEnv)
    assert native.metadata["autoreset_mode"] == mode
    assert np.array_equal(native.reset(seed=9)[0], singles.reset(seed=9)[0])
    ended = 0
    for actions in ACTIONS:
        (*ours, our_info), (*theirs, their_info) = native.step(actions), singles.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        assert_same_info(our_info, their_info)
        ended += (ours[2] | ours[3]).sum()
    assert ended > 10


@pytest.mark.parametrize("traffic", ["replay", "reactive"])
def test_skipping_unseen_frames_changes_nothing(small_data, traffic):
    quick, thorough = (HighDVectorEnv(256, data=small_data, traffic=traffic) for _ in range(2))
    thorough._simulator.settings["tracing"] = True  # a trace sees every frame
    quick.reset(seed=0)
    thorough.reset(seed=0)
    collisions = set()
    for actions in np.random.default_rng(0).uniform(-1, 1, (200, 256, 2)):
        (*ours, our_info), (*theirs, their_info) = quick.step(actions), thorough.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        assert_same_info(our_info, their_info)
        collisions.update(our_info.get("collision_type", ()))
    assert collisions >= {"front", "rear", "side"}


def test_it_works_under_the_vector_wrappers(small_data):
    native = gym.make_vec("HighD-v0", 4, data=small_data)
    env = DictInfoToList(NormalizeObservation(RecordEpisodeStatistics(native)))
    env.reset(seed=0)
    totals, finished = np.zeros(4), 0
    for actions in ACTIONS:
        _, rewards, terminated, truncated, infos = env.step(actions)
        totals += rewards
        for index in np.flatnonzero(terminated | truncated):
            assert infos[index]["episode"]["r"] == pytest.approx(totals[index])
            totals[index], finished = 0, finished + 1
    assert finished > 10


def test_without_autoreset_a_mask_resets_only_some(small_data):
    env = HighDVectorEnv(2, data=small_data, autoreset_mode="Disabled")
    env.reset(seed=0)
    while not (step := env.step(np.array([[0, 0], [0, 1]])))[2].any():
        pass
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros((2, 2)))
    observations, _ = env.reset(options={"reset_mask": step[2]})
    assert (observations == step[0]).all(axis=1).tolist() == [True, False]


def _play_in_child(env, results):
    results.put(play(env))


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_threads_change_nothing_even_in_a_child_process(small_data, method):
    expected = play(HighDVectorEnv(4, data=small_data, traffic="reactive"))
    threaded = HighDVectorEnv(4, data=small_data, traffic="reactive", threads=3)
    assert np.array_equal(play(threaded), expected)
    assert np.array_equal(play(pickle.loads(pickle.dumps(threaded))), expected)
    context = multiprocessing.get_context(method)
    results = context.Queue()
    child = context.Process(target=_play_in_child, args=(threaded, results), daemon=True)
    child.start()
    assert np.array_equal(results.get(timeout=120), expected)
    threaded.close()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_all_threads_are_as_many_as_the_cores_that_the_process_may_use(small_data):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        confined = HighDVectorEnv(64, data=small_data, threads="all")
    finally:
        os.sched_setaffinity(0, cores)
    free = HighDVectorEnv(len(cores), data=small_data, threads="all")
    assert (len(confined._shares), len(free._shares)) == (1, len(cores))


def test_bad_input_is_named(small_data):
    with pytest.raises(InputError, match="num_envs"):
        HighDVectorEnv(0, data=small_data)
    with pytest.raises(TypeError, match="trafic"):
        HighDVectorEnv(2, data=small_data, trafic="replay")
    env = HighDVectorEnv(2, data=small_data)
    env.reset()
    for actions, message in (np.zeros(2), "shape"), (np.full((2, 2), np.nan), "NaN"):
        with pytest.raises(InputError, match=message):
            env.step(actions)
