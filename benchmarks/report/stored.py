"""Opening the summary of a finished run, of any release."""

from pathlib import Path
from typing import Any

from benchmarks.support.folders import IDENTITY_FILE, read_json
from highd_env.errors import InputError

_NEWEST_FORMATS = {"evaluate": 2, "score": 2, "stress": 2, "r157": 2, "sweep": 1}


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a finished run's ``summary.json``, with its ``command``, which format 1 may lack."""
    path = folder / "summary.json"
    summary = read_json(path)
    identity = read_json(folder / IDENTITY_FILE)
    command = summary.get("command") or identity.get("command")
    if command not in _NEWEST_FORMATS:
        found = f"a run of `highd {command}`" if command else "no run"
        raise InputError(
            f"{folder} holds {found}; give the folder of score, evaluate, stress, r157 or sweep"
        )
    if not path.exists():
        raise InputError(f"the run in {folder} is unfinished; its own command resumes it")
    if not {"format", "configuration", "agents"} <= set(summary):
        raise InputError(f"{path} is damaged")
    if summary["format"] > _NEWEST_FORMATS[command]:
        raise InputError(f"{path} has format {summary['format']}; upgrade highd-env to read it")
    return summary | {"command": command}
