"""Output folders: each belongs to one run, and none lies in the user's data."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from highd_env.data.dataset import BUILTIN, Dataset
from highd_env.errors import InputError
from highd_env.support.digest import short_hash
from highd_env.support.files import write_text

IDENTITY_FILE = "run.json"


def make_folder(folder: Path, *datasets: Dataset) -> None:
    """Create an output folder, unless that would write into a data folder."""
    for dataset in datasets:
        if _is_in_data(folder, dataset):
            raise InputError(f"out: {folder} is in the data folder; choose a place outside it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out: cannot create the folder {folder}: {error.strerror}") from None


def _is_in_data(folder: Path, dataset: Dataset) -> bool:
    if dataset.source in (None, BUILTIN):
        return False
    source = Path(str(dataset.source)).resolve()
    data_folder = source.parent if source.suffix.lower() == ".csv" else source
    return folder.resolve().is_relative_to(data_folder)


@contextmanager
def claim_folder(
    folder: Path, identity: dict[str, Any], *datasets: Dataset, but: Sequence[str] = ()
) -> Iterator[None]:
    """Hold a folder for the run that ``identity`` describes. It must be new, or that run's own.

    The stored identity may differ in the keys ``but``.
    """
    make_folder(folder, *datasets)
    path = folder / IDENTITY_FILE
    text = json.dumps(identity, indent=1)
    if not path.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"out: {folder} holds other files; choose a new or empty folder")
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"out: another process is running in {folder}") from None
    with lock:
        if path.exists():
            _require_same(path, json.loads(text), but)
        else:
            write_text(path, text)
        yield


def _require_same(path: Path, identity: dict[str, Any], but: Sequence[str]) -> None:
    stored = read_json(path)
    if not stored:
        raise InputError(f"out: {path} is damaged; choose a new folder")
    differing = []
    for key in stored | identity:
        may_differ = key in but and key in stored
        if not may_differ and stored.get(key) != identity.get(key):
            differing.append(key)
    if differing:
        raise InputError(
            f"out: {path.parent} holds a different run (it differs in {', '.join(differing)}); "
            "choose a new folder, or repeat that run's command to resume it"
        )


def default_folder(command: str, *options: object) -> Path:
    """Return a folder that is named by the options, so that repeating a command resumes it."""
    return Path("runs") / f"{command}-{short_hash(repr(options))[:8]}"


def read_json(path: Path) -> dict[str, Any]:
    """Return the file's object, or an empty one if the file is absent or damaged."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
