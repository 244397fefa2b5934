"""Arrays and records. Docstrings give shapes and units."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One element of a structured array. Compiled code reads its fields as attributes.
Record: TypeAlias = Any


def record(*shaped: tuple, floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    """A structured dtype from ready fields and from names separated by spaces."""
    scalars = (floats, "f8"), (ints, "i8"), (flags, "?")
    fields = [(name, kind) for names, kind in scalars for name in names.split()]
    return np.dtype([*shaped, *fields], align=True)
