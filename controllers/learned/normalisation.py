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
from highd_env.sim.sensors.layout import HEADER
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
    shared = [file for file in map(model.with_name, _SHARED_NAMES) if file.is_file()]
    if saved["observation_space"] != observation_space():
        return Normalisation(
            own[0] if own else None,
            f"{model} was trained on observations in {saved['observation_space']}, as under "
            "Gymnasium's NormalizeObservation, whose statistics are not saved with it. It is given "
            + (f"those of {own[0]}" if own else f"raw ones, so its results may be wrong. {advice}"),
            doubtful=True,
        )
    if last is not None and _disagreement(last) < _AGREEMENT:
        ignored = (f"{file} is not applied: {model} saw raw observations" for file in own + shared)
        return Normalisation(None, next(ignored, ""))
    if own:
        return Normalisation(own[0], f"{model} is normalised with {own[0]}")
    if last is None:
        return _guess(model, shared[0], advice) if shared else Normalisation()

    errors = {file: _disagreement_under(file, last) for file in _files_near(model)}
    best = min(errors, key=errors.__getitem__, default=None)
    if best is None or errors[best] == np.inf:
        return Normalisation(
            None,
            f"{model} was trained on normalised or otherwise changed observations, but no "
            f"statistics were found. It is given raw ones, so its results may be wrong. {advice}",
            doubtful=True,
        )
    if errors[best] < _AGREEMENT:
        return Normalisation(best, f"{model} is normalised with {best}")
    return _guess(model, best, advice)


def load_statistics(file: Path) -> Any:
    try:
        statistics = pickle.loads(file.read_bytes())
        statistics.normalize_obs(observation_space().low)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{file} holds no VecNormalize for this environment: {error!r}") from None
    return statistics


def _guess(model: Path, file: Path, advice: str) -> Normalisation:
    doubt = "which may belong to another model or another moment of its training"
    return Normalisation(file, f"{model} is normalised with {file}, {doubt}. {advice}", True)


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


def _disagreement_under(file: Path, observations: Array) -> float:
    try:
        statistics = load_statistics(file)
    except InputError:
        return np.inf
    if not statistics.norm_obs:
        return np.inf
    return _disagreement(statistics.unnormalize_obs(observations))
