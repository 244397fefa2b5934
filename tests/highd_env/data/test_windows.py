"""Windows can neither replace nor delete a file that is open or mapped. Here that is simulated."""

from pathlib import Path

import pytest

from highd_env import DataError
from highd_env.data.cache import cached_files, clear_cache
from highd_env.data.dataset import load_dataset
from highd_env.support import files


@pytest.fixture
def in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("HIGHD_CACHE", str(tmp_path / "cache"))
    held, replace, unlink = set(), Path.replace, Path.unlink

    def free(path):
        if path in held:
            raise PermissionError(13, "Access is denied")
        return path

    monkeypatch.setattr(Path, "replace", lambda path, target: replace(path, free(target)))
    monkeypatch.setattr(Path, "unlink", lambda path, **options: unlink(free(path), **options))
    return held


def change_limit(folder, old, new):
    path = folder / "01_recordingMeta.csv"
    path.write_text(path.read_text().replace(old, new))
    return load_dataset(folder).recordings[0].speed_limit


def test_a_changed_recording_loads_while_the_old_one_is_mapped(in_use, folder):
    load_dataset(folder)
    in_use.update(cached_files())
    assert change_limit(folder, "33.33", "22.5") == 22.5
    in_use.clear()
    assert change_limit(folder, "22.5", "11.125") == 11.125
    assert len(cached_files()) == 1


def test_clearing_removes_what_it_can_and_says_what_it_cannot(in_use, folder, small_data):
    load_dataset(folder)
    in_use.update(cached_files())
    load_dataset(small_data)
    with pytest.raises(DataError, match="are in use"):
        clear_cache()
    assert set(cached_files()) == in_use


def test_a_result_that_is_open_elsewhere_is_waited_for_and_then_named(
    in_use, tmp_path, monkeypatch
):
    path = tmp_path / "episodes.csv"
    path.write_text("old")
    in_use.add(path)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    with pytest.raises(PermissionError, match=r"close it and try again.*episodes\.csv"):
        files.write_text(path, "new")
    assert path.read_text() == "old"
    monkeypatch.setattr(files.time, "sleep", lambda seconds: in_use.clear())
    files.write_text(path, "new")
    assert path.read_text() == "new"
