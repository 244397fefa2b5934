"""What is known to define an agent. It can depend on more, so these only ever rule out."""

import sys
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from benchmarks.support.provenance import file_digest
from controllers.adapters.user_code import is_users, is_users_file, module_files
from controllers.learned.sb3 import normalisation_of
from controllers.registry import AgentSpec
from highd_env.support.digest import Digester

_CODE = (".py", ".pyc", ".code")


def model_files(spec: AgentSpec) -> list[Path]:
    files = [spec.model_file, normalisation_of(spec.model_file).file] if spec.model_file else []
    return [file for file in files if file]


def files_of(spec: AgentSpec, read: Iterable[str] = ()) -> dict[str, str]:
    """Digests of its model, of the user's imported modules, and of the files that it has ``read``
    in the working folder. The keys are the same on every machine."""
    modules = module_files(spec.module) if spec.runs_users_code else {}
    files = {f"the module {name}": file for name, file in modules.items()}
    files |= {f"the file {file.name}": file for file in model_files(spec)}
    here = Path.cwd().resolve()
    for file in (Path(name).resolve() for name in read if not name.endswith(_CODE)):
        if file.is_relative_to(here) and file.is_file() and is_users_file(file):
            files[f"the file {file.relative_to(here).as_posix()}"] = file
    return {key: file_digest(file) for key, file in sorted(files.items())}


def is_users_module(name: str) -> bool:
    """Return whether the module of this name is the user's script, notebook or own file."""
    return name == "__main__" or is_users(sys.modules.get(name))


def memory_of(function: Any) -> str:
    """A digest of a callable's code and state, as they are in this process."""
    digester = Digester(is_users_module)
    try:
        return digester(function)
    except Exception:  # the user's objects can raise anything, and then equal no others
        return uuid.uuid4().hex
