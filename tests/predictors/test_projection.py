from dataclasses import replace

import numpy as np
import pytest
from staging import car, track

from benchmarks.prediction.samples import Clip
from highd_env.data.dataset import load_dataset
from highd_env.scenarios import After, ChangeLane
from predictors import MODES, FilterParameters, Predictor, reference
from predictors.miqp import solve_miqp

MARKINGS = [0, 3.6, 7.2]
LENIENT = replace(FilterParameters.load(), projection_bound=4.0)


def predict(method, *vehicles, frame, **options):
    predictor = Predictor(method=method, **options)
    for at in range(0, frame + 1, 5):
        states = [track(vehicle).states[at] for vehicle in vehicles]
        prediction = predictor.update(states, [[4, 2]] * len(vehicles), MARKINGS)
    return prediction


def test_the_fast_solver_and_scip_agree_on_problems_from_traffic(monkeypatch):
    problems = []

    def collect(problem):
        solve_miqp(problem)
        problems.append(problem.copy())
        return problem["cost"], problem["change"]

    with monkeypatch.context() as patch:
        patch.setattr(reference, "solve_with_scip", collect)
        road = load_dataset(recordings=13).carriageways[0][1]
        times = np.arange(1, 16) * 0.4
        Clip(road, 500, 600).run(Predictor(times=times, backend="reference", parameters=LENIENT))
    solved = [p for p in problems if p["cost"] < p["bound"] ** 2]
    hopeless = [p for p in problems if p["cost"] == p["bound"] ** 2]
    sample = solved[:: len(solved) // 250][:250] + hopeless[:50]
    assert len(sample) == 300
    assert sum(problem["rivals"] > 1 for problem in sample) > 100
    for problem in sample:
        cost, change = reference.solve_with_scip(problem)
        assert problem["cost"] == pytest.approx(cost, abs=1e-4)
        assert np.allclose(problem["change"], change, atol=0.02)


def test_a_lane_change_loses_probability_when_the_lane_is_occupied():
    drifting = car(0, 0, 25, ChangeLane(1, 9, After(1)))
    alongside, far_ahead = (car(1, lon, 25) for lon in (1, 300))

    def chance(method, other):
        probabilities = predict(method, drifting, other, frame=75).probabilities[0]
        return probabilities[[MODES.index("VT left"), MODES.index("DK left")]].sum()

    assert chance("imm", far_ahead) == pytest.approx(chance("imm-no-projection", far_ahead))
    assert chance("imm", alongside) < 0.8 * chance("imm-no-projection", alongside)


def test_predictions_are_moved_just_clear_of_a_vehicle_with_priority():
    vehicles = car(0, 0, 22), car(0, 14, 20)
    raw, moved = (
        predict(m, *vehicles, frame=0, parameters=LENIENT) for m in ("imm-no-projection", "imm")
    )

    def least_gap(prediction, path):
        return (prediction.fused[1, :, 0] - path[:, 0]).min() - 4

    assert least_gap(raw, raw.paths[0, 0]) < 0
    assert least_gap(moved, moved.paths[0, 0]) == pytest.approx(0.5, abs=1e-5)
    assert least_gap(moved, moved.fused[0]) >= 0.5 - 1e-5
    assert np.array_equal(raw.fused[1], moved.fused[1])  # the leader does not give way


def test_when_no_allowed_change_suffices_the_raw_prediction_stays():
    vehicles = car(0, 0, 30), car(0, 9, 5)
    raw, kept = (predict(method, *vehicles, frame=0) for method in ("imm-no-projection", "imm"))
    assert np.array_equal(raw.paths[0, 0], kept.paths[0, 0])


def test_both_back_ends_predict_the_same():
    vehicles = car(0, 0, 23), car(0, 18, 20), car(1, 3, 22)
    fast, slow = (predict("imm", *vehicles, frame=10, backend=b) for b in ("fast", "reference"))
    assert np.allclose(fast.fused, slow.fused, atol=0.01)
    assert not np.allclose(
        fast.fused, predict("imm-no-projection", *vehicles, frame=10).fused, atol=0.01
    )
