"""Models of Stable-Baselines3 and sb3-contrib as policies. Loading one runs the file's code."""

import importlib.util
import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from controllers.adapters.policy import Policy
from controllers.learned.normalisation import Normalisation, find_normalisation, load_statistics
from highd_env.errors import InputError
from highd_env.interface.actions import DISCRETE_ACTIONS
from highd_env.interface.observation import require_layout
from highd_env.sim.layout import SIZE
from highd_env.support.arrays import Array
from highd_env.support.jit_cache import say_once


class SB3Policy(Policy):
    """The deterministic policy of any algorithm.

    ``trained_with`` has the ``action``, ``dt``, ``limits`` and ``sensors`` that its space notes.
    """

    def __init__(self, path: Path) -> None:
        saved, self._policy = _load(path)
        require_layout(path, saved["observation_space"].shape)
        space = saved["action_space"]
        self.trained_with: dict[str, Any] = getattr(space, "highd", {})
        if space == Discrete(len(DISCRETE_ACTIONS)):
            self.trained_with = self.trained_with | {"action": "discrete"}
        elif space != Box(-1.0, 1.0, (2,), np.float32):
            raise InputError(f"{path} acts in {space}, which is no action space of HighD-v0")

        file, note, doubtful = find_normalisation(path, saved)
        self._statistics = load_statistics(file) if file else None
        if doubtful:
            warnings.warn(note, stacklevel=1)
        elif note:
            say_once(note)
        self.masked = "action_masks" in inspect.signature(self._policy.predict).parameters
        self.batched = _make_double(self._policy) and not self.masked
        self._memory: Any = None

    def reset(self) -> None:
        self._memory = None

    def __call__(self, observation: Array, mask: Array | None = None) -> Array:
        if self._statistics is not None:
            observation = self._statistics.normalize_obs(observation)
        options = {} if mask is None else {"action_masks": mask}
        action, self._memory = self._policy.predict(
            observation, self._memory, deterministic=True, **options
        )
        return np.asarray(action, np.float32 if action.dtype.kind == "f" else None)[()]


def normalisation_of(model: Path) -> Normalisation:
    return find_normalisation(model, _load(model)[0]) if model.suffix == ".zip" else Normalisation()


def _load(path: Path) -> tuple[dict[str, Any], Any]:
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise InputError(f"{path} needs the rl extra: pip install 'highd-env[rl]'") from None
    try:
        saved: Any = None
        saved, weights, _ = load_from_zip_file(path, device="cpu")
        options = ({"use_sde": True} if saved.get("use_sde") else {}) | saved["policy_kwargs"]
        arguments = [saved["observation_space"], saved["action_space"]]
        if not any(kind.__name__ == "ARSPolicy" for kind in saved["policy_class"].__mro__):
            arguments.append(lambda _: 0.0)  # the learning rate; ARS has no optimiser
        policy = saved["policy_class"](*arguments, **options)
        policy.load_state_dict(weights["policy"])
    except Exception as error:  # unpickling can raise anything
        hint = "" if importlib.util.find_spec("sb3_contrib") else ", or it needs sb3-contrib"
        raise InputError(f"{path} is not a Stable-Baselines3 model{hint}: {error!r}") from None
    return saved, policy


def _make_double(policy: Any) -> bool:
    """Compute in float64, in which a batch gives the actions that its rows would.

    Returns whether that worked for a policy without memory. If not, it is left as it was.
    """
    from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

    hooks = [
        module.register_forward_pre_hook(lambda _, inputs: (inputs[0].double(),))
        for module in policy.double().modules()
        if isinstance(module, BaseFeaturesExtractor)
    ]
    try:
        if policy.predict(np.zeros((2, SIZE), np.float32), deterministic=True)[1] is None:
            return True
    except Exception:  # a policy of the user's own may insist on float32
        pass
    for hook in hooks:
        hook.remove()
    policy.float()
    return False
