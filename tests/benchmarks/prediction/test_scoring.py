import sys

import numpy as np
import pytest
from staging import car, constant_velocity, recording, speeding_up

from benchmarks.prediction import fitting
from benchmarks.prediction.scoring import score_predictors, write_scores
from highd_env import InputError
from highd_env.data.dataset import Dataset, load_dataset
from highd_env.scenarios import After, ChangeLane
from predictors import FilterParameters

FITTED = FilterParameters.load()


def test_errors_and_warnings_on_a_worked_example():
    steadily = score_predictors(Dataset([recording(car(0, 0, 10, speeding_up(1)))]), FITTED)
    assert steadily["cv"]["rmse"] == pytest.approx([0.5, 2, 4.5, 8, 12.5], abs=1e-3)
    assert steadily["ca"]["rmse"] == pytest.approx([0] * 5, abs=1e-3)
    assert steadily["cv"]["samples"] == [45, 40, 35, 30, 25]
    changing = score_predictors(
        Dataset([recording(car(0, 0, 25, ChangeLane(1, 6, After(4))))]), FITTED
    )
    scores = changing["imm"]["lane_change"]
    assert (scores["events"], scores["precision"], scores["recall"]) == (1, 1, 1)
    assert 1 < scores["warning_time"] < 3


@pytest.mark.parametrize(
    ("name", "published"),
    [("us101", [0.35, 1.28, 2.53, 4.01, 5.60]), ("sumo", [0.13, 0.48, 1.03, 1.74, 2.60])],
)
def test_cv_is_reproduced_and_the_imm_beats_it_where_it_was_not_fitted(shared, name, published):
    scores = score_predictors(load_dataset(shared(name)), FITTED)
    assert scores["cv"]["rmse"] == pytest.approx(published, abs=0.006)
    if name == "us101":
        scores = score_predictors(load_dataset(shared(name), split="test"), FITTED)
    assert (np.divide(scores["imm"]["rmse"], scores["cv"]["rmse"])[[2, 4]] <= 0.75).all()


def three_guesses(history, times):
    """Accelerations of 0, 0.9 and 1 m/s², of which the last has no chance."""
    along = np.array([0, 0.9, 1])[:, None] * times**2 / 2
    paths = constant_velocity(history, times)[:, None] + along[..., None] * [1, 0]
    return paths, np.tile([0.9, 0.1, 0], (len(paths), 1))


def test_the_best_mode_on_a_worked_example():
    data = Dataset([recording(car(0, 0, 10, speeding_up(1)))])
    name = f"{__name__}:three_guesses"
    scores = score_predictors(data, FITTED, [name])
    times = (np.arange(1, 6)[:, None] - [0.68, 0.36, 0]).ravel()
    keys = "modes", "min_ade", "min_fde", "miss_rate"
    mean_error = np.mean(times**2 / 2)
    assert [scores["cv"][key] for key in keys] == pytest.approx([1, mean_error, 12.5, 1], abs=1e-3)
    assert [scores[name][key] for key in keys] == pytest.approx(
        [2, mean_error / 10, 1.25, 0], abs=1e-3
    )


def exits(history, times):
    sys.exit(0)


class ExitsOnReset:
    __call__ = staticmethod(constant_velocity)

    def reset(self):
        sys.exit()


def raises(history, times):
    raise KeyError("weights")


def diverges(history, times):
    return constant_velocity(history, times) * 1e200


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("exits", r"raised SystemExit\(0\) in .*test_scoring.py, line \d+"),
        ("ExitsOnReset", r"raised SystemExit\(\) in .*test_scoring.py"),
        ("raises", r"raised KeyError\('weights'\) in .*test_scoring.py"),
        ("diverges", "returned positions more than .* m off"),
    ],
)
def test_a_predictor_that_fails_is_named_and_leaves_no_result(tmp_path, function, message):
    name = f"{__name__}:{function}"
    with pytest.raises(InputError, match=f"predictor '{name}' {message}"):
        write_scores(Dataset([recording(car(0, 0, 10))]), FITTED, tmp_path, [name])
    assert not (tmp_path / "summary.json").exists()


def test_fitting_improves_on_its_start(small_data):
    dataset = load_dataset(small_data, 1)
    start, fitted = (fitting.fit_parameters([dataset], 300, iterations) for iterations in (1, 3))
    before, after = (score_predictors(dataset, p)["imm"]["rmse"][2] for p in (start, fitted))
    assert after < 0.95 * before
