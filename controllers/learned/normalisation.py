"""Finding the ``VecNormalize`` statistics that a Stable-Baselines3 model was trained under.

A model keeps the last observation that it saw. The parts of a raw observation agree with each
other, so that one shows whether the model saw raw ones, and which statistics undo it if not.
"""

import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from highd_env.errors import InputError
from highd_env.interface.observation import decode_observation, observation_space
from highd_env.sim.layout import HEADER
from highd_env.support.arrays import Array

_SHARED_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")
_AGREEMENT = 1e-3  # m
_OFFSET = list(HEADER).index("offset_from_lane_centre")
_ADVICE = (
    "Save its VecNormalize as {stem}_vecnormalize.pkl, or give a callable that prepares the "
    "observations itself"
)


class Normalisation(NamedTuple):
    """The file to apply, if any, and what to tell the user: as a warning if it is ``doubtful``."""

    file: Path | None = None
    note: str = ""
    doubtful: bool = False


def find_normalisation(model: Path, saved: dict[str, Any]) -> Normalisation:
    """``saved`` is the data in the file ``model``."""
    last, advice = saved.get("_last_obs"), _ADVICE.format(stem=model.stem)
    own = [file for file in _own_names(model) if file.is_file()]
    files = list({file.resolve(): file for file in [*_files_near(model), *own]}.values())
    files.sort(key=lambda file: (file not in own, file.resolve().parent != model.resolve().parent))
    if saved["observation_space"] != observation_space():
        return Normalisation(
            own[0] if own else None,
            f"{model} was trained on observations in {saved['observation_space']}, as under "
            "Gymnasium's NormalizeObservation, whose statistics are not saved with it. It is given "
            + (f"those of {own[0]}" if own else f"raw ones, so its results may be wrong. {advice}"),
            doubtful=True,
        )
    if _saw_raw(saved):
        ignored = (f"{file} is not applied: {model} saw raw observations" for file in files)
        return Normalisation(None, next(ignored, ""))
    errors = {file: _misfit(file, saved) for file in files}
    if exact := [file for file in files if errors[file] < _AGREEMENT]:
        others = "".join(
            f", and not {file}, which does not fit" for file in own if file not in exact
        )
        return Normalisation(exact[0], f"{model} is normalised with {exact[0]}{others}")
    if usable := [file for file in files if errors[file] < np.inf]:
        best = usable[0] if usable[0] in own else min(usable, key=errors.__getitem__)
        doubt = "which may belong to another model or another moment of its training"
        return Normalisation(best, f"{model} is normalised with {best}, {doubt}. {advice}", True)
    if last is None and not saved.get("num_timesteps"):
        return Normalisation()
    return Normalisation(
        None,
        f"{model} was trained on normalised or otherwise changed observations, but no "
        f"statistics were found. It is given raw ones, so its results may be wrong. {advice}",
        doubtful=True,
    )


def _saw_raw(saved: dict[str, Any]) -> bool:
    """Loading a model with an env drops its last observation, but not VecNormalize's original."""
    if saved.get("_last_obs") is not None:
        return _disagreement(saved["_last_obs"]) < _AGREEMENT
    return bool(saved.get("num_timesteps")) and saved.get("_last_original_obs") is None


def load_statistics(file: Path) -> Any:
    try:
        statistics = pickle.loads(file.read_bytes())
        statistics.normalize_obs(observation_space().low)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{file} holds no VecNormalize for this environment: {error!r}") from None
    return statistics


def _own_names(model: Path) -> list[Path]:
    """Our own, ``CheckpointCallback``'s and the RL Zoo's."""
    names = [f"{model.stem}{joint}{name}" for joint in "_/" for name in _SHARED_NAMES]
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", model.stem):
        names.insert(0, f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl")
    return [model.parent / name for name in names]


def _files_near(model: Path) -> list[Path]:
    """Beside the model, a folder down or a folder up. Only those named like statistics are read."""
    folder = model.resolve().parent
    files = [*folder.glob("*.pkl"), *folder.glob("*/*.pkl"), *folder.parent.glob("*.pkl")]
    return [file for file in files if re.search("vec.?norm|normali[sz]", file.name, re.IGNORECASE)]


def _disagreement(observations: Array) -> float:
    """By how far (m) the ego's offset in its lane differs from what the markings say."""
    seen = decode_observation(observations)
    offsets = seen.ego[..., 3] - seen.lanes.own.centre
    narrowest = np.min(seen.lanes.own.width)
    return float(np.abs(offsets - observations[..., _OFFSET]).max() + (narrowest < 1))


def _misfit(file: Path, saved: dict[str, Any]) -> float:
    """The ``_disagreement`` under a file's statistics. Without an observation nothing fits
    exactly, and the nearest has seen as many steps as the model."""
    try:
        statistics, last = load_statistics(file), saved.get("_last_obs")
    except InputError:
        return np.inf
    if not statistics.norm_obs:
        return np.inf
    moments, latest = statistics.obs_rms, statistics.old_obs
    if last is None:
        return float(1 + abs(moments.count - saved.get("num_timesteps", 0)))
    errors = [_disagreement(statistics.unnormalize_obs(last))]
    if latest is not None and moments.count > len(latest) + 1:
        # A callback saves when the statistics are one step ahead of the model, so take that back.
        moments.update_from_moments(latest.mean(axis=0), latest.var(axis=0), -len(latest))
        moments.var = np.maximum(moments.var, 0)
        errors.append(_disagreement(statistics.unnormalize_obs(last)))
    return min(errors)
