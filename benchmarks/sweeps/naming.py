"""Finding the families that a user names, as in ``cut_out``, ``mine:cut_in,gap=30`` or ``all``."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from controllers.adapters.user_code import import_named
from highd_env.errors import InputError, require_count
from highd_env.scenarios import Family, Scenario
from highd_env.scenarios.dataset import listed
from highd_env.scenarios.families import Parameters
from highd_env.scenarios.library import FAMILIES

FamilyArgument: TypeAlias = str | Family | Scenario | Sequence[str | Family] | Sequence[Scenario]

INDEX = "index"  # the one parameter of a list of scenarios
_ALL = "all"
_LIBRARY = {family.name: family for family in FAMILIES}


class Named(NamedTuple):
    """A family as a run has it. A list of scenarios is a family whose parameter is ``INDEX``."""

    family: Family
    reference: str | None  # by which a command finds it, if one can
    number: int = 0  # the first of the two in its episode ids
    is_list: bool = False


def find_families(given: FamilyArgument) -> tuple[list[Named], Parameters]:
    """Return the families, and the parameters that are fixed with ``name=value``."""
    is_one = isinstance(given, str | Family | Scenario) or not isinstance(given, Iterable)
    items = [given] if is_one else list(given)  # type: ignore[arg-type]
    if any(isinstance(item, Scenario) for item in items):
        return _numbered([_of_list("scenarios", items, reference=None)]), {}
    found = []
    fixed = {}
    for item in items:
        if not isinstance(item, str):
            found.append(_of_object(item))
            continue
        for part in item.split(","):
            name, equals, value = part.strip().partition("=")
            if equals and name.strip() in fixed:
                raise InputError(f"family: {name.strip()} is given twice")
            if equals:
                fixed[name.strip()] = number_in(f"family: {name}", value)
            else:
                found += _of_name(name)
    if not found:
        raise InputError(f"family: {given!r} names none")
    return _numbered(found), fixed


def number_in(name: str, text: object) -> float:
    """Return the finite number that a text, or a number of any type, stands for."""
    try:
        number = float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {text!r}")
    return number


def _of_name(name: str) -> list[Named]:
    if name == _ALL:
        return [Named(family, family.name) for family in FAMILIES]
    if name in _LIBRARY:
        return [Named(_LIBRARY[name], name)]
    if ":" not in name:
        known = ", ".join(_LIBRARY)
        raise InputError(f"unknown family {name!r}; choose from {known}, all, or module:attr")
    found = import_named(name, "family")
    if isinstance(found, Scenario | list | tuple):
        return [_of_list(name.partition(":")[2], found, reference=name)]
    return [_of_object(found)._replace(reference=name)]


def _of_object(family: object) -> Named:
    if not isinstance(family, Family):
        raise InputError(
            "family must be a function under @family(...), a Scenario or a list of them, "
            f"not {family!r:.80}"
        )
    return Named(family, family.name if family in FAMILIES else None)


def _of_list(name: str, scenarios: object, reference: str | None) -> Named:
    items = listed(scenarios)

    def item_at(index: int) -> Scenario:
        require_count(INDEX, index, least=0, most=len(items) - 1)
        return items[index]

    family = Family(item_at, {INDEX: range(len(items))})
    family.name = name
    return Named(family, reference, is_list=True)


def _numbered(found: list[Named]) -> list[Named]:
    """Give ours their places in the library, so that their ids are the same in every run."""
    names = [each.family.name for each in found]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"family: two have the name {name!r}")
    has_ours = any(each.family in FAMILIES for each in found)
    last = len(FAMILIES) if has_ours else 0
    numbered = []
    for each in found:
        if each.family in FAMILIES:
            numbered.append(each._replace(number=FAMILIES.index(each.family) + 1))
        else:
            last += 1
            numbered.append(each._replace(number=last))
    return numbered
