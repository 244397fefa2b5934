"""What is known to define an agent. It can depend on more, so equal digests prove nothing."""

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

_CODE_SUFFIXES = (".py", ".pyc", ".code")


def named_files(spec: AgentSpec) -> list[Path]:
    """Return an agent's model, the file of its normalisation, and that of its own filter."""
    files = []
    if spec.model_file is not None:
        files.append(spec.model_file)
        if statistics := normalisation_of(spec.model_file).file:
            files.append(statistics)
    if spec.filter_file is not None:
        files.append(spec.filter_file)
    return files


def files_of(spec: AgentSpec, read: Iterable[str] = ()) -> dict[str, str]:
    """Return the digests of an agent's files, under keys that are the same on every machine.

    They are its model, the user's imported modules, and what it has ``read`` in the working folder.
    """
    files = {}
    if spec.runs_users_code:
        for name, file in module_files(spec.module).items():
            files[f"the module {name}"] = file
    for file in named_files(spec):
        files[f"the file {file.name}"] = file
    here = Path.cwd().resolve()
    data_files = [Path(name).resolve() for name in read if not name.endswith(_CODE_SUFFIXES)]
    for file in data_files:
        if file.is_relative_to(here) and file.is_file() and is_users_file(file):
            files[f"the file {file.relative_to(here).as_posix()}"] = file
    return {key: file_digest(file) for key, file in sorted(files.items())}


def is_users_module(name: str) -> bool:
    """Return whether the module of this name is the user's script, notebook or own file."""
    return name == "__main__" or is_users(sys.modules.get(name))


def memory_of(function: Any) -> str:
    """Return a digest of a callable's code and state, as they are in this process."""
    digester = Digester(is_users_module)
    try:
        return digester(function)
    except Exception:  # the user's objects can raise anything, and then equal no others
        return uuid.uuid4().hex
