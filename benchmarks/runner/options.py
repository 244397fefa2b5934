"""The options that commands share. A field here is a keyword in Python, and a flag of ``highd``."""

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

from highd_env.config import (
    EnvConfig,
    LimitsArgument,
    NoiseArgument,
    RewardArgument,
    SensorNoise,
    name_of_limits,
    plain,
)
from highd_env.data.dataset import DataArgument, Dataset, RecordingsArgument
from highd_env.data.tags import TAGS, TagsArgument
from highd_env.errors import InputError, require_count, require_number
from highd_env.scenarios.dataset import load_traffic
from highd_env.sim.hazards.catalogue import KINDS
from highd_env.support.arrays import Array

PathArgument = str | os.PathLike[str]
Agent = str | Callable[[Array], Array]
Metric = str | Callable[[Any], float]
MetricsArgument = Metric | Sequence[Metric] | Mapping[str, Metric] | None
Function = TypeVar("Function", bound=Callable[..., Any])


def _option(group: str, default: Any, text: str, metavar: str | None = None, **more: Any) -> Any:
    """Return a field of ``RunOptions``. One without a help ``text`` gets no flag.

    ``more`` may have the flag's name as ``flag``, its ``type``, and its ``min``.
    """
    about = {"group": group, "help": text, "metavar": metavar} | more
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """A run's options. Those that ``EnvConfig`` also has are passed on to it.

    Commands take them by group: the traffic's ``source``, its ``staging``, the egos' ``company``,
    what else shapes an ``episode``, the further ``measures`` to take, and ``running``.
    """

    data: DataArgument = _option(
        "source",
        None,
        "A folder, zip or file of highD recordings, or 'builtin' for the synthetic traffic. "
        "Default: $HIGHD_DATA, else builtin.",
        "PATH",
    )
    recordings: RecordingsArgument = _option("source", None, "Such as 1,4-6. Default: all.", "IDS")
    split: str = _option("source", "all", "all, train, validation or test.", "NAME")
    tags: TagsArgument = _option(
        "source",
        None,
        f"Only the episodes that have all of these, such as jam,truck: {', '.join(TAGS)}.",
        "NAMES",
        type=list[str] | None,
    )
    traffic: str = _option("staging", "replay", "replay or reactive.", "MODE")
    hazard: str | None = _option(
        "staging",
        None,
        "".join(f"{kind.usage} ({kind.severity.meaning}), " for kind in KINDS.values())
        + "optionally with more, as in lead_brake:6,onset=4; or surprise. Makes traffic reactive.",
        "EVENT",
    )
    egos: int = _option(
        "company", 1, "How many vehicles of each scene separate copies of the agent drive.", min=1
    )
    others: Agent | None = _option(
        "company",
        None,
        "Let this agent drive all egos but the first, which alone is then counted.",
        "AGENT",
    )
    seed: int = _option("episode", 0, "Fixes everything that is random.", min=0)
    dt: float = _option("episode", 0.2, "Seconds per step, a multiple of 0.04.")
    limits: LimitsArgument = _option(
        "episode",
        "paper",
        "The ego's vehicle: paper or car, optionally with changes, as in car,braking=4.",
        "NAME",
    )
    delay: float = _option(
        "episode", 0.0, "Seconds from an action to its effect, a multiple of 0.04 up to 1."
    )
    slots: int = _option("episode", 16, "How many vehicles the observation holds, from 16 to 64.")
    noise: NoiseArgument | str | None = _option(
        "episode",
        None,
        "Sensor noise on position, velocity and acceleration: 0.3,0.3,0.5.",
        "P,V,A",
    )
    sensors: str = _option(
        "episode", "exact", "exact, or onboard for a car's range, sight, delay and noise.", "NAME"
    )
    reward: RewardArgument | None = _option("episode", None, "")
    action: str = _option(
        "episode", "jerk", "What your callables return: jerk, acceleration or discrete.", "KIND"
    )
    backend: str = _option("episode", "fast", "The SCMPC's solvers: fast or reference.", "NAME")
    filter_file: PathArgument | None = _option(
        "episode",
        None,
        "Parameters from `highd fit`. Default: the shipped.",
        "FILE",
        flag="--filter",
    )
    metrics: MetricsArgument = _option(
        "measures",
        None,
        "Your own, as module:attr. It gets an episode's trace as a DataFrame, and returns a "
        "number. May be repeated.",
        "NAME",
        flag="--metric",
        type=list[str] | None,
    )
    traces: bool = _option(
        "measures", False, "Write traces.parquet, with a row for each frame.", flag="--traces"
    )
    workers: int = _option("running", 1, "Local processes.", min=1)
    scheduler: str | None = _option("running", None, "Use a Dask scheduler's workers.", "ADDRESS")
    timeout: float = _option(
        "running",
        60.0,
        "The most that one call of your agent may take. With inf it is not guarded at all, "
        "as a debugger needs.",
        "SECONDS",
    )
    out: PathArgument | None = _option(
        "running", None, "The results' folder. Default: one in runs/, named by the options.", "PATH"
    )
    trajectories: bool = _option(
        "report", True, "Embed them in the report's player. highD's may not be passed on."
    )

    def __post_init__(self) -> None:
        require_count("workers", self.workers)
        if self.timeout != math.inf:
            require_number("timeout", self.timeout, positive=True)
        require_count("seed", self.seed, least=0)
        require_count("egos", self.egos)
        if self.others is not None and self.egos == 1:
            raise InputError("others drives all egos but the first, so it needs egos of 2 or more")

    @classmethod
    def for_own_events(cls, options: dict[str, Any]) -> "RunOptions":
        """Return the options of a command that takes neither ``traffic`` nor ``hazard``."""
        for option in option_fields("staging"):
            if option.name in options:
                raise InputError(f"{option.name}: this command sets its own traffic and hazards")
        for option in option_fields("company"):
            if option.name in options:
                raise InputError(f"{option.name}: only evaluate drives several egos")
        return cls(**options)

    @property
    def is_parallel(self) -> bool:
        return self.workers > 1 or self.scheduler is not None

    def dataset(self) -> Dataset:
        return load_traffic(None, self.data, self.recordings, self.split, self.tags)

    def config(self) -> EnvConfig:
        given = {each.name: getattr(self, each.name) for each in fields(EnvConfig)}
        if isinstance(self.noise, str):
            given["noise"] = _parse_noise(self.noise)
        return EnvConfig(**{name: value for name, value in given.items() if value is not None})

    def flags(self) -> list[str]:
        """Return the flags that shape an episode as these options do."""
        config = self.config()
        values = vars(self) | {
            "dt": config.dt,
            "delay": config.delay,
            "limits": name_of_limits(plain(config.limits)),
            "noise": _noise_as_text(config.noise),
        }
        words = []
        for option in option_fields("company", "episode"):
            has_flag = bool(option.metadata["help"])
            if has_flag and values[option.name] != option.default:
                words += [flag_of(option), str(values[option.name])]
        return words


