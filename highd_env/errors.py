"""The errors that mean "the input is wrong", as opposed to "the code is wrong"."""

import math
from collections.abc import Collection, Sized
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """An argument, action or file cannot be used. The message names it and the cause."""


class DataError(InputError):
    """Recordings are missing, damaged or in another format."""


class MissingDataError(DataError, FileNotFoundError):
    """A folder or file of recordings does not exist."""


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def require_number(name: str, value: object, *, positive: bool) -> None:
    """Require a finite number that is above zero, or with ``positive=False`` at least zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")


def require_numbers(name: str, value: Any, shape: tuple[int, ...], *, positive: bool) -> None:
    """Require one such number for an empty ``shape``, and otherwise a sequence of them."""
    if shape and not (isinstance(value, Sized) and (len(value),) == shape):
        raise InputError(f"{name} must be {shape[0]} numbers, not {value!r}")
    numbers: Any = value if shape else [value]
    for number in numbers:
        require_number(name, number, positive=positive)


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
