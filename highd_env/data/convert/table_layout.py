"""How a table of trajectories is to be read: its columns, its units and its vehicles' sizes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from highd_env.data.convert.tracks import FOOT
from highd_env.data.highd_format import SIZE_LIMITS
from highd_env.data.tables.table import plain_name
from highd_env.errors import InputError, require_choice, require_number

SIZES = ("length", "width")
FIELDS = ("id", "time", "x", "y", *SIZES)
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": FOOT}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# How far ahead of the centre each point is, in lengths. The corner is moved as it is read.
REFERENCES = {"centre": 0.0, "center": 0.0, "front": 0.5, "rear": -0.5, "corner": 0.0}
SIZES_EXAMPLE = "car=4.5x1.8,truck=16.5x2.55"
_DECIMAL = r"\d*\.?\d+"


@dataclass(frozen=True)
class Layout:
    """How to read a table. A unit is a name, or the number of metres or seconds in one.

    Attributes:
        columns: The column of each of ``FIELDS``, and perhaps of a ``run``. The length and the
            width may be numbers instead, or both give way to the column of a ``type``.
        sizes: The length and width of each such type, in the unit of sizes. A name may have
            wildcards, as in ``truck*``.
    """

    columns: Mapping[str, str]
    unit: str | float = "m"
    size_unit: str | float | None = None
    time_unit: str | float = "s"
    reference: str = "centre"
    y_down: bool = False
    sizes: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_columns()
        require_choice("reference", self.reference, REFERENCES)
        self._check_sizes(self.scales())

    @property
    def read_columns(self) -> dict[str, str]:
        """The columns that a table must have, by field. A size that is a number needs none."""
        return {
            name: column
            for name, column in self.columns.items()
            if not (name in SIZES and re.fullmatch(_DECIMAL, column))
        }

    def scales(self) -> dict[str, float]:
        """Return the factor that turns each field into SI units."""
        position = _scale("unit", self.unit, METRES)
        size = position if self.size_unit is None else _scale("size-unit", self.size_unit, METRES)
        time = _scale("time-unit", self.time_unit, SECONDS)
        return {"time": time, "x": position, "y": position, "length": size, "width": size}

    def size_of(self, vehicle_type: str) -> tuple[float, float] | None:
        """Return the size under a type's own name, or else under the first pattern that fits."""
        if vehicle_type in self.sizes:
            return self.sizes[vehicle_type]
        for pattern, size in self.sizes.items():
            if fnmatchcase(vehicle_type, pattern):
                return size
        return None

    def _check_columns(self) -> None:
        for name in self.columns:
            require_choice("columns: a field", name, (*FIELDS, "run", "type"))
        needed = list(FIELDS)
        if self.sizes or "type" in self.columns:
            has_size_columns = any(name in self.columns for name in SIZES)
            if has_size_columns or not self.sizes or "type" not in self.columns:
                raise InputError(
                    "sizes by type need type=COLUMN in --columns, in place of length and width, "
                    f"and --sizes such as {SIZES_EXAMPLE}"
                )
            needed = [name for name in FIELDS if name not in SIZES]
        if missing := [name for name in needed if not plain_name(self.columns.get(name, ""))]:
            raise InputError(f"columns: name the column of {', '.join(missing)}, as in id=TrackID")
        plain_names = [plain_name(column) for column in self.read_columns.values()]
        if len(set(plain_names)) < len(plain_names):
            raise InputError("columns: each field needs a column of its own")

    def _check_sizes(self, scales: dict[str, float]) -> None:
        for vehicle_type, size in self.sizes.items():
            for name, value in zip(SIZES, size, strict=True):
                low, high = SIZE_LIMITS[name]
                metres = value * scales[name]
                if not low <= metres <= high:
                    raise InputError(
                        f"sizes: the {name} of {vehicle_type!r} is {metres:.3g} m, which is no "
                        "vehicle's; check its order, LENGTHxWIDTH, and --size-unit"
                    )


def parse_columns(text: str) -> dict[str, str]:
    """Return the column of each field in a text such as ``id=A,time=B``."""
    columns = _parse_pairs(text)
    if columns is None:
        raise InputError(
            f"columns must look like id=A,time=B,x=C,y=D,length=E,width=F, not {text!r}"
        )
    return columns


def parse_sizes(text: str) -> dict[str, tuple[float, float]]:
    """Return the length and width of each type in a text such as ``car=4.5x1.8``."""
    error = InputError(f"sizes must look like {SIZES_EXAMPLE}, with each type once, not {text!r}")
    pairs = _parse_pairs(text)
    if pairs is None:
        raise error
    sizes = {}
    for vehicle_type, size in pairs.items():
        match = re.fullmatch(rf"({_DECIMAL}) *[xX] *({_DECIMAL})", size)
        if match is None:
            raise error
        sizes[vehicle_type] = float(match[1]), float(match[2])
    return sizes


def _parse_pairs(text: str) -> dict[str, str] | None:
    """Return the pairs of ``a=1,b=2``, or None if one is malformed or repeats a name."""
    pairs = {}
    for part in text.strip(", ").split(","):
        name, equals, value = part.partition("=")
        if not equals or name.strip() in pairs:
            return None
        pairs[name.strip()] = value.strip()
    return pairs


def _scale(name: str, unit: str | float, known: Mapping[str, float]) -> float:
    """Return the SI units in one ``unit``, which is a known name, a number or a fraction."""
    text = str(unit)
    if text in known:
        return known[text]
    numerator, slash, denominator = text.partition("/")
    try:
        scale = float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        kinds = f"{', '.join(known)}, a number or a fraction"
        raise InputError(f"{name} must be {kinds}, not {unit!r}") from None
    require_number(name, scale, positive=True)
    return scale
