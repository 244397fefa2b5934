"""Options that several commands share."""

import hashlib
from pathlib import Path
from typing import Annotated

from typer import Option

Data = Annotated[
    str | None,
    Option(
        help="A folder, zip or file of highD recordings, or 'builtin' for the synthetic traffic. "
        "Default: $HIGHD_DATA, else builtin.",
        metavar="PATH",
    ),
]
Recordings = Annotated[str | None, Option(help="Ids such as 1,4-6. Default: all.", metavar="IDS")]
Split = Annotated[str, Option(help="all, train, validation or test.", metavar="NAME")]
Traffic = Annotated[str, Option(help="replay or reactive.", metavar="MODE")]
Hazard = Annotated[
    str | None,
    Option(
        help="lead_brake:A (m/s²), cut_in:T (s) or stopped_vehicle:D (m); makes traffic reactive.",
        metavar="EVENT",
    ),
]
Dt = Annotated[float, Option(help="Seconds per step, a multiple of 0.04.")]
Seed = Annotated[int, Option(min=0, help="Fixes everything that is random.")]
Backend = Annotated[str, Option(help="The SCMPC's solvers: fast or reference.", metavar="NAME")]
Filter = Annotated[
    Path | None,
    Option("--filter", help="Filter parameters from `highd fit`. Default: the shipped ones."),
]
RunFolder = Annotated[
    Path | None,
    Option(
        "--out", help="The folder for the results. Default: one in runs/, named by the options."
    ),
]


def default_folder(command: str, *options: object) -> Path:
    """The same options give the same folder, so that repeating a command resumes it."""
    return Path("runs") / f"{command}-{hashlib.sha256(repr(options).encode()).hexdigest()[:8]}"
