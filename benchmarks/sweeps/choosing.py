"""Choosing the cases of families: on a grid, by drawing, or both."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from benchmarks.sweeps.naming import INDEX, FamilyArgument, Named, find_families, number_in
from highd_env.data.dataset import episode_name, numbers_in
from highd_env.errors import InputError, require_between, require_count
from highd_env.scenarios import Family
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.scenarios.families import (
    Case,
    Parameters,
    SenselessError,
    call_of,
    case_at,
    drawn_cases,
    value_at,
)

GridArgument: TypeAlias = Mapping[str, Any] | str | Sequence[str] | None
Grid: TypeAlias = dict[str, list[float]]

DEFAULT_CASES = 100
_MOST_CASES = 10**6  # of a family
_DIGITS = 10  # of a grid's values, which drops the dust of computing them


class Chosen(NamedTuple):
    """A family's cases, by their episode ids."""

    named: Named
    cases: dict[str, Case]
    senseless: int = 0  # how many points of the grid were left out


def choose(given: FamilyArgument, grid: Grid, count: int | None, seed: int) -> list[Chosen]:
    """Return the cases of each family, as ``sweep`` describes them."""
    if count is not None:
        require_count("cases", count)
    families, fixed = find_families(given)
    _require_known([*fixed, *grid], families)
    if both := [name for name in grid if name in fixed]:
        raise InputError(f"grid: {both[0]} is also fixed after the family's name")
    return [_chosen(named, grid, fixed, count, seed) for named in families]


def scenario_set(chosen: Sequence[Chosen]) -> ScenarioSet:
    """Return the cases as data that agents can drive."""
    scenarios = {}
    for each in chosen:
        for episode_id, case in each.cases.items():
            scenarios[numbers_in(episode_id)] = case.scenario
    names = [each.named.family.name for each in chosen]
    label = " and ".join(names) if len(names) <= 2 else f"{len(names)} families of scenarios"
    return ScenarioSet(scenarios, label)


def sampled(given: FamilyArgument, count: int, seed: int) -> ScenarioSet:
    """Return ``count`` cases of each family, and all of a list."""
    families, fixed = find_families(given)
    _require_known(fixed, families)
    chosen = [_chosen(each, {}, fixed, None if each.is_list else count, seed) for each in families]
    return scenario_set(chosen)


def one_case(given: FamilyArgument, episode_id: str | None, seed: int) -> ScenarioSet:
    """Return the case that has this id in a sweep with the same seed and no grid, or the first.

    With all parameters fixed, the id decides only the sensors' noise.
    """
    families, fixed = find_families(given)
    _require_known(fixed, families)
    group, number = numbers_in(episode_id) if episode_id else (families[0].number, 1)
    require_between("episode: the case's number", number, 1, _MOST_CASES)
    fitting = [each for each in families if each.number == group or len(families) == 1]
    if not fitting:
        raise InputError(f"episode: none of these families has the number {group}")
    family = fitting[0].family
    count = 1 if _is_fixed(family, fixed) else number
    cases = list(_chosen(fitting[0], {}, fixed, count, seed).cases.values())
    if len(cases) < count:
        raise InputError(f"unknown episode {episode_id!r}: {family.name} has {len(cases)} cases")
    return ScenarioSet({(group, number): cases[-1].scenario}, call_of(family, cases[-1].parameters))


def parse_grid(grid: GridArgument) -> Grid:
    """Return each parameter's values, from a mapping or from texts such as "gap=10:60:11"."""
    if isinstance(grid, Mapping):
        return {name: _values(name, values) for name, values in grid.items()}
    if not isinstance(grid, Iterable | None):
        raise InputError(f"grid must map each parameter to its values, not be {grid!r}")
    parsed = {}
    for text in [grid] if isinstance(grid, str) else grid or ():
        name, equals, values = str(text).partition("=")
        name = name.strip()
        if not equals:
            raise InputError(f"grid must look like gap=10:60:11 or speed=15,20,25, not {text!r}")
        if name in parsed:
            raise InputError(f"grid: {name} is given twice")
        parsed[name] = _values(name, values)
    return parsed


def _values(name: str, given: Any) -> list[float]:
    """Return the numbers in "low:high:count", in "a,b,c", or in a sequence, each once."""
    about = f"grid: each value of {name}"
    if isinstance(given, str) and ":" in given:
        *ends, count = given.split(":")
        if len(ends) != 2 or not count.strip().isdecimal() or not 1 < int(count) <= _MOST_CASES:
            raise InputError(f"grid: {name} must be low:high:count, such as 10:60:11: {given!r}")
        low, high = (number_in(about, end) for end in ends)
        given = [f"{value:.{_DIGITS}g}" for value in np.linspace(low, high, int(count))]
    elif isinstance(given, str):
        given = given.split(",")
    elif not isinstance(given, Iterable):
        given = [given]
    values = list(dict.fromkeys(number_in(about, value) for value in given))
    if not values:
        raise InputError(f"grid: {name} has no values")
    return values


def _require_known(names: Iterable[str], families: list[Named]) -> None:
    known = list(dict.fromkeys(name for each in families for name in each.family.ranges))
    for name in names:
        if name not in known:
            raise InputError(f"unknown parameter {name!r}; choose from {', '.join(known)}")


def _is_fixed(family: Family, fixed: Parameters) -> bool:
    return all(name in fixed for name in family.ranges)


def _chosen(named: Named, grid: Grid, fixed: Parameters, count: int | None, seed: int) -> Chosen:
    family = named.family
    own_grid = {name: values for name, values in grid.items() if name in family.ranges}
    if named.is_list and not own_grid and INDEX not in fixed:
        own_grid = {INDEX: list(family.ranges[INDEX])[:count]}
        count = None
    elif count is None and not own_grid:
        count = 1 if _is_fixed(family, fixed) else DEFAULT_CASES
    size = (count or 1) * np.prod([len(values) for values in own_grid.values()], dtype=float)
    require_between(f"the number of cases of {family.name}", int(size), 1, _MOST_CASES)

    cases = []
    senseless = 0
    for values in product(*own_grid.values()):
        point = _typed(family, fixed | dict(zip(own_grid, values, strict=True)))
        at_point = _cases_at(family, point, count, seed)
        cases += at_point
        if not at_point:
            senseless += 1
    if not cases:
        raise InputError(f"{family.name} returns None for all of these parameters")
    ids = [episode_name(named.number, place + 1) for place in range(len(cases))]
    return Chosen(named, dict(zip(ids, cases, strict=True)), senseless)


def _cases_at(family: Family, point: Parameters, count: int | None, seed: int) -> list[Case]:
    """Return ``count`` draws of the other parameters, or else one case with them in mid-range."""
    if count is None:
        middle = {name: value_at(span, 0.5) for name, span in family.ranges.items()}
        case = case_at(family, middle | point)
        return [] if case is None else [case]
    with suppress(SenselessError):
        return list(islice(drawn_cases(family, seed, point), count))
    return []


def _typed(family: Family, parameters: Parameters) -> Parameters:
    """Return the family's own parameters, as whole numbers where it has a ``range`` for them."""
    typed = {name: value for name, value in parameters.items() if name in family.ranges}
    for name, value in typed.items():
        if isinstance(family.ranges[name], range):
            if value != int(value):
                raise InputError(f"{family.name}: {name} must be a whole number, not {value:g}")
            typed[name] = int(value)
    return typed
