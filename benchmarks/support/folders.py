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
        if dataset.source in (None, BUILTIN):
            continue
        source, target = Path(str(dataset.source)).resolve(), folder.resolve()
        if target.is_relative_to(source.parent if source.suffix.lower() == ".csv" else source):
            raise InputError(f"out: {folder} is in the data folder; choose a place outside it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out: cannot create the folder {folder}: {error.strerror}") from None


@contextmanager
def claim_folder(
    folder: Path, identity: dict[str, Any], *datasets: Dataset, but: Sequence[str] = ()
) -> Iterator[None]:
    """Hold a folder for the run that ``identity`` describes. It must be new, or that run's own.

    The stored identity may differ in the keys ``but``.
    """
    make_folder(folder, *datasets)
    path, text = folder / IDENTITY_FILE, json.dumps(identity, indent=1)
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
    if not (stored := read_json(path)):
        raise InputError(f"out: {path} is damaged; choose a new folder")
    keys = [key for key in {**stored, **identity} if key not in but or key not in stored]
    if differing := [key for key in keys if stored.get(key) != identity.get(key)]:
        raise InputError(
            f"out: {path.parent} holds a different run (it differs in {', '.join(differing)}); "
            "choose a new folder, or repeat that run's command to resume it"
        )


def default_folder(command: str, *options: object) -> Path:
    """The same options give the same folder, so that repeating a command resumes it."""
    return Path("runs") / f"{command}-{short_hash(repr(options))[:8]}"


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
