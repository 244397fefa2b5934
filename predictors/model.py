"""The driver model as matrices.

Every behaviour is the jerk model under feedback, ``jerk = -K (x - reference)``, applied at each
frame. The reference moves with constant acceleration, so over any whole number of frames
``x' = reference' + (A - B K)^frames (x - reference)``.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_discrete_are

from highd_env.config import SensorNoise
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.support.arrays import Array
from predictors.modes import DISTANCE, VELOCITY
from predictors.parameters import FilterParameters
from predictors.records import ACCEL, AXES, LON, MEASURED, REFERENCE, Model

# Of the lateral position, speed and acceleration, for each metre of range. These standard
# deviations are generous, since a tracker's errors last for several steps.
_ONBOARD_BLUR = (0.002, 0.003, 0.003)


def jerk_model(interval: float) -> tuple[Array, Array]:
    """Return A (3, 3) and B (3,) for a jerk that is held for ``interval`` seconds."""
    t = interval
    a = np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, 1]])
    b = np.array([t**3 / 6, t * t / 2, t])
    return a, b


def closed_loop(gains: ArrayLike, frames: int) -> Array:
    """Return (3, 3) (A - B K)^frames, for the ``gains`` K."""
    a, b = jerk_model(FRAME_TIME)
    return np.linalg.matrix_power(a - np.outer(b, np.asarray(gains)), frames)


def trend_response(gains: ArrayLike, lasts: float, times: Array) -> Array:
    """Return (times, 3) what a jerk of exp(-t / lasts) adds to the states of a closed loop."""
    _, b = jerk_model(FRAME_TIME)
    # The fading jerk is a fourth state.
    system = np.zeros((4, 4))
    system[:3, :3] = closed_loop(gains, 1)
    system[:3, 3] = b
    system[3, 3] = np.exp(-FRAME_TIME / lasts)
    powers = [np.linalg.matrix_power(system, round(time * FRAME_RATE)) for time in times]
    return np.array([power[:3, 3] for power in powers])


def lqr_gains(weights: Array) -> Array:
    """Return (3,) gains for unit weight on jerk. With two weights, position is uncontrolled."""
    skipped = 3 - len(weights)
    a, b = jerk_model(FRAME_TIME)
    a = a[skipped:, skipped:]
    b = b[skipped:, None]
    cost = solve_discrete_are(a, b, np.diag(weights), np.eye(1))
    gains = b.T @ cost @ a / (1 + b.T @ cost @ b)
    return np.append(np.zeros(skipped), gains)


def build_model(
    parameters: FilterParameters,
    dt: float,
    times: Array,
    noise: SensorNoise,
    sensors: str,
    projects: bool,
) -> Model:
    """Return the model for updates every ``dt`` seconds, and predictions at ``times``."""
    model = Model.filled(
        dt=dt,
        steps=len(times),
        creep_speed=parameters.creep_speed,
        projects=projects,
        projection_bound=parameters.projection_bound,
        intent_gain=parameters.intent_gain,
        intent_odds=parameters.intent_odds,
        intent_ease=parameters.intent_ease,
        intent_caution=parameters.intent_caution,
        intent_room=parameters.intent_room,
    )
    model.times[: len(times)] = times
    _set_loops(model, parameters, dt, times)
    _set_process_noise(model, parameters, dt)
    _set_measurement_noise(model, parameters, noise, sensors)
    _set_switching(model, parameters, dt)
    if parameters.trend_time > 0 and parameters.trend_limit > 0:
        _set_trend(model, parameters, dt, times)
    return model


def _set_loops(model: Model, parameters: FilterParameters, dt: float, times: Array) -> None:
    behaviours = (
        parameters.velocity_gains,
        parameters.distance_gains,
        parameters.keep_gains,
        parameters.change_gains,
    )

    def loops_over(frames: int) -> Array:
        return np.array([closed_loop(gains, frames) for gains in behaviours])

    model.loop = loops_over(round(dt * FRAME_RATE))
    frames_of_steps = np.diff(times * FRAME_RATE, prepend=0).round().astype(int)
    so_far = np.eye(3)
    for step, frames in enumerate(frames_of_steps):
        loops = loops_over(frames)
        so_far = loops @ so_far
        model.step_loops[step] = loops
        model.horizon_loops[step] = so_far


def _set_process_noise(model: Model, parameters: FilterParameters, dt: float) -> None:
    # The position, speed and acceleration integrate a white jerk 2, 1 and 0 times more.
    integrals = np.array([2, 1, 0])
    factorials = np.array([2, 1, 1])
    order = integrals[:, None] + integrals + 1
    white_jerk = dt**order / order / np.outer(factorials, factorials)

    speed_drift, time_gap_drift, offset_drift = parameters.reference_drift
    for behaviour, drift in enumerate((speed_drift, time_gap_drift, offset_drift, offset_drift)):
        covariance = model.process_noise[behaviour]
        covariance[:MEASURED, :MEASURED] = parameters.jerk_noise[behaviour] ** 2 * white_jerk
        covariance[REFERENCE, REFERENCE] = drift**2 * dt
    variances = np.square(parameters.reference_spread)
    model.speed_variance, model.time_gap_variance, model.offset_variance = variances


def _set_measurement_noise(
    model: Model, parameters: FilterParameters, noise: SensorNoise, sensors: str
) -> None:
    own_variance = np.square(parameters.measurement_noise).reshape(AXES, MEASURED)
    sensor_variance = np.square([noise.position, noise.velocity, noise.acceleration])
    model.measurement_variance = own_variance + sensor_variance
    if sensors == "onboard":
        model.blur = np.array(_ONBOARD_BLUR)


def _set_switching(model: Model, parameters: FilterParameters, dt: float) -> None:
    """Set the modes' Markov chain, in which the kind and the lane switch independently."""
    follow, free, start, give_up = parameters.switching_rates
    kinds = np.array([[-follow, follow], [free, -free]])
    lanes = np.array([[-2 * start, start, start], [give_up, -give_up, 0], [give_up, 0, -give_up]])
    model.transition = np.kron(expm(kinds * dt), expm(lanes * dt))
    model.prior = np.kron([free, follow], [give_up, start, start])  # the chain's steady state


def _set_trend(model: Model, parameters: FilterParameters, dt: float, times: Array) -> None:
    model.trend_limit = parameters.trend_limit
    model.trend_speed = parameters.trend_speed
    # The jerk is a difference of two measurements, so noise makes it worth less.
    jerk_variance = 2 * model.measurement_variance[LON, ACCEL] / dt**2
    model.trend_trust = parameters.trend_limit**2 / (parameters.trend_limit**2 + jerk_variance)
    kinds = {VELOCITY: parameters.velocity_gains, DISTANCE: parameters.distance_gains}
    for kind, gains in kinds.items():
        response = trend_response(gains, parameters.trend_time, times)
        model.trend_response[kind, : len(times)] = response
