"""The format itself: axes, lanes, eligibility, and where the files may be."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from staging import car, highd, lane_of, recording, track

from benchmarks.support.folders import make_folder
from highd_env import DataError, HighDEnv, InputError, decode_observation
from highd_env.data.dataset import load_dataset, split_of
from highd_env.data.recording import STATUSES
from highd_env.data.writer import require_no_recordings, write_recording


def write_by_hand(folder, location, upper, lower, rows):
    """``rows`` are (direction, x, y, vx, vy, ax, ay) of boxes 4 m by 2 m that never move."""
    (folder / "01_recordingMeta.csv").write_text(
        "id,frameRate,locationId,speedLimit,upperLaneMarkings,lowerLaneMarkings\n"
        f"1,25,{location},-1.00,{upper},{lower}\n"
    )
    (folder / "01_tracksMeta.csv").write_text(
        "id,initialFrame,finalFrame,class,drivingDirection\n"
        + "".join(f"{n},1,150,Car,{row[0]}\n" for n, row in enumerate(rows, 1))
    )
    (folder / "01_tracks.csv").write_text(
        "frame,id,width,height,x,y,xVelocity,yVelocity,xAcceleration,yAcceleration\n"
        + "".join(
            f"{frame},{n},4,2,{','.join(map(str, row[1:]))}\n"
            for n, row in enumerate(rows, 1)
            for frame in range(1, 151)
        )
    )


def test_image_axes_map_to_the_road_frame(tmp_path):
    rows = [(1, 100, 9, -30, 0.5, -1, 0.2), (1, 60, 13, -20, 0, 0, 0)]
    rows += [(2, 100, 25, 30, -0.5, 1, -0.2), (2, 140, 21, 20, 0, 0, 0)]
    write_by_hand(tmp_path, 2, "8;12;16", "20;24;28", rows)
    env = HighDEnv(tmp_path)
    upper, lower = (env.reset(options={"episode_id": f"01:{n}"})[0] for n in (1, 3))
    assert np.array_equal(upper, lower)
    seen = decode_observation(upper)
    assert np.allclose(seen.ego, [0, 30, 1, 2, 0.5, 0.2])
    assert np.allclose(seen.vehicles[seen.present], [[40, 20, 0, 6, 0, 0]])


def test_the_ramp_of_location_6_carries_traffic_but_is_no_road(tmp_path):
    rows = [(1, 100, 9, -30, 0, 0, 0), (1, 110, 5, -20, 0, 0, 0)]
    write_by_hand(tmp_path, 6, "4;8;12;16;20", "24;28;32;36", rows)
    env = HighDEnv(tmp_path)
    seen = decode_observation(env.reset()[0])
    assert env.episode_ids == ["01:1"]
    assert np.allclose(
        [seen.road_width, seen.ego[3], seen.vehicles[seen.present][0, 3]], [12, 2, -2]
    )


def test_eligibility_and_its_reasons():
    (road,) = recording(
        track(car(0, 0, 20), seconds=4.96),
        track(car(0, 100, 20), seconds=4.92),
        car(1, 200, 20),
        car(1, 230, 10, size=(18, 2.5)),
        car(lane_of(0.45), 600, 20),
        car(lane_of(0.55), 700, 20),
    ).carriageways
    short, collides, leaves = STATUSES[1:]
    expected = ["eligible", short, collides, collides, leaves, "eligible"]
    assert [STATUSES[status] for status in road.tracks["status"]] == expected


def test_splits():
    assert [n for n in range(1, 21) if split_of(n) == "test"] == [3, 8, 13, 18]
    assert [n for n in range(1, 21) if split_of(n) == "validation"] == [5, 15]


def test_the_writer_gives_back_the_columns_of_a_file_that_it_did_not_write(shared, tmp_path):
    write_recording(load_dataset(shared("sumo"), 1).recordings[0], tmp_path)
    for kind in ("recordingMeta", "tracksMeta", "tracks"):
        ours, theirs = (pd.read_csv(f / f"01_{kind}.csv") for f in (tmp_path, shared("sumo")))
        assert list(ours) == list(theirs)
    for column in ("frame", "id", "y", "width", "xVelocity", "yVelocity", "laneId"):
        assert np.mean(np.isclose(ours[column], theirs[column], atol=0.011)) > 0.999, column
    for column in (name for name in theirs if name.endswith("Id") or name == "dhw"):
        assert np.mean(np.isclose(ours[column], theirs[column], atol=0.05)) > 0.99, column


def test_real_drivers_load_with_their_known_faults(shared):
    tracks = np.concatenate([r.tracks for _, r in load_dataset(shared("us101")).carriageways])
    assert (len(tracks), (tracks["frames"] >= 125).sum()) == (640, 438)
    assert (tracks["status"] == STATUSES.index("collides")).sum() == 2


@pytest.mark.parametrize(
    "form", ["root", "data", "parent", "zip", "file", "home", "accents", "read-only", "relative"]
)
def test_every_way_to_point_at_the_data(folder, clean, tmp_path, monkeypatch, form):
    parent = tmp_path / ("Meine Daten é" if form == "accents" else "downloads")
    data = Path(shutil.copytree(folder, parent / "highd-dataset-v1.0" / "data"))
    for clutter in ("._01_tracks.csv", "._02_tracks.csv", "01_highway.png", ".DS_Store"):
        (data / clutter).write_bytes(b"\0\5\26\7")
    archive = shutil.make_archive(tmp_path / "highd-dataset-v1.0", "zip", parent)
    monkeypatch.setenv("HOME", str(parent))
    monkeypatch.chdir(parent)
    data.chmod(0o555 if form == "read-only" else 0o755)
    before = sorted(parent.rglob("*"))
    argument = {
        "root": str(data.parent),
        "parent": parent,
        "zip": archive,
        "file": data / "01_tracksMeta.csv",
        "home": "~/highd-dataset-v1.0",
        "relative": "highd-dataset-v1.0/data/",
    }.get(form, data)
    assert load_dataset(argument).fingerprint == clean
    assert sorted(parent.rglob("*")) == before
    data.chmod(0o755)


def test_a_missing_file_matters_only_to_its_own_recording(folder, clean):
    (folder / "02_tracks.csv").write_text("")
    assert load_dataset(folder, 1).fingerprint == clean
    with pytest.raises(DataError, match=r"02_recordingMeta\.csv is missing"):
        load_dataset(folder)


def test_nothing_is_written_where_it_would_hide_or_join_the_data(folder, tmp_path):
    data = Path(shutil.copytree(folder, tmp_path / "root" / "data"))
    with pytest.raises(InputError, match="already holds"):
        require_no_recordings(data.parent)
    with pytest.raises(InputError, match="in the data folder"):
        make_folder(data / "results", load_dataset(data / "01_tracks.csv"))


def test_a_zip_that_is_cut_short_is_named(folder, tmp_path):
    archive = Path(shutil.make_archive(tmp_path / "download", "zip", folder))
    archive.write_bytes(archive.read_bytes()[:-200])
    with pytest.raises(DataError, match=r"download\.zip: not a whole zip"):
        load_dataset(archive)


def test_a_period_survives_files_and_the_cache_and_is_no_part_of_the_traffic(tmp_path):
    alone = recording(car(0, 0, 20), number=4)
    section = replace(alone, period=1, digest="")
    write_recording(section, tmp_path)
    assert (alone.period, load_dataset(tmp_path).recordings[0].period) == (4, 1)
    assert section.digest == alone.digest


def test_damaged_recordings_are_all_listed_and_the_rest_stays_usable(tmp_path):
    for number in range(1, 8):
        write_recording(recording(car(0, 0, 20), number=number), tmp_path)
    (tmp_path / "02_tracks.csv").write_text("")
    (tmp_path / "05_tracksMeta.csv").unlink()
    shutil.copy(tmp_path / "06_tracks.csv", tmp_path / "6_tracks.csv")
    with pytest.raises(DataError, match=r"02_tracks.* empty.*damaged: 5-6.*--recordings 1,3-4,7 "):
        load_dataset(tmp_path)
    assert load_dataset(tmp_path, "1,3-4,7").ids == [1, 3, 4, 7]
    done = highd("inspect", tmp_path)
    assert done.returncode == 1
    assert "4 eligible" in done.stdout
    for cause in ("02_tracks.csv: the file is empty", "05_tracksMeta.csv is missing", "keep one"):
        assert cause in done.stderr
