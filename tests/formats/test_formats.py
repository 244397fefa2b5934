"""What a release stored opens in every later one. Never store a release's folder anew."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staging import highd
from store import COMMANDS, interface

from controllers import make_policy
from highd_env import HighDEnv
from predictors import FilterParameters

HERE = Path(__file__).parent
RELEASES = "0.1.0", "0.2.0", "0.3.0"
STORED_BY = {command.split()[0]: command.split() for command in COMMANDS}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {p: leaf for key, item in items for p, leaf in leaves(item, f"{path}/{key}").items()}


def assert_holds_all_of(new, old, *but):
    new = leaves(new)
    for path, leaf in leaves(old).items():
        if not any(word in path for word in but):
            expected = pytest.approx(leaf, rel=1e-4, abs=1e-6) if isinstance(leaf, float) else leaf
            assert new[path] == expected, path


def journal_of(stored, tmp_path):
    """A copy of a run without the files that are made from its journal."""
    written = shutil.ignore_patterns("summary.json", "episodes.csv", "transitions.npz")
    return shutil.copytree(stored, tmp_path / stored.name, ignore=written)


def assert_same_episodes(folder, stored):
    old = pd.read_csv(stored / "episodes.csv")
    assert pd.read_csv(folder / "episodes.csv")[old.columns].equals(old)


def test_results_of_format_1_are_rebuilt_from_their_journal(tmp_path):
    stored, data = HERE / "0.1.0/results", HERE / "0.1.0/recording"
    out = journal_of(stored, tmp_path)
    highd("evaluate", "coast", "human", "--data", data, "--episodes", "all", "--out", out, check=1)
    assert_same_episodes(out, stored)
    summaries = (read_json(folder / "summary.json")["agents"] for folder in (out, stored))
    assert_holds_all_of(*summaries, "_ci", "versus_baseline")  # these now go by clusters


@pytest.mark.parametrize("command", ["score", "stress"])
def test_a_finished_run_under_other_rules_opens_as_it_was(command, tmp_path):
    stored = HERE / "0.2.0" / command
    out = shutil.copytree(stored, tmp_path / command)
    done = highd(*STORED_BY[command], cwd=tmp_path, check=True)
    assert "rules of another release" in done.stderr
    assert ("This is version 1 of the score" in done.stdout) == (command == "score")
    assert all(path.read_bytes() == (out / path.name).read_bytes() for path in stored.iterdir())


@pytest.mark.parametrize("command", ["score", "stress"])
def test_an_unfinished_run_under_other_rules_is_kept_and_driven_again(command, tmp_path):
    stored = HERE / "0.2.0" / command
    out = journal_of(stored, tmp_path)
    highd(*STORED_BY[command], "--no-trajectories", cwd=tmp_path, check=True)
    assert (out / "earlier/1/journal.jsonl").read_bytes() == (stored / "journal.jsonl").read_bytes()
    assert "replaced" in (out / "journal.jsonl").read_text()


def test_an_evaluation_of_release_0_2_is_rebuilt_from_its_journal(tmp_path):
    stored = HERE / "0.2.0/evaluate"
    out = journal_of(stored, tmp_path)
    highd(*STORED_BY["evaluate"], "--no-trajectories", cwd=tmp_path, check=True)
    assert (out / "journal.jsonl").read_bytes() == (stored / "journal.jsonl").read_bytes()
    assert_same_episodes(out, stored)
    assert_holds_all_of(*(read_json(each / "summary.json") for each in (out, stored)), "versions")


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    ["0.1.0/results", "0.2.0/evaluate", "0.2.0/score", "0.2.0/stress"]
    + [f"0.3.0/{command}" for command in ("evaluate", "score", "stress", "r157")],
)
def test_a_stored_run_is_reported_as_it_is(run, tmp_path):
    out = shutil.copytree(HERE / run, tmp_path / "run")
    (out / "report.html").write_text("a page without a player")
    said = highd("report", out, check=True).stdout
    if not (HERE / run / "player.json").exists():
        assert (out / "report-original.html").read_text() == "a page without a player"
    assert ("version 1 of" in (out / "report.html").read_text("utf-8")) == (run == "0.2.0/score")
    for agent in read_json(out / "summary.json")["agents"]:
        assert agent in said
        assert agent in (out / "report.html").read_text(encoding="utf-8")
    assert all(
        path.read_bytes() == (out / path.name).read_bytes() for path in (HERE / run).iterdir()
    )


@pytest.mark.parametrize("release", RELEASES)
def test_prediction_results_keep_their_keys_and_meaning(release, tmp_path):
    highd(*STORED_BY["predict"], cwd=tmp_path, check=True)
    new, old = (read_json(each / "predict/summary.json") for each in (tmp_path, HERE / release))
    assert_holds_all_of(new, old, "versions", "format", "imm")  # whose parameters may change
    assert new["predictors"]["imm"].keys() >= old["predictors"]["imm"].keys()


def test_demonstrations_play_and_are_rebuilt_from_their_journal(tmp_path):
    stored = dict(np.load(HERE / "0.2.0/collect/transitions.npz"))
    env = HighDEnv("builtin", recordings=3, dt=1)
    env.reset(seed=int(stored["seeds"][0]), options={"episode_id": stored["episode_ids"][0]})
    played = [env.step(action)[0] for action in stored["actions"]]
    assert np.allclose(played, stored["next_observations"], atol=1e-5)
    out = journal_of(HERE / "0.2.0/collect", tmp_path)
    words = [word for word in STORED_BY["collect"] if word not in ("--minari", "highd/idm-v0")]
    highd(*words, cwd=tmp_path, check=True)
    with np.load(out / "transitions.npz") as rebuilt:
        assert all(np.array_equal(rebuilt[name], array) for name, array in stored.items())


@pytest.mark.extras
def test_a_minari_data_set_recovers_its_env(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari", reason="needs the minari extra")
    folder = shutil.copytree(HERE / "0.2.0/minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))
    dataset = minari.load_dataset("highd/idm-v0")
    env, (start,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=start["seed"], options=start["options"])
    played = [env.step(action)[0] for action in dataset[0].actions]
    assert np.allclose(played, dataset[0].observations[1:], atol=1e-5)


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_pickled_snapshot_goes_on_as_it_did(release):
    stored = pickle.loads((HERE / release / "snapshots.pkl").read_bytes())
    for name, (settings, state, then, later) in stored.items():
        env = HighDEnv("builtin", recordings=3, **settings)
        assert env.restore(state).tolist() == then, name
        assert np.allclose([env.step(np.zeros(2))[0] for _ in range(10)][-1], later, atol=1e-5), (
            name
        )


def test_a_stored_model_sees_what_it_saw_then():
    """Its weights are random, so any change to the observation's layout changes its action."""
    env = HighDEnv(HERE / "0.1.0/recording")
    observation, _ = env.reset(options={"episode_id": "01:1"})
    action = make_policy(str(HERE / "0.1.0/policy.npz"), env)(observation)
    assert np.allclose(action, (-0.095632, -0.486654), atol=1e-5)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(
    "model",
    [
        "train/policy.npz",
        pytest.param("train/model.zip", marks=pytest.mark.extras),
        pytest.param("own.zip", marks=pytest.mark.extras),
    ],
)
def test_a_stored_model_acts_as_it_did(release, model):
    if model.endswith(".zip"):
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    env = HighDEnv("builtin", recordings=3)
    action = make_policy(str(HERE / release / model), env)(env.reset(seed=0)[0])
    assert action == pytest.approx(read_json(HERE / release / "actions.json")[model], rel=1e-3)


