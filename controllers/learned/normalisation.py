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
from highd_env.sim.layout import HEADER, slots_in
from highd_env.support.arrays import Array

_SHARED_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")
_AGREEMENT = 1e-3  # m
_NARROWEST_LANE = 1.0  # m
_NO_MATCH = 1.0  # m of disagreement, for what cannot be a match
_OFFSET = list(HEADER).index("offset_from_lane_centre")
_GIVEN_RAW = "It is given raw ones, so its results may be wrong."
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
    """Return which statistics to apply to a model, of which ``saved`` is the data."""
    own = [file for file in _own_names(model) if file.is_file()]
    files = _candidates(model, own)
    advice = _ADVICE.format(stem=model.stem)

    space = saved["observation_space"]
    if space != observation_space(slots_in(space.shape[-1])):
        cause = (
            f"{model} was trained on observations in {space}, as under "
            "Gymnasium's NormalizeObservation, whose statistics are not saved with it."
        )
        if own:
            return Normalisation(own[0], f"{cause} It is given those of {own[0]}", doubtful=True)
        return Normalisation(None, f"{cause} {_GIVEN_RAW} {advice}", doubtful=True)

    if _saw_raw(saved):
        if files:
            return Normalisation(None, f"{files[0]} is not applied: {model} saw raw observations")
        return Normalisation()

    misfits = {file: _misfit(file, saved) for file in files}
    exact = [file for file in files if misfits[file] < _AGREEMENT]
    if exact:
        note = f"{model} is normalised with {exact[0]}"
        for file in own:
            if file not in exact:
                note += f", and not {file}, which does not fit"
        return Normalisation(exact[0], note)

    usable = [file for file in files if misfits[file] < np.inf]
    if usable:
        best = usable[0] if usable[0] in own else min(usable, key=lambda file: misfits[file])
        doubt = "which may belong to another model or another moment of its training"
        note = f"{model} is normalised with {best}, {doubt}. {advice}"
        return Normalisation(best, note, doubtful=True)

    is_untrained = saved.get("_last_obs") is None and not saved.get("num_timesteps")
    if is_untrained:
        return Normalisation()
    cause = (
        f"{model} was trained on normalised or otherwise changed observations, but no "
        "statistics were found."
    )
    return Normalisation(None, f"{cause} {_GIVEN_RAW} {advice}", doubtful=True)


def _candidates(model: Path, own: list[Path]) -> list[Path]:
    """Return each file that may hold the statistics: the model's ``own``, then those beside it."""
    by_place = {file.resolve(): file for file in [*_files_near(model), *own]}

    def distance(file: Path) -> tuple[bool, bool]:
        is_elsewhere = file.resolve().parent != model.resolve().parent
        return file not in own, is_elsewhere

    return sorted(by_place.values(), key=distance)


def _saw_raw(saved: dict[str, Any]) -> bool:
    """Return whether the model was trained on raw observations.

    Loading a model with an env drops its last observation, but not VecNormalize's original.
    """
    if saved.get("_last_obs") is not None:
        return _disagreement(saved["_last_obs"]) < _AGREEMENT
    return bool(saved.get("num_timesteps")) and saved.get("_last_original_obs") is None


def load_statistics(file: Path, space: Any) -> Any:
    """Return the ``VecNormalize`` in a file, once it is known to fit an observation space."""
    try:
        statistics = pickle.loads(file.read_bytes())
        statistics.normalize_obs(np.zeros(space.shape, np.float32))
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{file} holds no VecNormalize for this environment: {error!r}") from None
    return statistics


def _own_names(model: Path) -> list[Path]:
    """Return where ``CheckpointCallback``, we and the RL Zoo put this model's statistics."""
    names = []
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", model.stem):
        prefix, steps = checkpoint.groups()
        names.append(f"{prefix}_vecnormalize_{steps}.pkl")
    names += [f"{model.stem}_{name}" for name in _SHARED_NAMES]
    names += [f"{model.stem}/{name}" for name in _SHARED_NAMES]
    return [model.parent / name for name in names]


def _files_near(model: Path) -> list[Path]:
    """Return the files named like statistics beside the model, a folder down or a folder up."""
    folder = model.resolve().parent
    files = [*folder.glob("*.pkl"), *folder.glob("*/*.pkl"), *folder.parent.glob("*.pkl")]
    return [file for file in files if re.search("vec.?norm|normali[sz]", file.name, re.IGNORECASE)]


def _disagreement(observations: Array) -> float:
    """Return by how far (m) the ego's offset in its lane differs from what the markings say."""
    seen = decode_observation(observations)
    offsets = seen.ego[..., 3] - seen.lanes.own.centre
    disagreement = float(np.abs(offsets - observations[..., _OFFSET]).max())
    if np.min(seen.lanes.own.width) < _NARROWEST_LANE:  # values near zero agree by chance
        disagreement += _NO_MATCH
    return disagreement


def _misfit(file: Path, saved: dict[str, Any]) -> float:
    """Return the ``_disagreement`` under a file's statistics, or infinity if they are unusable.

    Without an observation nothing fits exactly, and the best has seen as many steps as the model.
    """
    try:
        statistics = load_statistics(file, saved["observation_space"])
    except InputError:
        return np.inf
    if not statistics.norm_obs:
        return np.inf
    last = saved.get("_last_obs")
    moments = statistics.obs_rms
    if last is None:
        return float(_NO_MATCH + abs(moments.count - saved.get("num_timesteps", 0)))
    errors = [_disagreement(statistics.unnormalize_obs(last))]
    latest = statistics.old_obs
    if latest is not None and moments.count > len(latest) + 1:
        # A callback saves when the statistics are one step ahead of the model, so take that back.
        moments.update_from_moments(latest.mean(axis=0), latest.var(axis=0), -len(latest))
        moments.var = np.maximum(moments.var, 0)
        errors.append(_disagreement(statistics.unnormalize_obs(last)))
    return min(errors)
