"""Reading the cases that ``highd stress`` found."""

import json
from pathlib import Path

from benchmarks.runner.episodes import Scene
from highd_env.data.dataset import DataArgument, load_dataset
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import parse_hazard


def read_cases(path: Path, data: DataArgument) -> list[Scene]:
    """Return the cases of a ``summary.json``, or of its folder. They must be from ``data``."""
    file = path / "summary.json" if path.is_dir() else path
    try:
        summary = json.loads(file.read_text(encoding="utf-8"))
        scenes = [Scene(case["episode_id"], case["hazard"]) for case in summary["cases"]]
        source = dict(summary.get("data", {}))
    except OSError as error:
        raise InputError(f"cases: cannot read {file}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"cases: {file} is no summary.json of highd stress: {error!r}") from None
    if not scenes:
        raise InputError(f"cases: {file} holds no case")
    try:
        dataset = load_dataset(data, source.get("recordings"))
        if source.get("fingerprint", dataset.fingerprint) != dataset.fingerprint:
            raise InputError(f"{dataset.label} is other traffic")
        for scene in scenes:
            dataset.parse_episode_id(scene.episode_id)
            parse_hazard(scene.hazard)
    except InputError as error:
        origin = f", found on {source['label']}," if "label" in source else ""
        raise InputError(f"cases: {file}{origin} does not fit --data: {error}") from None
    return scenes
