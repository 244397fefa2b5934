"""The environment's settings. They are frozen, and checked when they are made."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, TypeAlias

from highd_env.data.recording import FRAME_RATE
from highd_env.errors import InputError, require_choice, require_count, require_number
from highd_env.models.bodies import VehicleLimits
from highd_env.sim.hazards.catalogue import parse_hazard
from highd_env.sim.layout import MOST_SLOTS, NAMED_SLOTS
from highd_env.sim.settings import LONGEST_DELAY, RANDOM_EPISODE, Noise, Settings, Weights
from highd_env.sim.state import NEVER

MAX_DT = 2.0  # s
ACTIONS = ("jerk", "acceleration", "discrete")
SENSORS = ("exact", "onboard")


def _require_numbers(settings: "Limits | RewardWeights | SensorNoise", *, positive: bool) -> None:
    for entry in fields(settings):
        value = getattr(settings, entry.name)
        is_left_open = value is None and entry.default is None
        if not is_left_open:
            require_number(f"{type(settings).__name__}.{entry.name}", value, positive=positive)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the ego can do. The defaults are the paper's vehicle, whose axes are independent.

    Attributes:
        jerk_lon, jerk_lat: At full action (m/s³).
        accel_lon, accel_lat: Where speeding up, and acceleration across the road, saturate (m/s²).
        braking: Where braking does. The default is ``accel_lon``.
        accel_total: The most of both axes combined (m/s²). The default is no limit.
        heading: The most sideways speed over forward speed. The default is no limit.
    """

    jerk_lon: float = 5.0
    jerk_lat: float = 4.0
    accel_lon: float = 4.0
    accel_lat: float = 4.0
    braking: float | None = None
    accel_total: float | None = None
    heading: float | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, positive=True)

    def numbers(self) -> dict[str, float]:
        """Return every field as a float, with the defaults worked out."""
        given = {name: float(value) for name, value in plain(self).items()}
        defaults = {"braking": given["accel_lon"], "accel_total": math.inf, "heading": math.inf}
        return defaults | given

    def record(self) -> VehicleLimits:
        """Return the limits as compiled code reads them."""
        return VehicleLimits.filled(**self.numbers())


VEHICLES = {
    "paper": Limits(),
    "car": Limits(
        jerk_lon=15.0,
        jerk_lat=12.0,
        accel_lon=3.0,
        accel_lat=6.0,
        braking=8.0,
        accel_total=8.5,
        heading=math.tan(math.radians(30)),
    ),
}


@dataclass(frozen=True, kw_only=True)
class RewardWeights:
    """Weights of the reward's terms. ``crash`` is paid once, the others per second."""

    progress: float = 1.0
    comfort: float = 0.2
    lane_keeping: float = 0.2
    headway: float = 0.5
    crash: float = 20.0

    def __post_init__(self) -> None:
        _require_numbers(self, positive=False)


@dataclass(frozen=True, kw_only=True)
class SensorNoise:
    """Standard deviations of the Gaussian noise on the neighbours' states (m, m/s, m/s²)."""

    position: float = 0.0
    velocity: float = 0.0
    acceleration: float = 0.0

    def __post_init__(self) -> None:
        _require_numbers(self, positive=False)


LimitsArgument: TypeAlias = Limits | str | Mapping[str, float]
RewardArgument: TypeAlias = RewardWeights | Mapping[str, float]
NoiseArgument: TypeAlias = SensorNoise | Mapping[str, float]


def plain(settings: Limits | RewardWeights | SensorNoise) -> dict[str, float]:
    """Return settings as files store them: without the fields that are not set."""
    return {name: value for name, value in asdict(settings).items() if value is not None}


def _settings_from(name: str, value: object, kind: Any) -> Any:
    """Take the settings themselves, a mapping as a configuration file gives it, or a name."""
    if kind is Limits and isinstance(value, str):
        value = _limits_named(value)
    if isinstance(value, Mapping):
        for key in value:
            require_choice(f"a key of {name}", key, [entry.name for entry in fields(kind)])
        return kind(**value)
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a highd_env.{kind.__name__} or a mapping, not {value!r}")
    return value


def _limits_named(text: str) -> dict[str, float]:
    """Read a vehicle and any changes to it, such as ``"car,braking=4"`` or ``"jerk_lon=8"``."""
    parts = [part.strip() for part in text.split(",")]
    vehicle = "paper" if "=" in parts[0] else parts.pop(0)
    require_choice("limits", vehicle, VEHICLES)
    changes: dict[str, float] = {}
    for part in parts:
        key, _, number = (word.strip() for word in part.partition("="))
        if key in changes:
            raise InputError(f"limits {text!r}: {key} is given twice")
        try:
            changes[key] = float(number)
        except ValueError:
            raise InputError(f"limits {text!r}: write {part!r} as in braking=4") from None
    return plain(VEHICLES[vehicle]) | changes


