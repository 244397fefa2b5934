"""Digests of code as it is in memory, with all that it refers to. Files may have changed since."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype, Path)
_INCIDENTAL = "__doc__", "__slotnames__", "__firstlineno__"


def short_hash(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


class Digester:
    """Looks into the functions, classes and modules of those modules that it ``follows``.

    Others count by their names. ``met`` has each object that it has seen, with its digest.
    """

    def __init__(self, follows: Callable[[str], bool]) -> None:
        self._follows = follows
        self.met: dict[int, tuple[Any, str]] = {}

    def __call__(self, value: Any) -> str:
        if id(value) not in self.met:
            self.met[id(value)] = value, "itself"  # what it counts as if it refers to itself
            content = repr(value) if isinstance(value, _PLAIN) else " ".join(self._parts(value))
            self.met[id(value)] = value, short_hash(content)
        return self.met[id(value)][1]

    def _parts(self, value: Any) -> Iterable[str]:
        """Return the names and digests that make up an object's digest."""
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, FunctionType | type):
            members = self._members(value) if self._follows(value.__module__ or "") else ()
            return [f"{value.__module__}.{value.__qualname__}", *map(self, members)]
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        return [self(type(value)), *map(self, _state_of(value))]

    def _members(self, value: FunctionType | type) -> Iterator[Any]:
        """Yield what a class holds, or a function's code with all that it refers to."""
        if isinstance(value, type):
            yield value.__bases__
            yield from (item for item in vars(value).items() if item[0] not in _INCIDENTAL)
            return
        yield value.__code__, value.__defaults__, value.__kwdefaults__
        names = sorted(_names_in(value.__code__))
        scopes = [value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from cells
        scopes += [vars(cell) for cell in cells if isinstance(cell, ModuleType)]
        for scope in scopes:  # which grows by the modules whose attributes the code may read
            for name in names:
                if name not in scope:
                    continue
                found = scope[name]
                yield found
                is_open = isinstance(found, ModuleType) and self._follows(found.__name__)
                if is_open and not any(vars(found) is known for known in scopes):
                    scopes.append(vars(found))


def _names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that code names, also in its inner functions."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def _state_of(value: Any) -> Iterable[Any]:
    """Return the values that tell an object from others of its type."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype.hasobject else short_hash(value.tobytes())
        return value.dtype, value.shape, content
    if isinstance(value, dict):
        return (each for item in list(value.items()) for each in item)
    if isinstance(value, tuple | list | deque):
        return value
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, property):
        return [value.fget]
    if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a tensor
        return [value.detach().cpu().numpy()]
    own = getattr(value, "__dict__", {})
    if wrapped := own.get("py_func") or own.get("_defn") or own.get("__wrapped__"):  # numba's
        return wrapped, own.get("targetoptions")
    return getattr(value, "__name__", None), dict(own) | _slots_of(value)


def _slots_of(value: Any) -> dict[str, Any]:
    """Return the attributes that an object keeps in ``__slots__``."""
    slots = {}
    for kind in type(value).__mro__:
        if "__slots__" in vars(kind):
            for name, member in vars(kind).items():
                if isinstance(member, MemberDescriptorType):
                    slots[name] = getattr(value, name, None)
    return slots
