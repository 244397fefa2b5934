"""The environment's settings. They are frozen, and checked when they are made."""

import math
from dataclasses import asdict, dataclass, field

from highd_env.data.recording import FRAME_RATE
from highd_env.errors import InputError, require_choice, require_number

# Each hazard's parameter: its meaning and its largest value.
HAZARDS = {
    "lead_brake": ("deceleration in m/s²", 12.0),
    "cut_in": ("time to collision in s", 10.0),
    "stopped_vehicle": ("distance in m", 1000.0),
}
MAX_DT = 2.0


def _require_numbers(settings: "Limits | RewardWeights | SensorNoise", *, positive: bool) -> None:
    for name, value in asdict(settings).items():
        require_number(f"{type(settings).__name__}.{name}", value, positive=positive)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The ego's jerk at full action (m/s³), and where its acceleration saturates (m/s²)."""

    jerk_lon: float = 5.0
    jerk_lat: float = 4.0
    accel_lon: float = 4.0
    accel_lat: float = 4.0

    def __post_init__(self) -> None:
        _require_numbers(self, positive=True)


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


def parse_hazard(hazard: object) -> tuple[str, float]:
    """Split ``"lead_brake:3"`` into its kind and its parameter."""
    kind, _, text = str(hazard).partition(":")
    if not isinstance(hazard, str) or kind not in HAZARDS:
        raise InputError(
            f"hazard must be lead_brake:A, cut_in:T or stopped_vehicle:D, not {hazard!r}"
        )
    meaning, largest = HAZARDS[kind]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= largest:
        raise InputError(
            f"hazard {hazard!r}: after the colon give the {meaning}, above 0 and up to {largest:g}"
        )
    return kind, value


def frames_in(dt: float) -> int:
    """The number of frames in a step of ``dt`` seconds."""
    require_number("dt", dt, positive=True)
    frames = round(min(dt, MAX_DT) * FRAME_RATE)
    if dt > MAX_DT or frames < 1 or abs(frames - dt * FRAME_RATE) > 1e-5:
        raise InputError(
            f"dt must be a whole number of frames ({1 / FRAME_RATE} s each) "
            f"and at most {MAX_DT:g} s, not {dt!r}"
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", frames_in(self.dt) / FRAME_RATE)
        require_choice("traffic", self.traffic, ("replay", "reactive"))
        if self.hazard is not None:
            kind, value = parse_hazard(self.hazard)
            object.__setattr__(self, "hazard", f"{kind}:{value:g}")
            # Replayed drivers would plough through the staged vehicle.
            object.__setattr__(self, "traffic", "reactive")
        for name, expected in ("limits", Limits), ("reward", RewardWeights), ("noise", SensorNoise):
            if not isinstance(getattr(self, name), expected):
                raise InputError(
                    f"{name} must be a highd_env.{expected.__name__}, not {getattr(self, name)!r}"
                )
