"""Arrays and records. Docstrings give shapes and units."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One element of a structured array. Compiled code reads its fields as attributes.
Record: TypeAlias = Any


def filled(dtype: np.dtype, values: dict[str, Any]) -> Array:
    """One record, as an array without axes. Fields that ``values`` lacks are 0."""
    return np.array(tuple(values.get(name, 0) for name in dtype.names or ()), dtype)


def record(*shaped: tuple, floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    """A structured dtype from ready fields and from names separated by spaces."""
    scalars = (floats, "f8"), (ints, "i8"), (flags, "?")
    fields = [(name, kind) for names, kind in scalars for name in names.split()]
    return np.dtype([*shaped, *fields], align=True)
