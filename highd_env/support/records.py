"""Records: classes that declare the fields of a numpy structured type.

::

    class Wheel(Record):
        radius: float  # m
        turns: Int32
        forces: Annotated[Floats, 3]  # N

    wheels = Wheel.zeros(4)
    wheels[0].radius = 0.3

The class has no instances. It gives numpy the ``dtype``, and tells mypy which fields there are.
An element has its fields as attributes, both in Python and in compiled code. In Python,
``wheels["radius"]`` is a whole column. Python takes about 3 µs to read an attribute, so code that
runs at every step reads columns instead.

mypy knows an element's type only if it knows the index's, so write ``wheels[int(order[0])]``.
"""

import inspect
from collections.abc import Iterator, Sequence
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_origin,
    overload,
)

import numpy as np
from numpy.typing import NDArray

Shape: TypeAlias = int | tuple[int, ...]

# A field is a float, an int or a bool, which take 8, 8 and 1 bytes, or one of these types.
Float32: TypeAlias = Annotated[float, np.float32]
Int32: TypeAlias = Annotated[int, np.int32]
Bits: TypeAlias = np.uint64

# Or it is an array, whose shape follows its type: Annotated[Floats, 2, 3].
Floats: TypeAlias = Annotated[NDArray[Any], np.float64]
Floats32: TypeAlias = Annotated[NDArray[Any], np.float32]
Ints: TypeAlias = Annotated[NDArray[Any], np.int64]
Ints32: TypeAlias = Annotated[NDArray[Any], np.int32]
Bytes: TypeAlias = Annotated[NDArray[Any], np.uint8]


class Record:
    """The base of all records. A subclass has its parent's fields, and then its own.

    A field may also be another record, or an array of them: ``Annotated[Records[Wheel], 4]``.
    """

    dtype: ClassVar[np.dtype] = np.dtype([])
    _aligned: ClassVar[np.dtype]  # the same fields, as another record nests them

    def __init_subclass__(cls) -> None:
        fields = [(name, cls.dtype[name]) for name in cls.names()]
        for name, annotation in inspect.get_annotations(cls).items():
            if hasattr(np.record, name) or hasattr(Record, name):
                raise TypeError(f"{cls.__name__}.{name}: every record has an attribute {name!r}")
            fields.append((name, _dtype_of(annotation)))
        cls._aligned = np.dtype(fields, align=True)
        cls.dtype = np.dtype((np.record, cls._aligned))  # gains attributes, and loses alignment

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """Return the names of the fields, in their order."""
        return cls.dtype.names or ()

    @classmethod
    def zeros(cls, shape: Shape) -> "Records[Self]":
        """Return an array of records in which every field is zero."""
        return cast("Records[Self]", np.zeros(shape, cls.dtype))

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[Any, ...]]) -> "Records[Self]":
        """Return an array of records, each from a tuple of its fields in their order."""
        return cast("Records[Self]", np.array(rows, cls.dtype))

    @classmethod
    def filled(cls, **values: Any) -> Self:
        """Return one record with these fields set, and all others zero."""
        records = np.zeros(1, cls.dtype)
        for name, value in values.items():
            if name not in cls.names():
                raise TypeError(f"{cls.__name__} has no field {name!r}")
            records[name] = value
        return cast(Self, records[0])

    if TYPE_CHECKING:

        def copy(self) -> Self: ...


AnyRecord = TypeVar("AnyRecord", bound=Record, covariant=True)


class Records(np.ndarray[Any, Any], Generic[AnyRecord]):
    """The annotation of an array of records, such as ``Records[Wheel]``. It is a plain array."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, key: int | tuple[int, int]) -> AnyRecord: ...
        @overload
        def __getitem__(self, key: str) -> NDArray[Any]: ...
        @overload
        def __getitem__(
            self, key: slice | NDArray[Any] | tuple[int | slice, slice] | tuple[int, NDArray[Any]]
        ) -> "Records[AnyRecord]": ...
        def __getitem__(self, key: Any) -> Any: ...

        def __iter__(self) -> Iterator[AnyRecord]: ...  # type: ignore[override]

    def __class_getitem__(cls, kind: Any) -> Any:
        return Annotated[NDArray[Any], kind]


def repeated(record: AnyRecord, shape: Shape) -> Records[AnyRecord]:  # type: ignore[misc]
    """Return an array of copies of a record.

    Python passes an array of one to compiled code faster than it passes a bare record.
    """
    return cast(Records[AnyRecord], np.full(shape, record, record.dtype))


def _dtype_of(annotation: Any) -> np.dtype:
    """Return the numpy type of a field."""
    if get_origin(annotation) is Annotated:
        _, element, *shape = get_args(annotation)
        return np.dtype((_dtype_of(element), tuple(shape)))
    if annotation is int:
        return np.dtype(np.int64)
    if issubclass(annotation, Record):
        return annotation._aligned
    return np.dtype(annotation)
