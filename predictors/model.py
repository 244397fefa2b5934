"""The driver model as matrices, and the records that the filter keeps.

Every behaviour is the jerk model under feedback, ``jerk = -K (x - reference)``, applied at each
frame. The reference moves with constant acceleration, so over any whole number of frames
``x' = reference' + (A - B K)^frames (x - reference)``.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_discrete_are

from highd_env.config import SensorNoise
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.support.arrays import Array, record
from predictors.modes import DISTANCE, MODE_COUNT, VELOCITY
from predictors.parameters import INTENT, FilterParameters

MAX_STEPS = 50
_ONBOARD_BLUR = 0.002, 0.003, 0.003  # generous, since a tracker's errors last for several steps
LON, LAT = 0, 1
POSITION, SPEED, ACCEL, REFERENCE = range(4)  # of an axis


class Channel(IntEnum):
    """The entries of a point of a path."""

    LON, LAT, SPEED, ACCEL = range(4)


MODEL = record(
    ("loop", "f8", (4, 3, 3)),  # each behaviour's closed loop over dt
    ("step_loops", "f8", (MAX_STEPS, 4, 3, 3)),  # and over each step of the horizon
    ("horizon_loops", "f8", (MAX_STEPS, 4, 3, 3)),  # and from now to the end of each step
    ("trend_response", "f8", (2, MAX_STEPS, 3)),  # of VT and DK, to a trend of 1 m/s³
    ("times", "f8", MAX_STEPS),
    ("process_noise", "f8", (4, 4, 4)),
    ("measurement_variance", "f8", (2, 3)),
    ("blur", "f8", 3),  # lateral standard deviations, for each metre of range
    ("reference_variance", "f8", 3),
    ("transition", "f8", (MODE_COUNT, MODE_COUNT)),  # from, to
    ("prior", "f8", MODE_COUNT),
    *((name, "f8") for name in INTENT),
    floats="dt creep_speed projection_bound trend_limit trend_speed trend_trust",
    ints="steps",
    flags="projects",
)

# One vehicle. Each axis has position, velocity, acceleration, and a reference that cannot be
# measured: the speed (VT) or time gap (DK) along the road, the offset in the lane across it.
FILTER = record(
    ("mean", "f8", (MODE_COUNT, 2, 4)),
    ("covariance", "f8", (MODE_COUNT, 2, 4, 4)),
    ("probability", "f8", MODE_COUNT),  # of the mode that it is in
    ("chance", "f8", MODE_COUNT),  # of the one that it is in or about to begin
    ("log_weight", "f8", MODE_COUNT),
    ("measured", "f8", (2, 3)),
    ("centres", "f8", 3),  # of its own, left and right lane; NaN where there is none
    ("leaders", "i8", 3),  # the index of the vehicle ahead in each, or -1
    ("leader_ids", "i8", 3),
    ("varied", "i8", MODE_COUNT),  # whether the projection has this cycle's variations of a mode
    # ``accel_change`` is since the last step, and the lateral extremes are its fused path's.
    floats="length width priority accel_change trend intent rightmost leftmost",
    ints="id lane",
    flags="new",
)


def jerk_model(interval: float) -> tuple[Array, Array]:
    """A (3, 3) and B (3,) for a jerk that is held for ``interval`` seconds."""
    t = interval
    return np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, 1]]), np.array([t**3 / 6, t * t / 2, t])


def closed_loop(gains: ArrayLike, frames: int) -> Array:
    a, b = jerk_model(FRAME_TIME)
    return np.linalg.matrix_power(a - np.outer(b, np.asarray(gains)), frames)


def trend_response(gains: ArrayLike, lasts: float, times: Array) -> Array:
    """(times, 3) what a jerk of exp(-t / lasts) adds to the states of a closed loop."""
    system = np.zeros((4, 4))
    system[:3, :3], system[:3, 3] = closed_loop(gains, 1), jerk_model(FRAME_TIME)[1]
    system[3, 3] = np.exp(-FRAME_TIME / lasts)
    return np.array([np.linalg.matrix_power(system, round(t * FRAME_RATE))[:3, 3] for t in times])


def lqr_gains(weights: Array) -> Array:
    """(3,) gains for unit weight on jerk. With two weights, position is left uncontrolled."""
    skipped = 3 - len(weights)
    a, b = jerk_model(FRAME_TIME)
    a, b = a[skipped:, skipped:], b[skipped:, None]
    cost = solve_discrete_are(a, b, np.diag(weights), np.eye(1))
    return np.append(np.zeros(skipped), b.T @ cost @ a / (1 + b.T @ cost @ b))


def build_model(
    parameters: FilterParameters,
    dt: float,
    times: Array,
    noise: SensorNoise,
    sensors: str,
    projects: bool,
) -> Array:
    """A ``MODEL`` array of one record, for updates every ``dt`` and predictions at ``times``."""
    p = parameters
    gains = p.velocity_gains, p.distance_gains, p.keep_gains, p.change_gains
    model = np.zeros(1, MODEL)
    model["loop"] = [closed_loop(k, round(dt * FRAME_RATE)) for k in gains]
    so_far = np.eye(3)
    for step, frames in enumerate(np.diff(times * FRAME_RATE, prepend=0).round().astype(int)):
        loops = model["step_loops"][0, step] = np.array([closed_loop(k, frames) for k in gains])
        so_far = model["horizon_loops"][0, step] = loops @ so_far
    model["times"][0, : len(times)] = times

    powers = np.array([2, 1, 0])
    order = powers[:, None] + powers + 1
    white_jerk = dt**order / order / np.outer([2, 1, 1], [2, 1, 1])
    for behaviour, drift in enumerate((*p.reference_drift, p.reference_drift[2])):
        model["process_noise"][0, behaviour, :3, :3] = p.jerk_noise[behaviour] ** 2 * white_jerk
        model["process_noise"][0, behaviour, 3, 3] = drift**2 * dt
    sensor = np.square([noise.position, noise.velocity, noise.acceleration])
    model["measurement_variance"] = np.square(p.measurement_noise).reshape(2, 3) + sensor
    model["blur"] = _ONBOARD_BLUR if sensors == "onboard" else 0.0
    model["reference_variance"] = np.square(p.reference_spread)

    if p.trend_time and p.trend_limit:
        # The jerk is a difference of two measurements, so noise makes it worth less.
        error = 2 * model["measurement_variance"][0, LON, ACCEL] / dt**2
        model["trend_trust"] = p.trend_limit**2 / (p.trend_limit**2 + error)
        for kind in VELOCITY, DISTANCE:
            response = trend_response(gains[kind], p.trend_time, times)
            model["trend_response"][0, kind, : len(times)] = response
        model["trend_limit"], model["trend_speed"] = p.trend_limit, p.trend_speed

    follow, free, start, give_up = p.switching_rates
    kinds = np.array([[-follow, follow], [free, -free]])
    lanes = np.array([[-2 * start, start, start], [give_up, -give_up, 0], [give_up, 0, -give_up]])
    model["transition"] = np.kron(expm(kinds * dt), expm(lanes * dt))
    model["prior"] = np.kron([free, follow], [give_up, start, start])  # the chain's steady state
    model["dt"], model["steps"], model["projects"] = dt, len(times), projects
    model["creep_speed"], model["projection_bound"] = p.creep_speed, p.projection_bound
    for name in INTENT:
        model[name] = getattr(p, name)
    return model
