"""Families of scenarios: functions with a range for each parameter."""

import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple, Never, TypeAlias

import numpy as np

from highd_env.errors import InputError, require_between, require_count
from highd_env.scenarios.scenario import Scenario

Span: TypeAlias = tuple[float, float] | range
Parameters: TypeAlias = dict[str, float]

_DIGITS = 3  # of a range's width that a drawn value has, so that it is short to write
_MOST_SENSELESS = 2000  # draws in a row


class Case(NamedTuple):
    """A scenario, and the parameters that gave it."""

    parameters: Parameters
    scenario: Scenario


class Family:
    """What ``@family`` makes of a function. Calling it calls that function.

    Attributes:
        ranges: Each parameter's ``(low, high)``, or its ``range`` of whole numbers.
    """

    def __init__(
        self, function: Callable[..., Scenario | None], ranges: Mapping[str, Span]
    ) -> None:
        functools.update_wrapper(self, function)
        self.name: str = getattr(function, "__name__", "family")
        self.ranges = dict(ranges)
        self._function = function
        try:
            inspect.signature(function).bind(**ranges)
        except TypeError as error:
            raise InputError(f"@family's ranges do not fit {self.name}: {error}") from None
        for name, span in ranges.items():
            _require_span(f"{self.name}: the range of {name}", span)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    def __repr__(self) -> str:
        return f"<the family {self.name}>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle it by its name, like the function whose place it has taken."""
        if getattr(sys.modules.get(self.__module__), self.name, None) is self:
            return self.name
        return super().__reduce_ex__(protocol)

    def sample(self, count: int, seed: int = 0) -> list[Scenario]:
        """Return scenarios for parameters that are drawn evenly from the ranges.

        A combination for which the function returns None is drawn again. A larger sample with the
        same seed begins with the smaller one.
        """
        require_count("count", count)
        return [case.scenario for case in islice(drawn_cases(self, seed, {}), count)]


def family(*mistaken: Never, **ranges: Span) -> Callable[[Callable[..., Scenario | None]], Family]:
    """Turn a function from parameters to a scenario into a ``Family``, which can be sampled.

    The function may return None for a combination that makes no sense.

    Args:
        **ranges: For each parameter ``(low, high)``, or a ``range`` for whole numbers.
    """
    if mistaken:
        raise InputError(
            "@family needs the parameters' ranges by name, as in @family(gap=(10, 60))"
        )
    return functools.partial(Family, ranges=ranges)


def case_at(family: Family, parameters: Parameters) -> Case | None:
    """Return the case for these parameters, or None if they make no sense."""
    try:
        scenario = family(**parameters)
    except Exception as error:  # it is the user's code, and can raise anything
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{call_of(family, parameters)}: {cause}") from error
    if scenario is None:
        return None
    if not isinstance(scenario, Scenario):
        call = call_of(family, parameters)
        raise InputError(f"{call} must return a Scenario or None, not {scenario!r:.80}")
    return Case(parameters, scenario)


def drawn_cases(family: Family, seed: int, fixed: Parameters) -> Iterator[Case]:
    """Yield cases without end. The parameters that are not ``fixed`` are drawn."""
    require_count("seed", seed, least=0)
    generator = np.random.default_rng(seed)
    is_drawing = any(name not in fixed for name in family.ranges)
    senseless = 0
    while senseless < (_MOST_SENSELESS if is_drawing else 1):
        shares = generator.random(len(family.ranges)).tolist()
        drawn = dict(zip(family.ranges, map(value_at, family.ranges.values(), shares), strict=True))
        case = case_at(family, drawn | fixed)
        if case is None:
            senseless += 1
        else:
            senseless = 0
            yield case
    raise SenselessError(f"{call_of(family, fixed)} returns None, whatever else is drawn")


class SenselessError(InputError):
    """A family has no scenario for the parameters."""


def value_at(span: Span, share: float) -> float:
    """Return the value that lies a ``share`` of the way through a range, from 0 and below 1."""
    if isinstance(span, range):
        return span[int(share * len(span))]
    low, high = span
    if low == high:
        return low
    decimals = _DIGITS - math.floor(math.log10(high - low))
    return float(min(max(round(low + share * (high - low), decimals), low), high))


def _require_span(name: str, span: Any) -> None:
    if isinstance(span, range) and span:
        return
    if not (isinstance(span, tuple | list) and len(span) == 2):
        raise InputError(f"{name} must be (low, high) or a range of whole numbers, not {span!r}")
    require_between(f"{name}: low", span[0], -math.inf, math.inf)
    require_between(f"{name}: high", span[1], span[0], math.inf)


def call_of(family: Family, parameters: Parameters) -> str:
    """Return a case in words, such as "cut_in(gap=30, speed=20)"."""
    arguments = ", ".join(f"{name}={value}" for name, value in parameters.items())
    return f"{family.name}({arguments})"
