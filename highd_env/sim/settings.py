"""What an episode runs under, as the kernel reads it. ``EnvConfig.settings`` makes the record."""

from highd_env.models.bodies import VehicleLimits
from highd_env.support.records import Record

AUTORESET_MODES = ("Disabled", "NextStep", "SameStep")
NO_AUTORESET, NEXT_STEP, SAME_STEP = range(len(AUTORESET_MODES))
RANDOM_EPISODE = -1
LONGEST_DELAY = 25  # frames


class Weights(Record):
    """The weights of the reward's terms."""

    progress: float  # per second
    comfort: float  # per second
    lane_keeping: float  # per second
    headway: float  # per second
    crash: float  # once


REWARD_TERMS = Weights.names()


class Noise(Record):
    """The standard deviations of the noise that is added to the neighbours' observed states."""

    position: float  # m
    velocity: float  # m/s
    acceleration: float  # m/s²


class Hazard(Record):
    """The event that is ordered. NaN stands for a number that is left open until the reset."""

    kind: int  # a code of the catalogue
    severity: float  # the kind's first parameter
    detail: float  # its second parameter
    onset: float  # s from the start
    twin: bool  # whether the event's vehicles are there, but never act


class Settings(Record):
    """All that stays the same during one episode."""

    limits: VehicleLimits  # of the ego
    weights: Weights
    noise: Noise
    hazard: Hazard
    episode: int  # the index of the episode to start, or RANDOM_EPISODE
    frames_per_step: int
    delay: int  # frames from an action to its effect
    max_steps: int  # after which the episode is truncated
    autoreset: int  # an index of AUTORESET_MODES
    reactive: bool  # whether the other drivers react to the ego
    prevents_clashes: bool  # whether other vehicles are kept from passing through each other
    noisy: bool  # whether any `noise` is above zero
    recorded_driver: bool  # whether the ego follows its recording instead of the actions
    tracing: bool  # whether every frame is kept for the metrics
    onboard: bool  # whether the observation comes from on-board sensors
