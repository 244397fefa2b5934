"""Names for the array types in annotations. Docstrings give shapes and units."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# One element of a structured array. Compiled code reads its fields as attributes.
Record: TypeAlias = Any
