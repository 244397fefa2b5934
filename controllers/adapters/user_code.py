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

from controllers.adapters.policy import Policy, Wrapper
from highd_env.errors import InputError
from highd_env.support.arrays import Array
from highd_env.support.jit_cache import PACKAGES
from predictors.predictor import METHODS, Method

_GENERIC_NAMES = ("predictors", "controllers", "benchmarks")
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
        getattr(self.function, "reset", lambda: None)()


def predictor_named(name: str) -> Method:
    """One of our methods, or a user's ``module:attr``."""
    if ":" in name:
        return cast(Method, import_callable(name, "predictor"))
    if name not in METHODS:
        raise InputError(
            f"unknown prediction {name!r}; choose from {', '.join(METHODS)} or module:attr"
        )
    return name


def import_callable(name: str, role: str = "agent") -> Any:
    """A callable is used as it is, and a class is called without arguments to make one."""
    module, _, attribute = name.partition(":")
    try:
        found = functools.reduce(getattr, attribute.split("."), _import(module, Path.cwd()))
        policy = found() if inspect.isclass(found) else found
    except (Exception, SystemExit) as error:  # it is the user's code, and can raise anything
        raise InputError(
            f"{role} {name!r} cannot be loaded: {type(error).__name__}: {error}"
        ) from error
    if not callable(policy):
        raise InputError(f"{role} {name!r} is a {type(policy).__name__}, which is not callable")
    return policy


@functools.cache
def is_users_file(file: Path) -> bool:
    """Whether it is neither Python's, nor installed, nor ours."""
    return not str(file.resolve()).startswith(_NOT_USERS)


def is_users(module: Any) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and is_users_file(Path(file))


def module_files(own: str | None) -> dict[str, Path]:
    """Of the user's modules that this process has imported, and of the module ``own``."""
    modules = {name: each for name, each in (sys.modules | _set_aside).items() if is_users(each)}
    modules |= {own: _import(own, Path.cwd())} if own else {}
    files = {name: Path(getattr(each, "__file__", None) or "") for name, each in modules.items()}
    return {name: file for name, file in files.items() if file.is_file()}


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
    specs = {}
    if folder.resolve() != _ROOT:
        for name in _GENERIC_NAMES:
            spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
            if spec is not None:
                specs[name] = spec

    def take_out() -> dict[str, Any]:
        names = [name for name in sys.modules if name.partition(".")[0] in specs]
        return {name: sys.modules.pop(name) for name in names}

    # A folder without __init__.py is not a package of its own, so it only adds to ours.
    for name, spec in list(specs.items()):
        if spec.origin is None:
            del specs[name]
            places = importlib.import_module(name).__path__
            places[:] = dict.fromkeys([*places, str(folder / name)])  # type: ignore[index]
    ours = take_out()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        _set_aside.update(take_out())
        sys.modules.update(ours)
