"""Stored models: the card that says how one was made, and array files that need only numpy."""

import json
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllers.adapters.differences import differences
from controllers.adapters.policy import Policy
from controllers.learned.sb3 import SB3Policy
from highd_env.config import LATER_SETTINGS, EnvConfig, plain
from highd_env.errors import InputError
from highd_env.interface.observation import require_layout
from highd_env.sim.layout import LAYOUT_VERSION, NAMED_SLOTS, size_for, slots_in
from highd_env.support.arrays import Array
from highd_env.support.files import replacing

FORMAT = 2  # format 1 names no action, which was jerk, and no activation, which was tanh
CARD_NAME = "highd.json"  # the member of a .zip or .npz that says how the model was made
SHIPPED_PPO = Path(__file__).with_name("ppo.npz")

Card = dict[str, Any]


def new_card(config: EnvConfig, **training: Any) -> Card:
    """Return the card of a model that is trained under ``config``."""
    return {
        "format": FORMAT,
        "observation_layout": LAYOUT_VERSION,
        "dt": config.dt,
        "limits": plain(config.limits),
        "action": config.action,
        "sensors": config.sensors,
        "delay": config.delay,
        "slots": config.slots,
        **training,
    }


def attach_card(path: Path, card: Card) -> None:
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(CARD_NAME, json.dumps(card, indent=1))


def read_card(path: Path) -> Card:
    """Return a model's card, once it is known to fit this version. It may be empty."""
    if not path.is_file():
        raise InputError(f"agent: {path} does not exist")
    try:
        with zipfile.ZipFile(path) as archive:
            if CARD_NAME not in archive.namelist():
                return {}
            card: Card = json.loads(archive.read(CARD_NAME))
            version = int(card["format"])
            layout = card["observation_layout"]
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable model: {error}") from None
    if version > FORMAT:
        raise InputError(f"{path} has model format {version}; upgrade highd-env to read it")
    if layout != LAYOUT_VERSION:
        raise InputError(
            f"{path} was made for observation layout {layout}, but this is layout {LAYOUT_VERSION}"
        )
    return card


def load_model(path: Path, config: EnvConfig, *, has_allowance: bool = False) -> Policy:
    """Return a model's policy, and warn of each setting that it was not trained with.

    It gives the kind of action that its file tells, or otherwise that of ``config``. One that
    ``has_allowance`` for the delay needs no training with it.
    """
    card = read_card(path)
    policy = ArrayPolicy.load(path) if path.suffix == ".npz" else SB3Policy(path)
    if card or isinstance(policy, ArrayPolicy):
        policy.trained_with = LATER_SETTINGS | card
    trained_delay = policy.trained_with.get("delay")
    if has_allowance and trained_delay:
        warnings.warn(f"{path} was trained with a delay, so it needs no +allowance", stacklevel=2)
    elif has_allowance and trained_delay == 0:
        policy.trained_with = {**policy.trained_with, "delay": config.delay}
    for phrase in differences(policy, config):
        warnings.warn(f"{path} {phrase}", stacklevel=2)
    untold_action = "jerk" if config.action == "discrete" else config.action
    policy.action = policy.trained_with.get("action") or untold_action
    return policy


class ArrayPolicy(Policy):
    """A perceptron whose layers are each a weight matrix and a bias.

    It computes in float64, in which a batch gives the actions that its rows would.
    """

    batched = True

    def __init__(self, layers: Sequence[tuple[Array, Array]], activation: str = "tanh") -> None:
        self.layers = [(weights.astype(float), bias.astype(float)) for weights, bias in layers]
        self.activation = activation
        first_weights, _ = layers[0]
        self.slots = slots_in(first_weights.shape[-1])

    def __call__(self, observation: Array) -> Array:
        values = observation[..., : size_for(self.slots)]
        for weights, bias in self.layers[:-1]:
            values = values @ weights.T + bias
            values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0.0)
        weights, bias = self.layers[-1]
        return np.clip(values @ weights.T + bias, -1, 1).astype(np.float32)

    def save(self, path: Path, card: Card) -> None:
        arrays: dict[str, Any] = {}
        for index, (weights, bias) in enumerate(self.layers):
            arrays[f"weights_{index}"] = weights.astype(np.float32)
            arrays[f"bias_{index}"] = bias.astype(np.float32)
        with replacing(path) as scratch:
            np.savez_compressed(scratch, **arrays)
            attach_card(scratch, card | {"activation": self.activation})

    @classmethod
    def load(cls, path: Path) -> "ArrayPolicy":
        try:
            with np.load(path) as arrays:
                biases = [name for name in arrays if name.startswith("bias_")]
                count = max(len(biases), 1)  # so that a file without layers is refused
                layers = [(arrays[f"weights_{i}"], arrays[f"bias_{i}"]) for i in range(count)]
        except (KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a policy from `highd train`: {error}") from None
        first_weights, _ = layers[0]
        card = read_card(path)
        require_layout(path, first_weights.shape[1:], card.get("slots", NAMED_SLOTS))
        return cls(layers, card.get("activation", "tanh"))