def _noise_as_text(noise: SensorNoise) -> str | None:
    sizes = vars(noise).values()
    if not any(sizes):
        return None
    return ",".join(f"{size:g}" for size in sizes)


def _parse_noise(text: str) -> dict[str, float]:
    try:
        sizes = map(float, (text or "0,0,0").split(","))
        return dict(zip(vars(SensorNoise()), sizes, strict=True))
    except ValueError:
        raise InputError(f"noise must be three numbers such as 0.3,0.3,0.5, not {text!r}") from None


def option_fields(*wanted: str) -> list[Field[Any]]:
    """Return the options that have one of these names, or are in one of these groups."""
    return [
        option
        for option in fields(RunOptions)
        if option.name in wanted or option.metadata["group"] in wanted
    ]


def flag_of(option: Field[Any]) -> str:
    return str(option.metadata.get("flag", f"--{option.name}"))


def takes_options(
    *wanted: str, annotate: Callable[[Field[Any]], Any] = lambda option: option.type
) -> Callable[[Function], Function]:
    """Spell out a function's ``**options`` in its signature, for ``help`` and for the commands.

    An option for which ``annotate`` gives None is left out.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters = list(signature.parameters.values())[:-1]  # all but **options
        for option in option_fields(*wanted):
            annotation = annotate(option)
            if annotation is None:
                continue
            keyword = inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY)
            parameters.append(keyword.replace(default=option.default, annotation=annotation))
        function.__signature__ = signature.replace(parameters=parameters)
        return function

    return decorate
