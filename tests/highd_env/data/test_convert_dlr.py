"""The forms of DLR's download, and its drivers once they are converted."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from bending import WHOLE, milling, motorway, world

from benchmarks.metrics.comfort import measure
from highd_env import InputError
from highd_env.data.convert.dlr import convert_dlr
from highd_env.data.dataset import load_dataset
from highd_env.data.recording import ELIGIBLE


def as_dlr(table):
    time = pd.Timestamp("2024-10-07 06:00Z") + pd.to_timedelta(table["time"], "s")
    names = "id timestamp center_easting center_northing dimension_length dimension_width"
    table = table.assign(time=time, id=table["id"] + 1728280701706084)
    return table.set_axis(names.split(), axis=1).to_csv(index=False)


def test_dlrs_traffic_is_converted_once_whatever_lies_beside_it(tmp_path):
    table, name = world(motorway(seconds=15)), "trajectories_241007-060000_241007-060500.csv"
    files = {
        f"DLR-Highway-Traffic-dataset_v1-2-0/{name}": as_dlr(table[table["id"] > 9]),
        "DLR-Urban-Traffic-dataset_v1-2-0/trajectories_230924-120000.csv": as_dlr(milling(table)),
        "more/trajectories_241007-060500_241007-061000.csv": as_dlr(table[:0]),
        "more/trajectories_excerpt.csv": as_dlr(table[table["time"] < 9]),
    }
    for path, text in files.items():
        (tmp_path / "in" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / path).write_text(text)
    with zipfile.ZipFile(
        tmp_path / "in" / "DLR-Highway-Traffic-dataset_v1-10-0.zip", "w"
    ) as zipped:
        zipped.writestr(name, as_dlr(table))
    skipped = convert_dlr([tmp_path / "in"], tmp_path / "out", WHOLE).skipped
    (recording,) = load_dataset(tmp_path / "out").recordings
    assert len(recording.carriageways[0].tracks) > (table["id"].unique() > 9).sum()
    assert skipped["files that are there twice"] == 1
    assert skipped["file with only a header: trajectories_241007-060500_241007-061000.csv"] == 1
    assert skipped["rows whose time is in another file"] == (table["time"] < 9).sum()


def test_every_form_of_dlrs_download_gives_the_same(tmp_path):
    member = "DLR-HT/raw_data/trajectories/trajectories_241007-060000_241007-060500.csv"
    download = tmp_path / "DLR-Highway-Traffic-dataset_v1-1-0.zip"
    with zipfile.ZipFile(download, "w") as archive:
        archive.writestr(member, as_dlr(world(motorway(seconds=8))))
        archive.writestr("DLR-HT/raw_data/weather/weather_241007.csv", "timestamp,rain\n")
        archive.extractall(tmp_path)
    with zipfile.ZipFile(tmp_path / "tasi.whl", "w") as wheel:
        wheel.write(download, f"tasi/dataset/data/{download.name}")
        wheel.writestr("tasi/dataset/data/DLR-Urban-Traffic-dataset_v1-2-0.zip", "another road")
    fingerprints = set()
    for n, source in enumerate([download.name, "DLR-HT", member, "tasi.whl"]):
        convert_dlr([tmp_path / source], tmp_path / f"out{n}", WHOLE)
        fingerprints.add(load_dataset(tmp_path / f"out{n}").fingerprint)
    assert len(fingerprints) == 1
    with pytest.raises(InputError, match="folder of the source"):
        convert_dlr([tmp_path / "DLR-HT"], tmp_path / "DLR-HT" / "out", WHOLE)


def test_dlrs_drivers_are_many_smooth_and_as_predictable_as_in_the_source(dlr):
    dataset = load_dataset(dlr, split="train")
    assert len(dataset.episodes) >= 1100
    assert {(recording.period, road.lanes) for recording, road in dataset.carriageways} == {(1, 2)}
    comfortable, changes, misses = [], [], []
    for _, road in dataset.carriageways:
        for index in np.flatnonzero(road.tracks["status"] == ELIGIBLE):
            states = road.vehicle(index).states
            comfortable.append(
                measure({"a_lon": states[:, 2], "a_lat": states[:, 5]})["comfortable"]
            )
            changes.append(np.count_nonzero(np.diff(road.lane_of(states[:, 3]))))
            now, later = states[50:-125:5], states[175::5]
            misses.append(later[:, [0, 3]] - now[:, [0, 3]] - 5 * now[:, [1, 4]])
    assert np.mean(comfortable) >= 0.99
    assert np.mean(changes) == pytest.approx(0.17, abs=0.02)
    assert np.sqrt(2 * np.mean(np.concatenate(misses) ** 2)) == pytest.approx(4.19, abs=0.25)
