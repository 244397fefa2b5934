"""The options of ``RunOptions`` as flags."""

from dataclasses import Field
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from benchmarks.runner.options import flag_of, takes_options

Episodes = Annotated[str, Option(help="How many, or all.", metavar="N|all")]


def agents_argument(default: str) -> Any:
    return Argument(
        help="scmpc, scmpc-paper, scmpc@PREDICTOR, idm, coast, random, ppo, human, a model.zip or "
        f"module:attr. Add +shield to put one behind the safety filter. Default: {default}."
    )


def _as_flag(option: Field[Any]) -> Any:
    about, kind = option.metadata, str | None if option.default is None else type(option.default)
    flags = [flag_of(option)] * ("flag" in about)
    typed = Option(*flags, help=about["help"], metavar=about["metavar"], min=about.get("min"))
    return Annotated[kind, typed] if about["help"] else None


shared = partial(takes_options, annotate=_as_flag)
