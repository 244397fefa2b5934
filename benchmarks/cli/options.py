"""What the commands share: the options of ``RunOptions`` as flags, and a few arguments."""

import importlib.util
from dataclasses import Field
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from benchmarks.runner.options import option_fields, takes_options
from highd_env.errors import InputError

Episodes = Annotated[str, Option(help="How many, or all.", metavar="N|all")]


def agents_argument(default: str) -> Any:
    return Argument(
        help="scmpc, scmpc-paper, scmpc@PREDICTOR, idm, rss, coast, random, ppo, human, a "
        "model.zip or module:attr. Add +shield to put one behind the safety filter, and +allowance "
        "to let your own allow for --delay. An agent's own settings follow it, as in "
        f"scmpc,steps=8 or model.zip,name=ours. Default: {default}."
    )


def count_or_all(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def refuse_recordings(options: dict[str, Any]) -> None:
    """Refuse the flags that choose recordings, for a command that was given ``--scenarios``."""
    for option in option_fields("source"):
        if options.get(option.name, option.default) != option.default:
            raise InputError(
                f"--{option.name} is for recordings, and --scenarios takes their place"
            )


def require_extra(what: str, extra: str, *modules: str) -> None:
    """Refuse ``what`` unless the modules of this extra are installed."""
    if not all(map(importlib.util.find_spec, modules)):
        raise InputError(f"{what} needs the {extra} extra: pip install 'highd-env[{extra}]'")


def _as_flag(option: Field[Any]) -> Any:
    """Return the annotation that makes an option a flag, or None if it has no help text."""
    about = option.metadata
    if not about["help"]:
        return None
    if "type" in about:
        kind = about["type"]
    elif option.default is None:
        kind = str | None
    else:
        kind = type(option.default)
    names = [about["flag"]] if "flag" in about else []  # without one, Typer takes the field's name
    flag = Option(*names, help=about["help"], metavar=about["metavar"], min=about.get("min"))
    return Annotated[kind, flag]


shared = partial(takes_options, annotate=_as_flag)
