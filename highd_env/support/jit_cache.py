"""Machine code on disk, under a name that says exactly what it was compiled from.

numba's own cache only notices changes to a function's own file, so it would keep stale callees.
"""

import functools
import hashlib
import pickle
import re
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

from highd_env.support.files import cache_folder

PACKAGES = ("highd_env", "predictors", "controllers")
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


class CodeCache(NullCache):
    """One function's files. It reads from any of its folders, and writes to the first that it can.

    So an install that was run once, and then made read-only, still starts quickly.
    """

    def __init__(self, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{source.stem}.{function.__name__}"
        self._own_folder = source.parent / "__pycache__"
        self._sources = source_digest(function.__module__, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context)
        for folder in self._folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return CompileResult._rebuild(context, *pickle.loads((folder / name).read_bytes()))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        name, code = self._file_name(signature, result.target_context), dumps(result._reduce())
        if not any(self._write(folder / name, code) for folder in self._folders()):
            say_once(
                "cannot keep compiled code; set NUMBA_CACHE_DIR to a folder that can be written"
            )

    def _file_name(self, signature: Any, context: Any) -> str:
        tools = numba.__version__, sys.version, context.codegen().magic_tuple()
        options = numba.config.BOUNDSCHECK, numba.config.OPT
        return f"{self._name}-{self._sources}-{_digest(repr((signature, tools, options)))}.code"

    def _folders(self) -> Iterator[Path]:
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR) / "highd-env"
        else:
            yield self._own_folder
        with suppress(RuntimeError):  # no home
            yield cache_folder() / "compiled"

    def _write(self, path: Path, code: bytes) -> bool:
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
def source_digest(module: str, path: Path) -> str:
    """Of a module's source, and of all that it imports from this project."""
    root, packages = path.parents[module.count(".")], {*PACKAGES, module.split(".")[0]}
    sources, waiting = dict[Path, str](), [path]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for parts in _imports(sources[path]):
                if parts[0] in packages:
                    imported = root.joinpath(*parts)
                    waiting += [imported.with_suffix(".py"), imported / "__init__.py"]
    return _digest("".join(sources.values()))


def _imports(source: str) -> Iterator[list[str]]:
    """The dotted names, split, of all that may be a module. Modules are in lower case."""
    for origin, names in _IMPORT.findall(source):
        yield origin.split(".")
        for name in re.findall(r"\b[a-z_][a-z0-9_.]*\b", names):
            yield f"{origin}.{name}".strip(".").split(".")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@functools.cache
def say_once(message: str) -> None:
    print(f"highd-env: {message}", file=sys.stderr)
