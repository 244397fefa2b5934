"""What counts as an action."""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from highd_env.arrays import Array
from highd_env.errors import InputError


def action_space() -> Box:
    return Box(-1.0, 1.0, (2,), np.float32)


def checked_action(action: ArrayLike, shape: tuple[int, ...] = (2,)) -> Array:
    """The action as an array, if it is finite and has the shape. The kernel clips it to ±1."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"the action must be numbers of shape {shape}, not {action!r:.80}")
    if array.shape != shape:
        raise InputError(f"the action must have shape {shape}, not {array.shape}")
    # For two numbers, plain Python is several times faster than numpy.
    if not (
        all(map(math.isfinite, array.tolist())) if len(shape) == 1 else np.isfinite(array).all()
    ):
        raise InputError(f"the action must be finite, but holds NaN or infinity: {array!s:.80}")
    return array