def name_of_limits(limits: Mapping[str, float]) -> str:
    """Return the shortest text that the argument ``limits`` reads as these ``plain`` limits."""
    names = []
    for vehicle, known in VEHICLES.items():
        own = plain(known)
        if own.keys() <= limits.keys():  # a text cannot unset a field
            changes = [f"{key}={value}" for key, value in limits.items() if value != own.get(key)]
            names.append(",".join([vehicle, *(change.removesuffix(".0") for change in changes)]))
    return min(names, key=len, default=str(limits))


def frames_in(dt: float) -> int:
    """Return the number of frames in a step of ``dt`` seconds."""
    require_number("dt", dt, positive=True)
    return _whole_frames("dt", dt, fewest=1, longest=MAX_DT)


def frames_of_delay(delay: float) -> int:
    """Return the number of frames in a ``delay`` of so many seconds."""
    require_number("delay", delay, positive=False)
    return _whole_frames("delay", delay, fewest=0, longest=LONGEST_DELAY / FRAME_RATE)


def _whole_frames(name: str, seconds: float, fewest: int, longest: float) -> int:
    frames = round(min(seconds, longest) * FRAME_RATE)
    if seconds > longest or frames < fewest or abs(frames - seconds * FRAME_RATE) > 1e-5:
        raise InputError(
            f"{name} must be a whole number of frames ({1 / FRAME_RATE} s each) "
            f"and at most {longest:g} s, not {seconds!r}"
        )
    return frames


@dataclass(frozen=True, kw_only=True)
class EnvConfig:
    """All that an agent may know about an environment besides its observations."""

    dt: float = 0.2
    traffic: str = "replay"
    hazard: str | None = None
    limits: Limits = field(default_factory=Limits)
    reward: RewardWeights = field(default_factory=RewardWeights)
    noise: SensorNoise = field(default_factory=SensorNoise)
    action: str = "jerk"
    sensors: str = "exact"
    delay: float = 0.0
    slots: int = NAMED_SLOTS

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", frames_in(self.dt) / FRAME_RATE)
        object.__setattr__(self, "delay", frames_of_delay(self.delay) / FRAME_RATE)
        require_count("slots", self.slots, least=NAMED_SLOTS, most=MOST_SLOTS)
        object.__setattr__(self, "slots", int(self.slots))
        require_choice("traffic", self.traffic, ("replay", "reactive"))
        require_choice("action", self.action, ACTIONS)
        require_choice("sensors", self.sensors, SENSORS)
        if self.hazard is not None:
            object.__setattr__(self, "hazard", str(parse_hazard(self.hazard)))
            # Replayed drivers would plough through the staged vehicle.
            object.__setattr__(self, "traffic", "reactive")
        kinds = {"limits": Limits, "reward": RewardWeights, "noise": SensorNoise}
        for name, kind in kinds.items():
            object.__setattr__(self, name, _settings_from(name, getattr(self, name), kind))

    def settings(self, **others: Any) -> Settings:
        """Return the kernel's record of these settings, with any ``others`` of its fields."""
        values = {
            "limits": self.limits.record(),
            "weights": Weights.filled(**vars(self.reward)),
            "noise": Noise.filled(**vars(self.noise)),
            "hazard": parse_hazard(self.hazard),
            "noisy": any(vars(self.noise).values()),
            "reactive": self.traffic == "reactive",
            "prevents_clashes": True,
            "onboard": self.sensors == "onboard",
            "frames_per_step": frames_in(self.dt),
            "delay": frames_of_delay(self.delay),
            "max_steps": NEVER,
            "episode": RANDOM_EPISODE,
        }
        return Settings.filled(**(values | others))

    def plain(self) -> dict[str, Any]:
        """Return the settings as files store them.

        The ``LATER_SETTINGS`` are left out at their defaults, as in the earliest files.
        """
        stored = asdict(self) | {"limits": plain(self.limits)}
        for name, default in LATER_SETTINGS.items():
            if stored[name] == default:
                del stored[name]
        return stored


# The settings that earlier releases lacked, and what they mean where a stored file has none.
LATER_SETTINGS = {
    name: getattr(EnvConfig, name) for name in ("action", "sensors", "delay", "slots")
}


def config_of(env: Any) -> EnvConfig:
    """Return the configuration of a single or vector environment, through any wrappers."""
    if isinstance(env, EnvConfig):
        return env
    base = getattr(env, "unwrapped", env)
    config = getattr(base, "config", None)
    if config is None and hasattr(base, "get_attr"):  # Gymnasium's and SB3's own vector envs
        config = base.get_attr("config")[0]
    if not isinstance(config, EnvConfig):
        raise InputError(f"env must be a HighD-v0 environment, not {env!r}")
    return config