@pytest.mark.extras
@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_training_goes_on(release, tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    out = shutil.copytree(HERE / release / "train", tmp_path / "train")
    highd("train", "--data", "builtin", "--steps", 200, "--out", out, check=True)
    old, new = (pd.read_csv(folder / "curve.csv") for folder in (HERE / release / "train", out))
    assert new[: len(old)].equals(old)
    assert new["steps"].iloc[-1] >= 200


@pytest.mark.parametrize("release", RELEASES)
def test_stored_filter_parameters_load(release):
    stored = read_json(HERE / release / "filter.json")["parameters"]
    loaded = vars(FilterParameters.load(HERE / release / "filter.json"))
    assert all(np.array_equal(loaded[name], value) for name, value in stored.items())


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_and_argument_is_still_there_with_its_default(release):
    present = interface()
    for name, arguments in read_json(HERE / release / "interface.json").items():
        if name.startswith("highd "):  # a command's plain arguments have no name in a script
            assert {flag for flag in arguments if flag[0] == "-"} <= set(present[name]), name
        elif name != "controllers.Decision":  # which only the SCMPC makes
            bare = [argument.partition("=")[0] for argument in present[name]]
            if name == "controllers.SCMPCSettings":  # whose defaults are the baseline's tuning
                arguments = [argument.partition("=")[0] for argument in arguments]
            assert set(arguments) <= {*present[name], *bare}, name
            by_place = [argument for argument in arguments if "/" in argument]
            assert present[name][: len(by_place)] == by_place
