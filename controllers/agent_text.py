"""Reading an agent as users write it, such as ``scmpc+shield,steps=8,headway=0.6``."""

import ast
import os
import re
from typing import Any, NamedTuple

from highd_env.errors import InputError

SHIELD = "+shield"
ALLOWANCE = "+allowance"
MODEL_SUFFIXES = (".zip", ".npz")

# A setting begins at a comma before `key=`. So a value may hold commas, as in `weights=1,2,2`.
_BEFORE_SETTING = re.compile(r",(?=\s*\w+\s*=)")
_WORDS = {"true": True, "false": False, "none": None}


class AgentText(NamedTuple):
    """The parts of an agent's text. ``settings`` has each value as it was written."""

    name: str
    suffixes: set[str]
    settings: dict[str, str]


def split_agent(text: str) -> AgentText:
    """Return the parts of ``NAME,key=value,...``. A suffix may follow the name or any value."""
    pieces = _BEFORE_SETTING.split(text)
    count = _pieces_in_name(pieces)
    name, suffixes = _without_suffixes(",".join(pieces[:count]))
    settings: dict[str, str] = {}
    for piece in pieces[count:]:
        key, _, written = (word.strip() for word in piece.partition("="))
        value, more_suffixes = _without_suffixes(written)
        suffixes |= more_suffixes
        if key in settings:
            raise InputError(f"agent {text!r}: {key} is given twice")
        if not value:
            raise InputError(f"agent {text!r}: {key} has no value")
        settings[key] = written if key == "name" else value  # `name=ours+shield` is also called so
    return AgentText(name, suffixes, settings)


def _without_suffixes(text: str) -> tuple[str, set[str]]:
    suffixes = set()
    while text.endswith((SHIELD, ALLOWANCE)):
        text, _, suffix = text.rpartition("+")
        suffixes.add(f"+{suffix}")
    return text, suffixes


def _pieces_in_name(pieces: list[str]) -> int:
    """Return how many pieces are the name. A path such as ``lr=1,seed=2/model.zip`` has several."""
    models = {}
    for count in range(1, len(pieces) + 1):
        name, _ = _without_suffixes(",".join(pieces[:count]))
        if name.endswith(MODEL_SUFFIXES):
            models[count] = name
    if existing := [count for count, name in models.items() if _is_file(name)]:
        return max(existing)
    is_path = "/" in pieces[0] or "=" in pieces[0]
    return min(models, default=1) if is_path else 1


def _is_file(text: str) -> bool:
    """Return whether a text is the path of a file. Unlike ``Path``, this raises for no text."""
    return os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113


def value_of(text: str) -> Any:
    """Return a setting's number, truth value, None or tuple, or else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text in ("inf", "-inf"):
        return float(text)
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text
