import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from staging import car, highd, recorded, track

from benchmarks import evaluate
from benchmarks.collect.run import Collection
from benchmarks.runner.options import RunOptions
from highd_env import HighDEnv, InputError
from highd_env.scenarios import After, ChangeLane, ChangeSpeed


def collected(agent, data, out, episodes=4, **settings):
    Collection(agent, RunOptions(data=data, seed=3, **settings), episodes).complete(out)
    with np.load(out / "transitions.npz") as arrays:
        return dict(arrays)


def play(env, stored):
    """Check every stored row against the environment. Returns the last info."""
    ended = True
    for row in (
        dict(zip(stored, values, strict=True)) for values in zip(*stored.values(), strict=True)
    ):
        if ended:
            options = {"episode_id": row["episode_ids"]}
            observation, _ = env.reset(seed=int(row["seeds"]), options=options)
        assert np.array_equal(observation, row["observations"])
        assert row["actions"] in env.action_space
        observation, reward, terminated, truncated, info = env.step(row["actions"])
        assert np.array_equal(observation, row["next_observations"])
        assert (reward, info["cost"]) == (row["rewards"], row["costs"])
        assert (terminated, truncated) == (row["terminals"], row["timeouts"])
        ended = terminated or truncated
    assert ended
    return info


def cycle(observation):
    return int(abs(observation[0]) * 1e4) % 5


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("human", {}),
        ("human", {"action": "acceleration", "traffic": "reactive", "limits": "car"}),
        ("random", {"hazard": "surprise", "noise": {"position": 0.3}}),
        (cycle, {"action": "discrete", "hazard": "cut_in:2"}),
    ],
)
def test_playing_the_actions_gives_exactly_what_is_stored(agent, settings, small_data, tmp_path):
    stored = collected(agent, small_data, tmp_path / "out", **settings)
    assert len(set(stored["episode_ids"])) == 4
    play(HighDEnv(small_data, **settings), stored)


@pytest.mark.parametrize("dt", [0.04, 0.2, 1.0])
def test_human_follows_a_braking_lane_change(dt, tmp_path):
    driver = track(
        car(0, 0, 30, ChangeSpeed(22, 2, After(2)), ChangeLane(1, 4, After(1))), seconds=10
    )
    data = recorded(driver)
    info = play(HighDEnv(data, dt=dt), collected("human", data, tmp_path / "out", dt=dt))
    assert np.allclose(info["ego_state"][[0, 3]], driver.states[-1, [0, 3]], atol=0.1)


def test_the_episodes_are_those_of_evaluate(small_data, tmp_path):
    collected("idm", small_data, tmp_path / "a", hazard="surprise")
    evaluate("idm", data=small_data, episodes=4, hazard="surprise", seed=3, out=tmp_path / "b")
    ours, theirs = (pd.read_csv(tmp_path / name / "episodes.csv") for name in "ab")
    assert ours[["episode_id", "hazard"]].equals(theirs[["episode_id", "hazard"]])
    assert np.allclose(ours["return"], theirs["return"], atol=1e-3)


def test_workers_and_a_resumed_run_give_the_same_file(small_data, tmp_path):
    whole = collected("coast", small_data, out := tmp_path / "out", episodes=40)
    journal = out / "journal.jsonl"
    journal.write_bytes(journal.read_bytes().splitlines(keepends=True)[0] + b'{"task": 1, "ro')
    (out / "transitions.npz").unlink()
    options = "--data", small_data, "--episodes", 40, "--seed", 3, "--workers", 2, "--out", out
    assert "Reusing 16 of 40" in highd("collect", "coast", *options, check=True).stderr
    with np.load(out / "transitions.npz") as resumed:
        assert all(np.array_equal(resumed[name], whole[name]) for name in whole)


def test_what_cannot_be_stored_is_refused_or_left_out(small_data, tmp_path):
    with pytest.raises(InputError, match="cannot be stored as discrete"):
        collected("human", small_data, tmp_path / "a", action="discrete")
    with pytest.raises(InputError, match="failed in every episode: ZeroDivisionError"):
        collected(lambda _: 1 / 0, small_data, tmp_path / "b")

    def fails_in_a_truck(observation):
        return np.zeros(2 if observation[5] < 0.7 else 3)

    stored = collected(fails_in_a_truck, small_data, tmp_path / "c", episodes=30)
    table = pd.read_csv(tmp_path / "c/episodes.csv")
    assert table["error"].notna().any()
    assert set(stored["episode_ids"]) == set(table["episode_id"][table["error"].isna()])


@pytest.mark.extras
def test_minari_loads_the_data_set_and_recovers_its_env(small_data, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari", reason="needs the minari extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    command = ["collect", "human", "--data", small_data, "--episodes", 3, "--noise", "0.2,0,0"]
    command += ["--out", tmp_path / "out", "--minari"]
    highd(*command, "highd/human-v0", check=True)
    assert "exists" in highd(*command, "highd/human-v0").stderr
    assert "must look like" in highd(*command, "no id").stderr
    dataset = minari.load_dataset("highd/human-v0")
    env, starts = dataset.recover_environment(), dataset.storage.get_episode_metadata(range(3))
    for episode, start in zip(dataset, starts, strict=True):
        first, _ = env.reset(seed=start["seed"], options=start["options"])
        played = [first, *(env.step(action)[0] for action in episode.actions)]
        assert np.array_equal(played, episode.observations)


@pytest.mark.extras
def test_a_killed_export_leaves_no_data_set_and_can_be_repeated(small_data, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari", reason="needs the minari extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    command = ["collect", "idm", "--data", small_data, "--episodes", "3", "--out", tmp_path / "out"]
    command += ["--minari", "highd/idm-v0"]
    script = (
        "import os; from benchmarks.collect import minari_export as export;"
        "export._episode = lambda *_: os._exit(9); from benchmarks.cli import main; main()"
    )
    assert subprocess.run([sys.executable, "-c", script, *command]).returncode == 9
    assert not minari.list_local_datasets()
    highd(*command, check=True)
    assert len(minari.load_dataset("highd/idm-v0")) == 3


@pytest.mark.extras
def test_a_stopped_minari_export_loses_no_driving(small_data, tmp_path, monkeypatch):
    minari_export = pytest.importorskip("benchmarks.collect.minari_export", reason="needs minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))

    def collect():
        run = Collection(lambda _: [0, 0], RunOptions(data=small_data), 2, "highd/mine-v0")
        run.complete(tmp_path / "out")

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(minari_export, "_episode", interrupt)
        collect()
    journal = (tmp_path / "out/journal.jsonl").read_bytes()
    collect()
    assert (tmp_path / "out/journal.jsonl").read_bytes() == journal  # which holds timings
    assert (tmp_path / "minari/highd/mine-v0").exists()


@pytest.mark.extras
def test_minari_stores_scenarios_by_their_spaces(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari", reason="needs the minari extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    command = "collect", "idm", "--scenarios", "cut_out", "--episodes", 2, "--out", tmp_path / "out"
    highd(*command, "--minari", "highd/cut-v0", check=True)
    dataset = minari.load_dataset("highd/cut-v0")
    assert (len(dataset), dataset.observation_space.shape) == (2, (176,))
