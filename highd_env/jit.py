"""numba compilation with a cache that is safe for code spread over several files."""

import functools
import hashlib
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from ((?:highd_env|predictors|controllers)\.[\w.]+) import", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False, forceinline=True)


def compiled_allocating(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function)


def _compile(function: Any, **options: bool) -> Any:
    # numba fixes a function's cache folder when it is decorated.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__, users_choice)
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    finally:
        numba.config.CACHE_DIR = users_choice


@functools.cache
def _cache_folder(module: str, users_choice: str) -> str:
    """A folder named after the module's source and all that it imports from this project.

    numba only notices changes to a function's own file, so it would keep stale callees.
    """
    digest = hashlib.sha256("".join(map(_source, sorted(_imported_by(module)))).encode())
    folder = Path(users_choice or Path(__file__).parent / "__pycache__") / "compiled" / module
    current = folder / digest.hexdigest()[:12]
    for stale in set(folder.glob("*")) - {current}:
        shutil.rmtree(stale, ignore_errors=True)
    return str(current)


@functools.cache
def _source(module: str) -> str:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")


@functools.cache
def _imported_by(module: str) -> frozenset[str]:
    return frozenset({module}).union(*map(_imported_by, _IMPORT.findall(_source(module))))


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(("highd_env.", "predictors.", "controllers.")):
            self.said = True
            print("highd-env: compiling (first run only; later runs skip this)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
