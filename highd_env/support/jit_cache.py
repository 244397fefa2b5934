"""Machine code on disk, under a name that says exactly what it was compiled from.

numba's own cache looks at a function's own file. That misses its callees, and need not be the code
that is in memory.
"""

import functools
import inspect
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from highd_env.support.digest import Digester, short_hash
from highd_env.support.files import cache_folder

PACKAGES = ("highd_env", "predictors", "controllers", "benchmarks")
_COMPILER = "highd_env.support.jit"  # it has state of its own, so it counts by its text
_COMPILER_DIGEST = short_hash(Path(__file__).with_name("jit.py").read_bytes())


def digester_for(function: Any) -> Digester:
    """Return a digester that looks into our own packages, and into that of ``function``."""
    packages = {*PACKAGES, function.__module__.partition(".")[0]}
    return Digester(lambda name: name.partition(".")[0] in packages and name != _COMPILER)


def _digest_of(function: Any) -> str:
    digester = digester_for(function)
    return digester(function)


def note_compiling(function: Any) -> None:
    """Note what a function is compiled from. Its callers get that code, whatever changes later."""
    vars(function).setdefault("compiled_from", set()).add(_digest_of(function))


def _has_changed(value: Any, digest: str) -> bool:
    """Return whether ``value`` is a function that was compiled from other code than it has now."""
    if not inspect.isfunction(value):
        return False
    compiled_from = vars(value).get("compiled_from")
    if compiled_from is None or compiled_from == {digest}:
        return False
    # Where names refer to each other in a circle, a digest depends on where the walk began.
    return compiled_from != {_digest_of(value)}


class CodeCache(NullCache):
    """One function's files. It reads from any of its folders, and writes to the first that it can.

    So an install that was run once, and then made read-only, still starts quickly.
    """

    def __init__(self, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{source.stem}.{function.__name__}"
        self._own_folder = source.parent / "__pycache__"
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._sources = _digest_of(self._function)
        name = self._file_name(signature, context)
        for folder in self._folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return CompileResult._rebuild(context, *pickle.loads((folder / name).read_bytes()))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        digester = digester_for(self._function)
        digester(self._function)
        if any(_has_changed(each, digest) for each, digest in digester.met.values()):
            return  # it holds a callee that was compiled before a change
        name = self._file_name(signature, result.target_context)
        code = dumps(result._reduce())
        for folder in self._folders():
            if self._write(folder / name, code):
                return
        say_once("cannot keep compiled code; set NUMBA_CACHE_DIR to a folder that can be written")

    def _file_name(self, signature: Any, context: Any) -> str:
        tools = _COMPILER_DIGEST, numba.__version__, sys.version, context.codegen().magic_tuple()
        options = numba.config.BOUNDSCHECK, numba.config.OPT
        return f"{self._name}-{self._sources}-{short_hash(repr((signature, tools, options)))}.code"

    def _folders(self) -> Iterator[Path]:
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR) / "highd-env"
        else:
            yield self._own_folder
        with suppress(RuntimeError):  # no home
            yield cache_folder() / "compiled"

    def _write(self, path: Path, code: bytes) -> bool:
        """Store the code, and return whether that was possible."""
        scratch = path.with_name(uuid.uuid4().hex)  # many processes may compile at once
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(code)
            scratch.replace(path)
        except OSError:
            with suppress(OSError):
                scratch.unlink()
            return False
        if path.parent == self._own_folder:  # elsewhere, other files are other versions'
            for other in path.parent.glob(f"{self._name}-*.code"):
                if self._sources not in other.name:
                    with suppress(OSError):
                        other.unlink()
        return True


@functools.cache
def say_once(message: str) -> None:
    print(f"highd-env: {message}", file=sys.stderr)
