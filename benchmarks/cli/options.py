"""Options that several commands share."""

import hashlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from highd_env.config import EnvConfig
from highd_env.errors import InputError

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
        help="lead_brake:A (m/s²), cut_in:T (s), side_swipe:V (m/s) or stopped_vehicle:D (m), "
        "optionally with more, as in lead_brake:6,onset=4; or surprise. Makes traffic reactive.",
        metavar="EVENT",
    ),
]
Dt = Annotated[float, Option(help="Seconds per step, a multiple of 0.04.")]
Limits = Annotated[str, Option(help="The ego's vehicle: paper or car.", metavar="NAME")]
Noise = Annotated[
    str | None,
    Option(
        help="Sensor noise on position, velocity and acceleration, such as 0.3,0.3,0.5.",
        metavar="P,V,A",
    ),
]
Action = Annotated[
    str,
    Option(
        help="What your callables return: jerk, acceleration or discrete. Models know their own.",
        metavar="KIND",
    ),
]
Episodes = Annotated[str, Option(help="How many, or all.", metavar="N|all")]
Workers = Annotated[int, Option(min=1, help="Local processes.")]
Scheduler = Annotated[
    str | None, Option(help="Use the workers of this Dask scheduler.", metavar="ADDRESS")
]
Timeout = Annotated[
    float,
    Option(
        help="The most that one call of your agent may take. With inf it is not guarded at all, "
        "as a debugger needs.",
        metavar="SECONDS",
    ),
]
Seed = Annotated[int, Option(min=0, help="Fixes everything that is random.")]
Backend = Annotated[str, Option(help="The SCMPC's solvers: fast or reference.", metavar="NAME")]
Filter = Annotated[
    Path | None,
    Option("--filter", help="Filter parameters from `highd fit`. Default: the shipped ones."),
]
Trajectories = Annotated[
    bool, Option(help="Embed them in the report's player. highD's may not be passed on.")
]
RunFolder = Annotated[
    Path | None,
    Option(
        "--out", help="The folder for the results. Default: one in runs/, named by the options."
    ),
]


def config(noise: str | None, **settings: Any) -> EnvConfig:
    try:
        sizes = map(float, (noise or "0,0,0").split(","))
        named = dict(zip(("position", "velocity", "acceleration"), sizes, strict=True))
    except ValueError:
        raise InputError(
            f"noise must be three numbers such as 0.3,0.3,0.5, not {noise!r}"
        ) from None
    return EnvConfig.of(noise=named, **settings)


def default_folder(command: str, *options: object) -> Path:
    """The same options give the same folder, so that repeating a command resumes it."""
    return Path("runs") / f"{command}-{hashlib.sha256(repr(options).encode()).hexdigest()[:8]}"
