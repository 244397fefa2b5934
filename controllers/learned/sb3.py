"""Models of Stable-Baselines3 and sb3-contrib as policies. Loading one runs the file's code."""

import inspect
import json
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from controllers.adapters.policy import Policy
from controllers.adapters.user_code import importing_from
from controllers.learned.normalisation import Normalisation, find_normalisation, load_statistics
from highd_env.config import LATER_SETTINGS
from highd_env.errors import InputError
from highd_env.interface.actions import DISCRETE_ACTIONS
from highd_env.interface.observation import require_layout
from highd_env.sim.layout import NAMED_SLOTS, SIZES, size_for, slots_in
from highd_env.support.arrays import Array
from highd_env.support.jit_cache import say_once

# All else in a model's data serves training, and may need packages that are not installed.
_NEEDED_DATA = (
    "policy_class",
    "policy_kwargs",
    "observation_space",
    "action_space",
    "use_sde",
    "num_timesteps",
    "_last_obs",
    "_last_original_obs",
)


class SB3Policy(Policy):
    """The deterministic policy of any algorithm.

    It computes in float64 where the network allows, since a batch then gives the actions that its
    rows would. Otherwise it takes one observation at a time, in float32.
    """

    def __init__(self, path: Path) -> None:
        saved, weights = _read(path)
        self._network = _build(path, saved, weights)
        shape = saved["observation_space"].shape
        self.slots = _slots_of(shape, saved["action_space"])
        require_layout(path, shape, self.slots)
        self.trained_with = _settings_noted_in(path, saved["action_space"])
        self._statistics = _statistics_for(path, saved)
        self.masked = "action_masks" in inspect.signature(self._network.predict).parameters
        self._double_network = _in_float64(_build(path, saved, weights), size_for(self.slots))
        self.batched = self._double_network is not None and not self.masked
        self._memory: Any = None

    def reset(self) -> None:
        self._memory = None

    def __call__(self, observation: Array, mask: Array | None = None) -> Array:
        observation = observation[..., : size_for(self.slots)]
        if self._statistics is not None:
            observation = self._statistics.normalize_obs(observation)
        options = {} if mask is None else {"action_masks": mask}
        action = np.asarray(self._predict(observation, options))
        if action.dtype.kind == "f":
            action = action.astype(np.float32)
        return action[()]  # a single discrete action becomes a scalar

    def _predict(self, observation: Array, options: dict[str, Any]) -> Any:
        if self._double_network is not None:
            try:
                return self._double_network.predict(observation, deterministic=True, **options)[0]
            except RuntimeError:
                # A user's network may insist on float32 in a branch that the probe did not take.
                if self.batched and observation.ndim > 1:
                    return [self._predict(row, options) for row in observation]
        action, self._memory = self._network.predict(
            observation, self._memory, deterministic=True, **options
        )
        return action


def normalisation_of(model: Path) -> Normalisation:
    """Return which statistics a model's observations are normalised with, if any."""
    if model.suffix != ".zip":
        return Normalisation()
    saved, _ = _read(model)
    return find_normalisation(model, saved)


def _note_of(action_space: Any) -> dict[str, Any]:
    """Return the settings of the environment that a space is from, unless a wrapper has made it."""
    noted = getattr(action_space, "highd", {})
    return LATER_SETTINGS | noted if noted else {}


def _slots_of(shape: tuple[int, ...] | None, action_space: Any) -> int:
    """Return the slots of the environment that a model was trained in, as far as one can tell."""
    size = shape[-1] if shape else 0
    guess = slots_in(size) if size in SIZES else NAMED_SLOTS
    return int(_note_of(action_space).get("slots", guess))


def _settings_noted_in(path: Path, space: Any) -> dict[str, Any]:
    """Return what an action space tells of the settings, once it is known to be one of ours."""
    noted = _note_of(space)
    if space == Discrete(len(DISCRETE_ACTIONS)):
        return noted | {"action": "discrete"}
    if space != Box(-1.0, 1.0, (2,), np.float32):
        raise InputError(f"{path} acts in {space}, which is no action space of HighD-v0")
    return noted


def _statistics_for(path: Path, saved: dict[str, Any]) -> Any:
    """Return the model's ``VecNormalize`` or None, and tell the user which it is."""
    found = find_normalisation(path, saved)
    statistics = load_statistics(found.file, saved["observation_space"]) if found.file else None
    if found.doubtful:
        warnings.warn(found.note, stacklevel=1)
    elif found.note:
        say_once(found.note)
    return statistics


def _read(path: Path) -> tuple[dict[str, Any], Any]:
    """Return the model's data and its weights. Its classes may be in the working folder."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise InputError(f"{path} needs the rl extra: pip install 'highd-env[rl]'") from None
    with _refusing_other_files(path):
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("data"))
        skipped = {name: None for name in stored if name not in _NEEDED_DATA}
        with importing_from(Path.cwd()):
            saved, weights, _ = load_from_zip_file(path, custom_objects=skipped, device="cpu")
    return saved or {}, weights


def _build(path: Path, saved: dict[str, Any], weights: Any) -> Any:
    """Return the model's network, which Stable-Baselines3 calls its policy."""
    with _refusing_other_files(path):
        network_class = saved["policy_class"]
        arguments = [saved["observation_space"], saved["action_space"]]
        has_optimiser = all(kind.__name__ != "ARSPolicy" for kind in network_class.__mro__)
        if has_optimiser:
            arguments.append(lambda _: 0.0)  # the learning rate's schedule
        options = {"use_sde": True} if saved.get("use_sde") else {}
        network = network_class(*arguments, **(options | saved["policy_kwargs"]))
        network.load_state_dict(weights["policy"])
    return network


@contextmanager
def _refusing_other_files(path: Path) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path} needs the module {error.name!r}; install it, or put it in the working folder"
        ) from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is not a Stable-Baselines3 model: {error!r}") from None


def _in_float64(network: Any, size: int) -> Any:
    """Convert a network and return it, or None if it has a memory or insists on float32."""
    from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

    for module in network.double().modules():
        if isinstance(module, BaseFeaturesExtractor):
            module.register_forward_pre_hook(lambda _, inputs: (inputs[0].double(),))
    # An extractor may take other branches for empty slots than for filled ones.
    empty_and_full = np.array([np.zeros(size), np.ones(size)], np.float32)
    try:
        _, memory = network.predict(empty_and_full, deterministic=True)
    except Exception:  # it may be the user's code
        return None
    return network if memory is None else None
