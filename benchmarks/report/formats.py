"""How figures are worded, in the terminal and on the page alike."""

from typing import Any


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def percent(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{100 * value:.{digits}f}%"


def interval(ends: list[float] | None, digits: int = 2, scale: float = 1.0) -> str:
    return "" if ends is None else " to ".join(number(scale * end, digits) for end in ends)


def rate_interval(scores: dict[str, Any], event: str) -> str:
    return interval(scores["rates"][event]["per_episode_ci"], 1, 100) + "%"


def verdict(test: dict[str, Any], lower: str, higher: str) -> str:
    """A paired test in words."""
    p = "p < 0.001" if test["p"] < 0.001 else f"p = {test['p']:.2g}"
    if not test["significant"]:
        return f"not significant ({p})"
    return f"{lower if test['difference'] < 0 else higher} ({p})"
