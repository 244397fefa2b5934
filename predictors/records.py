"""The records that the filter keeps, and the names of their arrays' entries.

``paths`` is (vehicles, 7, steps, 4) throughout the filter: each mode's prediction and then the
fused one, with the ``Channel``s at each step.
"""

from enum import IntEnum
from typing import Annotated

from highd_env.support.records import Floats, Ints, Record
from predictors.modes import BEHAVIOUR_COUNT, KIND_COUNT, LANE_COUNT, MODE_COUNT

MAX_STEPS = 50

AXES = 2
LON, LAT = range(AXES)

# Each axis has three states that are measured, and a reference that cannot be. Along the road that
# is the wanted speed (VT) or time gap (DK). Across it, it is the offset from the lane's centre.
MEASURED = 3
STATES = 4
POSITION, SPEED, ACCEL, REFERENCE = range(STATES)


class Channel(IntEnum):
    """The entries of a point of a path. The speed and the acceleration are along the road."""

    LON = 0
    LAT = 1
    SPEED = 2
    ACCEL = 3


CHANNELS = len(Channel)


class Model(Record):
    """The driver model, for one ``dt`` and one horizon. ``build_model`` makes it."""

    dt: float  # s between two updates
    steps: int  # of the horizon
    times: Annotated[Floats, MAX_STEPS]  # s from now to the end of each step

    # Each behaviour's closed loop.
    loop: Annotated[Floats, BEHAVIOUR_COUNT, 3, 3]  # over `dt`
    step_loops: Annotated[Floats, MAX_STEPS, BEHAVIOUR_COUNT, 3, 3]  # over each step
    horizon_loops: Annotated[Floats, MAX_STEPS, BEHAVIOUR_COUNT, 3, 3]  # up to each step's end
    creep_speed: float  # m/s added to the leader's speed in the time gap

    process_noise: Annotated[Floats, BEHAVIOUR_COUNT, STATES, STATES]  # the covariance over `dt`
    measurement_variance: Annotated[Floats, AXES, MEASURED]  # of the measured states
    blur: Annotated[Floats, MEASURED]  # lateral standard deviations, for each metre of range
    speed_variance: float  # (m/s)², of a new track's reference speed
    time_gap_variance: float  # s², of the time gap behind a new leader
    offset_variance: float  # m², of a new track's offset in its lane

    transition: Annotated[Floats, MODE_COUNT, MODE_COUNT]  # the chance from a mode to a mode
    prior: Annotated[Floats, MODE_COUNT]  # the modes' weights in a new track

    projects: bool  # whether predictions are moved clear of collisions
    projection_bound: float  # standard deviations

    trend_response: Annotated[Floats, KIND_COUNT, MAX_STEPS, 3]  # of the states, to 1 m/s³
    trend_trust: float  # the share of a measured jerk that is not put down to noise
    trend_limit: float  # m/s³
    trend_speed: float  # m/s

    # `FilterParameters` explains these.
    intent_gain: float  # an exponent
    intent_odds: float  # odds
    intent_ease: float  # 1/s
    intent_caution: float  # odds
    intent_room: float  # m


class Filter(Record):
    """All that is known of one vehicle."""

    id: int  # which it keeps for as long as it is tracked
    is_new: bool  # whether this is its first measurement
    length: float  # m
    width: float  # m
    measured: Annotated[Floats, AXES, MEASURED]  # its latest states
    accel_change: float  # m/s² along the road, since the measurement before

    estimate: Annotated[Floats, MODE_COUNT, AXES, STATES]  # each mode's mean
    covariance: Annotated[Floats, MODE_COUNT, AXES, STATES, STATES]  # of each estimate
    log_weight: Annotated[Floats, MODE_COUNT]  # the log of `probability`, before it is normalised
    probability: Annotated[Floats, MODE_COUNT]  # that it is in each mode
    chance: Annotated[Floats, MODE_COUNT]  # that it is in each mode, or about to begin it

    lane: int  # counted from the right and from 0; -1 to the right of the road
    centres: Annotated[Floats, LANE_COUNT]  # m, of its own, left and right lane, or NaN for none
    leaders: Annotated[Ints, LANE_COUNT]  # the index of the vehicle ahead in each, or NOBODY
    leader_ids: Annotated[Ints, LANE_COUNT]  # their ids, or NOBODY
    priority: float  # m: the vehicle with the greatest is predicted first
    trend: float  # m/s³ along the road that are taken to last
    intents: Annotated[Floats, LANE_COUNT]  # the chance that it is about to change to each lane

    rightmost: float  # m: the least `lat` of its fused path
    leftmost: float  # m: the greatest
    is_varied: Annotated[Ints, MODE_COUNT]  # 1 once the projection has varied a mode this cycle


class Scratch(Record):
    """Room for the work on one vehicle, so that a cycle allocates nothing."""

    # For mixing the modes.
    estimate: Annotated[Floats, MODE_COUNT, AXES, STATES]  # each mode's, after mixing
    covariance: Annotated[Floats, MODE_COUNT, AXES, STATES, STATES]  # likewise
    shares: Annotated[Floats, MODE_COUNT]  # each mode's probability, over its possible transitions
    weights: Annotated[Floats, MODE_COUNT]  # of each mode in the one that is being mixed
    deviations: Annotated[Floats, MODE_COUNT, STATES]  # of each mode from the mixed estimate

    # For the Kalman filter's steps.
    transition: Annotated[Floats, STATES, STATES]  # F
    product: Annotated[Floats, STATES, STATES]  # F P
    variance: Annotated[Floats, AXES, MEASURED]  # of this vehicle's measurement
    evidence: Annotated[Floats, MODE_COUNT, AXES]  # the log-likelihoods of that measurement
