import numpy as np
import pytest

from benchmarks.cli.data import generate
from benchmarks.inspection import overview
from highd_env.data.dataset import load_dataset
from highd_env.data.generator.recordings import generate_recording
from highd_env.data.recording import COLLIDES, LEAVES_ROAD
from highd_env.data.writer import write_recording


@pytest.fixture(scope="module")
def builtin():
    return load_dataset()


def test_the_built_in_traffic_is_the_released_one(builtin):
    assert builtin.fingerprint == "51bc395c8498caa5"


def test_the_command_gives_the_built_in_style_for_seed_0_or_by_name(tmp_path):
    for seed, asked, style in (
        (0, None, "builtin"),
        (1, None, "autobahn"),
        (1, "builtin", "builtin"),
    ):
        generate(out := tmp_path / f"{style}{seed}", count=1, duration=10, seed=seed, style=asked)
        digest = generate_recording(1, seed, 10, style).digest
        assert load_dataset(out).recordings[0].digest == digest


def traits(recordings):
    overviews = [overview(recording) for recording in recordings]
    cars = np.concatenate([o.car_speeds for o in overviews])
    roads = [road for recording in recordings for road in recording.carriageways]
    tracks = np.concatenate([road.tracks for road in roads])
    rows = np.concatenate([road.rows for road in roads])
    centres = [
        np.convolve(r.markings, [0.5, 0.5], "valid")[r.lane_of(r.rows["lat"])] for r in roads
    ]
    return {
        "car speed": cars.mean(),
        "its spread": cars.std(),
        "truck width": tracks["width"][tracks["truck"] == 1].mean(),
        "off centre": np.median(np.abs(rows["lat"] - np.concatenate(centres))),
        "acceleration": rows["a_lon"].std(),
        "lane changers": sum(o.lane_changers for o in overviews) / len(tracks),
    }


def test_the_autobahn_style_is_like_dlrs_traffic(dlr):
    open_road = [generate_recording(number, 1, 240, "autobahn") for number in (1, 2, 3, 4, 5)]
    assert traits(open_road) == pytest.approx(traits(load_dataset(dlr).recordings), rel=0.25)


def test_the_seed_decides_the_traffic():
    first, again, other = (generate_recording(1, seed, 10).digest for seed in (1, 1, 2))
    assert first == again != other


def test_written_files_hold_the_same_traffic_and_stay_labelled_synthetic(tmp_path):
    original = generate_recording(4, 1, 10)
    write_recording(original, tmp_path)
    dataset = load_dataset(tmp_path)
    assert dataset.label.endswith("(synthetic)")
    assert dataset.recordings[0].digest == original.digest


@pytest.mark.parametrize("split", ["train", "test"])
def test_a_split_has_both_road_widths_free_flow_and_standstill(builtin, split):
    roads = [road for _, road in load_dataset(builtin, split=split).carriageways]
    assert {road.lanes for road in roads} == {2, 3}
    assert min(road.rows["v_lon"].min() for road in roads) < 0.1
    assert max(road.rows["v_lon"].mean() for road in roads) > 28


def test_free_flow_is_near_the_published_figures(builtin):
    free = [overview(r) for r in load_dataset(builtin, [1, 3, 4, 5, 7, 10, 14]).recordings]
    cars = np.concatenate([o.car_speeds for o in free])
    trucks = np.concatenate([o.truck_speeds for o in free])
    assert 31.6 <= cars.mean() <= 36.0
    assert 4.0 <= cars.std() <= 5.8
    assert 23.1 <= trucks.mean() <= 25.0
    assert len(cars) > 0.7 * (len(cars) + len(trucks))
    assert sum(o.lane_changers for o in free) / (len(cars) + len(trucks)) == pytest.approx(
        0.12, abs=0.04
    )


def test_drivers_move_smoothly_and_never_collide(builtin):
    for _, road in builtin.carriageways:
        assert not np.isin(road.tracks["status"], [COLLIDES, LEAVES_ROAD]).any()
        for vehicle in road.vehicles()[::10]:
            states = vehicle.states
            mean_speeds = (states[1:, [1, 4]] + states[:-1, [1, 4]]) / 2
            assert np.allclose(np.diff(states[:, [0, 3]], axis=0) * 25, mean_speeds, atol=0.05)
            assert np.abs(states[:, 4]).max() < 1.5


def test_a_long_road_is_full_from_the_first_frame_and_driven_from_end_to_end():
    for road in generate_recording(1, seed=3, duration=110, length=2000).carriageways:
        assert np.histogram(road.frame(1)["lon"], 2, (0, 2000))[0].min() >= 5
        distances = [np.ptp(vehicle.states[:, 0]) for vehicle in road.vehicles()]
        assert max(distances) == pytest.approx(2000, abs=4)
