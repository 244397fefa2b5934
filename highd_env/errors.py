"""The errors that mean "the input is wrong", as opposed to "the code is wrong"."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """An argument, action or file cannot be used. The message names it and the cause."""


class DataError(InputError):
    """Recordings are missing, damaged or in another format."""


class MissingDataError(DataError, FileNotFoundError):
    """A folder or file of recordings does not exist."""


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require that the argument ``name`` is one of the ``choices``."""
    if not any(value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def require_number(name: str, value: object, *, positive: bool) -> None:
    """Require a finite number that is above zero, or with ``positive=False`` at least zero."""
    number = _as_float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")


def require_between(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    """Require a finite number from ``low`` to ``high``."""
    number = _as_float(value)
    if not (math.isfinite(number) and low <= number <= high):
        bounds = f"from {low:g} to {high:g} {unit}".rstrip()
        raise InputError(f"{name} must be a finite number {bounds}, not {value!r}")


def _as_float(value: Any) -> float:
    """Return a number as a float, and NaN for anything else."""
    is_plain = type(value) in (float, int)  # which is much quicker to ask than the rest
    if is_plain or (isinstance(value, Real) and not isinstance(value, bool)):
        return float(value)
    return math.nan


def require_numbers(name: str, value: Any, shape: tuple[int, ...], *, positive: bool) -> None:
    """Require one such number for an empty ``shape``, and otherwise a sequence of them."""
    if not shape:
        require_number(name, value, positive=positive)
        return
    if not (isinstance(value, Collection) and (len(value),) == shape):
        raise InputError(f"{name} must be {shape[0]} numbers, not {value!r}")
    for number in value:
        require_number(name, number, positive=positive)


def require_count(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Require a whole number from ``least`` to ``most``."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
