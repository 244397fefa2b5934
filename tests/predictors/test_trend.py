"""What was added to the paper's filter, and that emergencies are seen at once."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from staging import RIGHT, car, speeding_up, stopping, track

from highd_env import SensorNoise
from highd_env.scenarios import After, ChangeLane
from predictors import MODES, FilterParameters, Predictor
from predictors.model import jerk_model, trend_response
from predictors.tracking import Tracker

FITTED = FilterParameters.load()


def predict(*vehicles, frame, **options):
    predictor = Predictor(**options)
    for at in range(0, frame + 1, 5):
        states = [track(vehicle).states[at] for vehicle in vehicles]
        prediction = predictor.update(states, [[4, 2]] * len(vehicles), [0, 3.6, 7.2, 10.8])
    return prediction


def test_the_response_is_a_fading_jerk_integrated_frame_by_frame():
    (a, b), x, gains = jerk_model(0.04), np.zeros(3), FITTED.distance_gains
    for frame in range(75):
        x = a @ x + b * (np.exp(-0.04 * frame / 2) - np.dot(gains, x))
    assert trend_response(gains, 2.0, np.array([3.0]))[0] == pytest.approx(x)


def test_a_rising_acceleration_is_carried_on_unless_the_sensor_is_noisy():
    def added(**options):
        vehicle = car(0, 0, 30, *(speeding_up(0.012 * frame, 0.04) for frame in range(1, 60)))
        on, off = (
            predict(vehicle, frame=50, parameters=p, **options).fused[0, -1, 0]
            for p in (FITTED, FITTED.without_trend())
        )
        return on - off

    assert added() > 1
    assert 0 < added(noise=SensorNoise(acceleration=0.5)) < added() / 2


@pytest.mark.parametrize("braking", [4, 6, 8])
def test_hard_braking_is_taken_to_last(braking):
    vehicle = track(car(0, 0, 35, stopping(braking, after=1.9)))
    for frame in (50, 55, 60):
        in_two_seconds = predict(vehicle, frame=frame, times=[2.0]).fused[0, 0, 0]
        assert in_two_seconds == pytest.approx(vehicle.states[frame + 50, 0], abs=0.5 * braking)


@pytest.mark.parametrize("seconds", [2, 2.5, 3])
def test_a_quick_cut_in_is_seen_in_its_first_step(seconds):
    prediction = predict(car(0, 0, 25, ChangeLane(1, seconds, After(1.9))), frame=50)
    assert prediction.probabilities[0, MODES.index("VT left")] > 0.5


def test_a_file_of_format_1_predicts_what_it_did_in_release_0_1():
    stored = FilterParameters.load(Path(__file__).parents[1] / "formats/0.1.0/filter.json")
    changing = track(car(0, 0, 25, *(stopping(0.08 * frame, 0.04) for frame in range(1, 60))))
    angle = np.pi / 4 * np.clip(np.arange(301) / 25 - 0.5, 0, 4)  # half a cosine, from 0.5 s
    across = 1 - np.cos(angle), np.pi / 4 * np.sin(angle), (np.pi / 4) ** 2 * np.cos(angle)
    changing.states[angle > 0, 3:] += 1.8 * np.column_stack(across)[angle > 0]
    vehicles = changing, car(0, 30, 22)
    end = predict(*vehicles, frame=50, parameters=stored).fused[0, -1]
    assert end == pytest.approx([147.057656, 6.236727], abs=1e-5)
    assert "trend_time" not in stored.identity()
    assert replace(stored, trend_time=1.0).identity()["trend_time"] == 1


def test_competing_matches_get_the_best_assignment():
    tracker, sizes = Tracker(0.2, SensorNoise(position=2.0)), np.array([[4.0, 2.0]] * 2)
    for lons in (0.0, 6.0), (9.0, 3.5):  # 3.5 is nearer to 6, but 9 needs that more
        filters = tracker.follow(np.array([[lon, 0, 0, RIGHT, 0, 0] for lon in lons]), sizes, 0.0)
    assert filters["id"].tolist() == [1, 0]
