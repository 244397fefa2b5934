"""Other vehicles stay out of each other, and out of the recorded driver's way."""

import gymnasium as gym
import numpy as np
import pytest
from staging import car, recorded, recorded_env, steps, track

from benchmarks.runner.episodes import EpisodeRunner
from controllers import make_policy
from highd_env.config import EnvConfig
from highd_env.data.convert.dlr import convert_dlr
from highd_env.data.convert.table import Excerpt
from highd_env.data.dataset import load_dataset
from highd_env.scenarios import After, ChangeSpeed


def overlaps(scene):
    """The pairs of other vehicles that are inside each other, by their ids."""
    centres, sizes = scene.states[1:, [0, 3]], scene.sizes[1:]
    inside = (abs(centres[:, None] - centres) < (sizes[:, None] + sizes) / 2).all(axis=-1)
    return scene.ids[1:][np.argwhere(np.triu(inside, 1))].tolist()


@pytest.mark.parametrize("hazard", ["chain_brake:8", "chain_brake:12"])
@pytest.mark.parametrize("source", ["builtin", "dlr"])
def test_in_a_chain_no_two_others_are_ever_inside_each_other(request, source, hazard):
    data = load_dataset(source, 8) if source == "builtin" else request.getfixturevalue("dlr")
    envs = gym.make_vec("HighD-v0", 40, data=data, hazard=hazard, limits="car")
    envs.reset(seed=0)
    for _ in range(80):
        envs.step(np.tile([-0.05, 0.0], (40, 1)))
        for index in range(40):
            assert overlaps(envs.unwrapped.scene(index)) == []


def test_the_first_of_a_chain_lets_go_for_a_leader_that_could_not_stop():
    vehicles = car(0, 0, 30), car(0, 45, 30, ChangeSpeed(31.2, 1)), car(0, 80, 30)
    env = recorded_env(*vehicles, lanes=1, hazard="chain_brake:12,onset=1", dt=0.04, limits="car")
    scenes = [env.scene() for _ in steps(env, make_policy("scmpc", env))]
    assert all(sorted(scene.ids) == [1, 2, 3] for scene in scenes)
    assert all(overlaps(scene) == [] for scene in scenes)
    motions = np.array([scene.states[np.argsort(scene.ids), 1:3] for scene in scenes])
    assert motions[:, 1, 1].min() == pytest.approx(-12, abs=0.3)  # the leader brakes as ordered
    assert np.abs(np.diff(motions[:, 2, 0])).max() < 12 * 0.04  # and nobody is shunted


def test_a_lost_track_that_is_found_again_does_not_block_the_recorded_driver():
    driver = car(0, 0, 25, ChangeSpeed(20, 2.5, After(6)))
    lost, truck = track(car(0, 30, 20), seconds=1), car(0, 47, 20, size=(12, 2.5))
    runner = EpisodeRunner(recorded(driver, lost, truck), EnvConfig(traffic="reactive"), 0)
    assert runner.drive("01:1", None)["outcome"] == "completed"


@pytest.mark.slow
def test_no_recorded_driver_collides_on_the_uncut_motorway(shared, tmp_path):
    convert_dlr([shared("dlr")], tmp_path, Excerpt(section=np.inf))
    runner = EpisodeRunner(load_dataset(tmp_path), EnvConfig(traffic="reactive"), 0)
    outcomes = [runner.drive(each, None)["outcome"] for each in runner.simulator.episode_ids]
    assert len(outcomes) > 150
    assert set(outcomes) == {"completed"}
