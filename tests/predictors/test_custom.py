import json

import numpy as np
import pandas as pd
import pytest
from staging import (
    car,
    constant_velocity,
    ego,
    highd,
    on_path,
    recording,
    speeding_up,
    staged_env,
    steps,
    track,
)

from benchmarks import prediction_pairs
from controllers import make_policy
from highd_env import InputError
from highd_env.data.dataset import Dataset
from predictors import Predictor

MINE = """
from numpy import nan

def predict(history, times):
    now = history.states[:, -1]
    return now[:, None, [0, 3]] + now[:, None, [1, 4]] * times[None, :, None]

def broken(history, times):
    return predict(history, times) * nan
"""


def test_the_history_is_fixed_to_the_road_and_follows_each_vehicle():
    passing, late = car(1, -10, 30), car(0, 150, 24)
    env, given = staged_env(ego(0, 22), passing, on_path(late, start=3), seconds=4), []

    def predict(history, times):
        given.append(history)
        return constant_velocity(history, times)

    predictor = Predictor(method=predict)
    predictor(env.reset()[0])
    *_, prediction = (predictor(each) for each, _, _ in steps(env, lambda _: np.array([0.05, 0])))
    states = given[-1].states
    assert (states.shape, given[-1].dt) == ((3, 16, 6), 0.2)
    _, newer, older = sorted(states, key=lambda own: own[-1, 1] if own[-1, 0] > 100 else -1)
    assert older == pytest.approx(track(passing).states[25:101:5], abs=0.01)
    assert np.isnan(newer[:10]).all()
    assert newer[10:] == pytest.approx(track(late).states[:26:5], abs=0.01)
    assert prediction.states[0, 0] == pytest.approx(0)


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda paths: paths[:, :-1], r"shape \(2, 14, 2\), not \(vehicles, steps, axes\)"),
        (lambda paths: paths * np.nan, "NaN"),
        (lambda paths: None, "NoneType"),
        (lambda paths: (paths, np.ones((2, 1))), "not .vehicles, modes, steps"),
        (lambda paths: (paths[:, None], np.ones((2, 2))), "probabilities of shape"),
        (lambda paths: (paths[:, None], np.full((2, 1), 3.0)), "add up to 1"),
    ],
)
def test_a_bad_answer_is_named(spoil, says):
    def mine(history, times):
        return spoil(constant_velocity(history, times))

    env = staged_env(ego(0, 20), car(0, 50, 20))
    with pytest.raises(InputError, match=f"predictor 'mine' returned .*{says}"):
        make_policy("scmpc", env, prediction=mine)(env.reset()[0])


@pytest.mark.parametrize("name", ["scmpc@", "scmpc@lstm", "scmpc@absent:predict", "idm@cv"])
def test_a_bad_name_is_refused(name):
    with pytest.raises(InputError, match=r"unknown|cannot be loaded"):
        make_policy(name, staged_env(ego(0, 20)))


def test_the_pairs_hold_what_a_vehicle_went_on_to_do():
    data = Dataset([recording(track(car(0, 0, 10, speeding_up(1)), seconds=6))])
    pairs = list(prediction_pairs(data, split="all", times=[1, 2]))
    missed = np.concatenate(
        [future - constant_velocity(past, np.array([1, 2])) for past, future in pairs]
    )
    assert missed[:20] == pytest.approx(np.tile([[0.5, 0], [2, 0]], (20, 1, 1)), abs=1e-3)
    assert np.isnan(missed[20:, 1]).all()


def test_with_tags_only_the_tagged_vehicles_have_a_future():
    truck = track(car(1, 0, 20, size=(15, 2.5)), seconds=6)
    data = Dataset([recording(car(0, 0, 10), truck)])
    pairs = list(prediction_pairs(data, split="all", tags="truck", times=[1]))
    assert len(pairs) == 30  # none once the truck has gone
    history, future = pairs[0]
    assert list(history.sizes[np.isfinite(future).all(axis=(1, 2)), 0]) == [15]
    assert len(history.sizes) == 2


@pytest.mark.slow
def test_a_users_constant_velocity_is_ours_in_open_and_closed_loop(small_data, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    data, here = ("--data", small_data, "--recordings", 1), {"cwd": tmp_path, "check": True}
    highd("predict", "--predictor", "mine:predict", *data, "--out", "open", **here)
    scores = json.loads((tmp_path / "open/summary.json").read_text())["predictors"]
    assert scores["mine:predict"]["rmse"] == pytest.approx(scores["cv"]["rmse"])

    agents = "scmpc@mine:predict", "scmpc@cv", "scmpc-cv", "scmpc@mine:broken"
    said = highd("score", *agents, *data, "--scenes", 8, "--out", "closed", **here)
    returns = pd.read_csv(tmp_path / "closed/episodes.csv").groupby("agent")["return"].sum()
    assert returns[list(agents[:3])].tolist() == pytest.approx([returns["scmpc@cv"]] * 3, rel=1e-4)
    assert "predictor 'broken' returned paths with NaN" in " ".join(said.stdout.split())
