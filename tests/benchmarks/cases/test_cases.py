import numpy as np
import pandas as pd
import pytest
from staging import car, highd, lane_of, track

from benchmarks.cases.setups import printed_case, printed_vehicles, recorded_case
from benchmarks.cases.study import run_case
from highd_env import InputError
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import Carriageway, Recording
from highd_env.data.writer import write_recording


def test_the_printed_positions_are_corners_and_lane_1_is_on_the_left():
    states, _ = printed_vehicles(1)
    assert states[0] == pytest.approx(
        [2.84 + 4.85 / 2, 34.8, 0.27, 28.8 - 25.65 - 1.01, 0.09, 0.01]
    )
    assert states[1, 3] > 3.84


def test_case_1_holds_its_speed_slows_and_changes_left(tmp_path):
    assert "7.6 s" in highd("cases", "--out", tmp_path, check=True).stdout
    assert len(list(tmp_path.glob("case?_*.png"))) == 8
    ego = pd.read_csv(tmp_path / "case1.csv", index_col="t")
    assert list(ego) == ["lon", "v_lon", "lat", "v_lat"]
    assert (ego.index[0], ego.index[-1], len(ego)) == (0, 14, 351)
    assert np.allclose(ego["v_lon"][:4.0], 34.8, atol=0.3)
    assert ego["v_lon"][7.0] < 33.5
    assert ego["lat"][:5.5].max() < 2.3
    assert ego["lat"][14.0] == pytest.approx(5.82, abs=0.3)


def test_case_2_follows_the_truck_and_cannot_change_until_tv1_has_passed():
    study = run_case(printed_case(2))
    assert {decision.manoeuvre for decision in study.decisions} == {"keep"}
    assert study.states[-1, 0, 1] == pytest.approx(23.21, abs=0.5)
    possible = np.isfinite(study.costs("left")).argmax()
    assert study.states[possible, 1, 0] > study.states[possible, 0, 0]
    assert 4.5 < study.times[possible] < 6


def test_the_scenes_are_found_in_a_recording_and_its_vehicles_are_replayed(tmp_path, folder):
    vehicles = [track(car(lane_of(1.9), -30, 30), number=99, seconds=3)]
    for case, start in (1, 10), (2, 60):
        for state, size in zip(*printed_vehicles(case), strict=True):
            # Tracks that began earlier, pass through the printed state, and keep accelerating.
            t = np.arange(-20, 250)[:, None] / 25
            p, v, a = (
                state[0::3],
                state[1::3],
                state[2::3] * [1, 0] + [0, 1] * (t == 0) * state[2::3],
            )
            fade = np.exp(-np.abs(t) * [0, 3])
            path = np.stack([p + (v * t + a * t * t / 2) * fade, (v + a * t) * fade, a], axis=2)
            made = track(car(0, 0, 0, size=size), number=len(vehicles), start=start)
            vehicles.append(made._replace(states=path.reshape(-1, 6)))
    road = Carriageway.from_vehicles(np.array([0, 3.84, 7.8]), vehicles)
    write_recording(Recording(1, 2, np.inf, (road,)), tmp_path / "data")

    scene = recorded_case(2, load_dataset(tmp_path / "data"))
    assert scene.description.endswith("from frame 1521")
    study = run_case(scene)
    assert np.allclose(study.states[0], printed_vehicles(2)[0], atol=0.01)
    assert study.states[125, 2, 1] == pytest.approx(23.21 + 5 * 0.17, abs=0.01)
    highd("cases", "--data", tmp_path / "data", "--out", tmp_path / "out", check=True)
    with pytest.raises(InputError, match="no frame with the vehicles of Case 1"):
        recorded_case(1, load_dataset(folder))
