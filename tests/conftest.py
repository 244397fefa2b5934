import os
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from staging import car, recording, speeding_up, track

from highd_env.data.convert.dlr import convert_dlr
from highd_env.data.convert.table import Excerpt
from highd_env.data.dataset import load_dataset
from highd_env.data.generator.recordings import generate_recording
from highd_env.data.recording import Recording
from highd_env.data.writer import write_recording
from highd_env.scenarios import After, ChangeLane

SHARED = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ |= {"SDL_VIDEODRIVER": "dummy", "OMP_NUM_THREADS": "1"}
os.environ.pop("HIGHD_DATA", None)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["HIGHD_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    """The path of test traffic that may not be part of the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/data/{name} is not there")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def dlr(shared, tmp_path_factory):
    """The first 150 s of DLR-HT's sample, converted once for all of xdist's workers."""
    source, own = shared("dlr"), tmp_path_factory.getbasetemp()
    out = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "dlr"
    with FileLock(out.with_suffix(".lock")):
        if not out.exists():
            convert_dlr([source], out, Excerpt())
    return out


@pytest.fixture(scope="session")
def small_data(tmp_path_factory):
    """Short synthetic recordings as files: 1 is for training, 3 for tests, 5 for validation."""
    folder = tmp_path_factory.mktemp("small")
    for recording_id in (1, 3, 5):
        write_recording(generate_recording(recording_id, seed=7, duration=20), folder)
    return folder


@pytest.fixture
def folder(tmp_path):
    """Recording 01: three vehicles on the upper carriageway and one on the lower."""
    upper = recording(
        track(car(0, 0, 20.5, speeding_up(0.25)), seconds=6),
        track(car(1, 40, 22, ChangeLane(0, 4, After(1))), seconds=6),
        track(car(0, 90, 18, size=(12.5, 2.5)), seconds=2, start=40),
    )
    lower = recording(track(car(0, 10, 30), number=17, seconds=5.2))
    both = Recording(1, 2, 33.33, upper.carriageways + lower.carriageways)
    write_recording(both, tmp_path / "clean")
    return tmp_path / "clean"


@pytest.fixture
def clean(folder):
    """The fingerprint of ``folder`` before a test changes it."""
    return load_dataset(folder).fingerprint
