import os
import subprocess
import sys

import pytest
from staging import highd

from highd_env import DataError
from highd_env.data import reader
from highd_env.data.cache import cached_files
from highd_env.data.dataset import load_dataset

LOAD = "import sys, highd_env.data.dataset as d; print(d.load_dataset(sys.argv[1]).fingerprint)"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HIGHD_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_load_maps_the_cache_and_parses_nothing(folder, clean, monkeypatch):
    monkeypatch.delattr(reader, "read_recording")
    dataset = load_dataset(folder)
    assert dataset.fingerprint == clean
    assert not dataset.carriageways[0][1].rows.flags.owndata


def test_a_change_is_noticed_even_with_the_same_size_and_time(folder, clean):
    path = folder / "01_recordingMeta.csv"
    status = path.stat()
    path.write_text(path.read_text().replace("33.33", "22.22"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert load_dataset(folder).recordings[0].speed_limit == 22.22
    assert len(cached_files()) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: bytes(len(content)),
        lambda content: content[: len(content) // 2],
        lambda content: content.replace(b"33.33", b"93.33"),
        lambda content: content[:5000] + bytes([content[5000] ^ 1]) + content[5001:],
    ],
)
def test_a_damaged_cache_is_rebuilt(folder, clean, damage):
    (path,) = cached_files()
    content = path.read_bytes()
    path.unlink()
    path.write_bytes(damage(content))
    assert load_dataset(folder).fingerprint == clean
    assert path.read_bytes() == content


def test_a_kill_in_mid_write_leaves_nothing_that_is_trusted(folder, cache):
    die = "import os, highd_env.data.cache as c; c._checksum = lambda path: os._exit(9); "
    assert subprocess.run([sys.executable, "-c", die + LOAD, folder], check=False).returncode == 9
    assert any(path.name.startswith(".partial") for path in cache.iterdir())
    assert len(load_dataset(folder).episodes) == 3
    assert not any(path.name.startswith(".partial") for path in cache.iterdir())


def test_several_processes_can_build_it_at_once(folder):
    command = [sys.executable, "-c", LOAD, folder]
    builders = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert {b.communicate()[0].strip() for b in builders} == {load_dataset(folder).fingerprint}


def test_an_unusable_cache_folder_is_named(folder, cache):
    cache.write_text("a file, not a folder")
    with pytest.raises(DataError, match="Set HIGHD_CACHE"):
        load_dataset(folder)


def test_the_command_locates_it_and_clears_only_its_own_files(clean, cache):
    (cache / "interview.recording").write_text("mine")
    assert highd("cache").stdout.startswith(f"{cache}\n1 recordings")
    highd("cache", "clear", check=True)
    assert [path.name for path in cache.iterdir()] == ["interview.recording"]
