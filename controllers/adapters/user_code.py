"""A user's callable as a policy, and importing ``module:attr`` from the working folder."""

import functools
import importlib
import importlib.machinery
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from controllers.adapters.blank_env import BlankEnv
from controllers.adapters.policy import Policy, Wrapper
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.jit_cache import PACKAGES
from predictors.predictor import METHODS, Method

_GENERIC_NAMES = ("predictors", "controllers", "benchmarks")
_ENV = "env"  # the parameter in which an agent's class gets an environment
_ROOT = Path(__file__).parents[2].resolve()
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
_OURS = [str(_ROOT / name) for name in PACKAGES]
_NOT_USERS = tuple(f"{Path(folder).resolve()}{os.sep}" for folder in _INSTALLED + _OURS)
_set_aside: dict[str, Any] = {}  # the user's modules that have the names of ours


class UserPolicy(Wrapper):
    """Any callable. It may have ``reset`` and ``batched``, or be one of our own policies."""

    def __init__(self, function: Any, action: str) -> None:
        super().__init__(function if isinstance(function, Policy) else Policy())
        self.function = function
        if self.policy.config is None:  # one of ours knows which kind of action it returns
            self.action = action
        self.batched = getattr(function, "batched", False) is True

    def __call__(self, observation: Array) -> Array:
        return self.function(observation)

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset()


def predictor_named(name: str) -> Method:
    """Return one of our methods, or a user's ``module:attr``."""
    if ":" in name:
        return cast(Method, import_callable(name, "predictor"))
    if name not in METHODS:
        raise InputError(
            f"unknown prediction {name!r}; choose from {', '.join(METHODS)} or module:attr"
        )
    return name


def import_named(name: str, role: str) -> Any:
    """Return what ``module:attr`` names. ``role`` says in an error what it was meant to be."""
    module, _, attribute = name.partition(":")
    with _loading(name, role):
        found = _import(module, Path.cwd())
        for part in attribute.split("."):
            found = getattr(found, part)
    return found


@contextmanager
def _loading(name: str, role: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # it is the user's code, and can raise anything
        raise InputError(
            f"{role} {name!r} cannot be loaded: {type(error).__name__}: {error}"
        ) from error


def import_callable(name: str, role: str, keywords: dict[str, Any] | None = None) -> Any:
    """Return the callable ``module:attr``. A class is called with ``keywords`` to make one."""
    if ":" not in name:
        raise InputError(f"{role} must be written as module:attr, not as {name!r}")
    found = import_named(name, role)
    if inspect.isclass(found):
        with _loading(name, role):
            found = found(**(keywords or {}))
    if not callable(found):
        raise InputError(f"{role} {name!r} is a {type(found).__name__}, which is not callable")
    return found


def import_agent(name: str, config: EnvConfig, keywords: dict[str, Any]) -> Any:
    """Return the agent ``module:attr``. A class with a parameter ``env`` gets a ``BlankEnv``."""
    if any(parameter.name == _ENV for parameter in _parameters_of(name)):
        keywords = keywords | {_ENV: BlankEnv(config)}
    return import_callable(name, "agent", keywords)


def keywords_of(name: str) -> list[str] | None:
    """Return the keywords that the agent ``module:attr`` is made with, or None if it takes any."""
    keywords = []
    for parameter in _parameters_of(name):
        if parameter.kind == parameter.VAR_KEYWORD:
            return None
        is_keyword = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if is_keyword and parameter.name != _ENV:
            keywords.append(parameter.name)
    return keywords


def _parameters_of(name: str) -> list[inspect.Parameter]:
    """Return the parameters of ``module:attr`` if it is a class, and otherwise none."""
    found = import_named(name, "agent")
    if not inspect.isclass(found):
        return []
    try:
        return list(inspect.signature(found).parameters.values())
    except ValueError:  # a class that is written in C may not tell
        return []


@functools.cache
def is_users_file(file: Path) -> bool:
    """Return whether a file is neither Python's, nor installed, nor ours."""
    return not str(file.resolve()).startswith(_NOT_USERS)


def is_users(module: Any) -> bool:
    """Return whether a module is from a file of the user's, without waking a lazy one."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and is_users_file(Path(file))


def module_files(own: str | None) -> dict[str, Path]:
    """Return the files of the user's imported modules and of the module ``own``, by name."""
    imported = sys.modules | _set_aside
    modules = {name: module for name, module in imported.items() if is_users(module)}
    if own:
        modules[own] = _import(own, Path.cwd())
    files = {}
    for name, module in modules.items():
        file = getattr(module, "__file__", None)
        if file and Path(file).is_file():
            files[name] = Path(file)
    return files


@functools.cache
def _import(module: str, folder: Path) -> Any:
    with importing_from(folder):
        return importlib.import_module(module)


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let imports within the block find the folder's modules first, and later ones last."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that it never hides one of our packages
    importlib.invalidate_caches()
    with _users_packages_first(folder):
        yield


@contextmanager
def _users_packages_first(folder: Path) -> Iterator[None]:
    """For a while, let the folder's own ``controllers`` and the like have their names."""
    packages = []
    for name, spec in _namesakes_in(folder).items():
        if spec.origin is None:  # a folder without __init__.py, which only adds to our package
            _extend_package(name, folder / name)
        else:
            packages.append(name)
    ours = _take_out(packages)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        _set_aside.update(_take_out(packages))
        sys.modules.update(ours)


def _namesakes_in(folder: Path) -> dict[str, importlib.machinery.ModuleSpec]:
    """Return what the folder has under the names of our packages, unless they are ours."""
    specs = {}
    if folder.resolve() != _ROOT:
        for name in _GENERIC_NAMES:
            spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
            if spec is not None:
                specs[name] = spec
    return specs


def _extend_package(name: str, folder: Path) -> None:
    places = importlib.import_module(name).__path__
    if str(folder) not in places:
        places.append(str(folder))


def _take_out(packages: list[str]) -> dict[str, Any]:
    """Remove these packages and their modules from ``sys.modules``, and return them."""
    names = [name for name in sys.modules if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}
