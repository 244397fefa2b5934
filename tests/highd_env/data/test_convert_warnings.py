"""Tables that convert into misleading traffic give a warning, and ordinary ones give none."""

from dataclasses import replace

import numpy as np
import pytest
from bending import PLAIN, converted, motorway, world
from staging import car, track

from highd_env.data.convert.checks import is_fastest_on_the_right, speeds_by_lane
from highd_env.data.convert.dlr import convert_dlr
from highd_env.data.convert.ngsim import convert_ngsim
from highd_env.data.convert.table import Excerpt
from highd_env.data.dataset import load_dataset
from highd_env.data.generator.recordings import generate_recording
from highd_env.scenarios import After, ChangeLane

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MIRRORED = replace(PLAIN, y_down=True)
JAMS = [6, 11, 13, 15]  # of the built-in recordings


@pytest.fixture(scope="module")
def roads():
    return generate_recording(1, 3, 80).carriageways


def test_oncoming_traffic_on_the_right_is_pointed_out(tmp_path, roads):
    with pytest.warns(UserWarning, match="oncoming traffic is on the right.*--y-down"):
        converted(tmp_path, world(roads, seconds=40), MIRRORED)


def test_one_carriageway_of_left_hand_traffic_is_pointed_out(tmp_path, roads):
    table = world(roads[:1])
    keeping_left = table.assign(y=-table["y"])
    with pytest.warns(UserWarning, match=r"table\.csv: the right lane is the fastest.*--y-down"):
        converted(tmp_path / "as it is", keeping_left)
    switched = converted(tmp_path / "switched", keeping_left, MIRRORED)
    assert switched.fingerprint == converted(tmp_path / "keeping right", table).fingerprint


def lane_speeds(dataset):
    return [speeds_by_lane(road.vehicles(), road.markings) for _, road in dataset.carriageways]


def test_the_built_in_traffic_gives_itself_away_in_a_mirror_except_in_jams():
    builtin = load_dataset()
    assert not any(map(is_fastest_on_the_right, lane_speeds(builtin)))
    for number in builtin.ids:
        for speeds in lane_speeds(load_dataset(builtin, number)):
            assert is_fastest_on_the_right(speeds[::-1]) == (number not in JAMS)


def test_a_few_fast_vehicles_on_the_right_are_chance():
    assert not is_fastest_on_the_right([np.array([35.0, 36.0]), np.array([25.0, 26.0, 27.0])])


@pytest.mark.parametrize("name", ["dlr", "us101", "sumo", "ngsim"])
def test_real_right_hand_traffic_raises_no_alarm(request, shared, tmp_path, name):
    if name == "dlr":
        data = request.getfixturevalue("dlr")
    elif name == "ngsim":
        data = tmp_path / "out"
        convert_ngsim([shared("ngsim/i80_first_minute.csv")], data)
    else:
        data = shared(name)
    assert not any(map(is_fastest_on_the_right, lane_speeds(load_dataset(data))))


@pytest.mark.slow
def test_dlrs_traffic_converts_without_a_warning(shared, tmp_path):
    assert convert_dlr([shared("dlr")], tmp_path / "out", Excerpt()).written


def changing_lane(duration, every):
    changers = [
        track(
            car(0, 17 + 70 * n, 25, ChangeLane(1, duration, After(5))), number=100 + n, seconds=15
        )
        for n in range(3)
    ]
    return world(motorway(*changers, seconds=15), every=every)


@pytest.mark.parametrize("every", [3, 25], ids=["0.12 s", "1 s"])
def test_instant_lane_changes_are_pointed_out_and_gradual_ones_are_not(tmp_path, every):
    advice = "3 of the 3 vehicles .* --step-length 0.1 --lanechange.duration 4"
    with pytest.warns(UserWarning, match=advice):
        converted(tmp_path / "instant", changing_lane(0.04, every))
    converted(tmp_path / "gradual", changing_lane(3, every))
