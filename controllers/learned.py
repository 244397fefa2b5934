"""Learned policies: array files that need only numpy, and Stable-Baselines3 models."""

import json
import pickle
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from highd_env.action import action_space
from highd_env.arrays import Array
from highd_env.config import EnvConfig, plain
from highd_env.errors import InputError
from highd_env.files import replacing
from highd_env.sim.layout import LAYOUT_VERSION, SIZE

FORMAT = 1
CARD_NAME = "highd.json"  # the member of a .zip or .npz that says how the model was made
SHIPPED_PPO = Path(__file__).with_name("ppo.npz")


def new_card(config: EnvConfig, **training: Any) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "observation_layout": LAYOUT_VERSION,
        "dt": config.dt,
        "limits": plain(config.limits),
        **training,
    }


def attach_card(path: Path, card: dict[str, Any]) -> None:
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(CARD_NAME, json.dumps(card, indent=1))


def read_card(path: Path) -> dict[str, Any]:
    """A model's card, once it is known to fit this version. Empty if it has none."""
    if not path.is_file():
        raise InputError(f"agent: {path} does not exist")
    try:
        with zipfile.ZipFile(path) as archive:
            if CARD_NAME not in archive.namelist():
                return {}
            card: dict[str, Any] = json.loads(archive.read(CARD_NAME))
            version, layout = int(card["format"]), card["observation_layout"]
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable model: {error}") from None
    if version > FORMAT:
        raise InputError(f"{path} has model format {version}; upgrade highd-env to read it")
    if layout != LAYOUT_VERSION:
        raise InputError(
            f"{path} was made for observation layout {layout}, but this is layout {LAYOUT_VERSION}"
        )
    return card


def load_model(path: Path, config: EnvConfig) -> "ArrayPolicy | SB3Policy":
    card = read_card(path)
    for name, value in ("dt", config.dt), ("limits", plain(config.limits)):
        if card.get(name, value) != value:
            warnings.warn(f"{path} was trained with {name}={card[name]}, not {value}", stacklevel=2)
    return ArrayPolicy.load(path) if path.suffix == ".npz" else SB3Policy(path)


def _require_size(path: Path, shape: tuple[int, ...] | None) -> None:
    if shape != (SIZE,):
        raise InputError(
            f"{path} was made for another observation layout: shape {shape}, not ({SIZE},)"
        )


class ArrayPolicy:
    """A perceptron with tanh between its layers, each a weight matrix and a bias."""

    def __init__(self, layers: Sequence[tuple[Array, Array]]) -> None:
        self.layers = list(layers)

    def __call__(self, observation: Array) -> Array:
        values = observation
        for weights, bias in self.layers[:-1]:
            values = np.tanh(values @ weights.T + bias)
        weights, bias = self.layers[-1]
        return np.clip(values @ weights.T + bias, -1, 1).astype(np.float32)

    def save(self, path: Path, card: dict[str, Any]) -> None:
        arrays: dict[str, Any] = {}
        for index, layer in enumerate(self.layers):
            arrays[f"weights_{index}"], arrays[f"bias_{index}"] = layer
        with replacing(path) as scratch:
            np.savez_compressed(scratch, **arrays)
            attach_card(scratch, card)

    @classmethod
    def load(cls, path: Path) -> "ArrayPolicy":
        try:
            with np.load(path) as arrays:
                count = max(sum(name.startswith("bias_") for name in arrays), 1)
                layers = [(arrays[f"weights_{i}"], arrays[f"bias_{i}"]) for i in range(count)]
        except (KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a policy from `highd train`: {error}") from None
        _require_size(path, layers[0][0].shape[1:])
        return cls(layers)


class SB3Policy:
    """The deterministic policy of any Stable-Baselines3 algorithm. Loading runs the file's code."""

    def __init__(self, path: Path) -> None:
        try:
            from stable_baselines3.common.save_util import load_from_zip_file
        except ImportError:
            raise InputError(f"{path} needs the rl extra: pip install 'highd-env[rl]'") from None
        try:
            data: Any = None
            data, weights, _ = load_from_zip_file(path, device="cpu")
            spaces = data["observation_space"], data["action_space"]
            options = {"use_sde": True} if data.get("use_sde") else {}
            options |= data["policy_kwargs"]
            self._policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
            self._policy.load_state_dict(weights["policy"])
        except Exception as error:  # unpickling can raise anything
            raise InputError(f"{path} is not a Stable-Baselines3 model: {error!r}") from None
        _require_size(path, spaces[0].shape)
        if spaces[1] != action_space():
            raise InputError(f"{path} acts in {spaces[1]}, not in {action_space()}")
        statistics = normalisation_file(path)
        self._normaliser = pickle.loads(statistics.read_bytes()) if statistics else None
        self._memory: Any = None

    def reset(self) -> None:
        self._memory = None

    def __call__(self, observation: Array) -> Array:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        action, self._memory = self._policy.predict(observation, self._memory, deterministic=True)
        return np.asarray(action)


def normalisation_file(model: Path) -> Path | None:
    """The ``VecNormalize`` statistics that were saved beside a model, if any."""
    names = f"{model.stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl"
    return next(filter(Path.is_file, map(model.with_name, names)), None)
