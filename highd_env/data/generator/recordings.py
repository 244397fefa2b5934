"""Synthetic recordings: a style's drivers, simulated and filmed."""

import math

import numpy as np

from highd_env.data.generator.microsim import Driver, Sighting, simulate
from highd_env.data.generator.styles import STYLES, Regime, Style
from highd_env.data.recording import (
    FRAME_RATE,
    SYNTHETIC_LOCATION,
    Carriageway,
    Recording,
    Vehicle,
    states_of,
)
from highd_env.support.arrays import Array
from highd_env.support.records import Records

GENERATOR_VERSION = 1  # raise it if the built-in traffic changes, so that caches are rebuilt
BUILTIN_SEED = 0
BUILTIN_DURATION = 90.0  # s
BUILTIN_IDS = range(1, len(STYLES["builtin"].regimes) + 1)
USUAL_LENGTH = 420.0  # m, as in highD
_WARM_UP = 120.0  # s, on a road of that length
_SLOW_SPEED = 20.0  # m/s, at which a truck gets along a free road
_LANE_WIDTHS = (3.5, 4.0)  # m, from and to
_LEAST_SPACING = 5.0  # m of lane for each vehicle, which sizes the film
_DECIMALS = 3  # as in the files, so that writing a recording does not change it

# In stop-and-go, the speed allowed past the section is a wave that reaches a standstill.
_JAM_BEGINS = 40.0  # s into the warm-up
_JAM_PERIODS = (45, 70)  # s, from and to
_JAM_MEAN = 11.0  # m/s
_JAM_AMPLITUDE = 16.0  # m/s


def generate_recording(
    recording_id: int,
    seed: int = BUILTIN_SEED,
    duration: float = BUILTIN_DURATION,
    style: str = "builtin",
    length: float = USUAL_LENGTH,
) -> Recording:
    """Simulate both carriageways of a section of ``length`` metres for ``duration`` seconds."""
    rng = np.random.default_rng([seed, recording_id])
    chosen = STYLES[style]
    regime = chosen.regimes[(recording_id - 1) % len(chosen.regimes)]
    upper = _carriageway(rng, chosen, regime, duration, length, first_id=1)
    lower = _carriageway(rng, chosen, regime, duration, length, first_id=len(upper.tracks) + 1)
    return Recording(recording_id, SYNTHETIC_LOCATION, regime.speed_limit, (upper, lower))


def time_beyond_usual(length: float) -> float:
    """Return the whole seconds by which a slow vehicle takes longer than on the usual length."""
    return float(math.ceil(max(length - USUAL_LENGTH, 0) / _SLOW_SPEED))


def _carriageway(
    rng: np.random.Generator,
    style: Style,
    regime: Regime,
    duration: float,
    length: float,
    first_id: int,
) -> Carriageway:
    lane_widths = rng.uniform(*_LANE_WIDTHS, regime.lanes).round(2)
    markings = np.cumsum([0, *lane_widths])
    warm_up = _WARM_UP + time_beyond_usual(length)  # so that the whole road has filled
    drivers = style.drivers(rng, regime, warm_up + duration)
    exit_speeds = _exit_speeds(rng, regime, warm_up + duration)

    most_in_view = min(regime.lanes * round(length / _LEAST_SPACING), len(drivers))
    film = Sighting.zeros(math.ceil(duration * FRAME_RATE + 1) * most_in_view)
    order = np.zeros(len(drivers) + 1, np.int64)
    first_frame = round(warm_up * FRAME_RATE)
    sightings = simulate(drivers, markings, float(length), exit_speeds, first_frame, order, film)
    return Carriageway.from_vehicles(markings, _vehicles_in(film[:sightings], drivers, first_id))


def _exit_speeds(rng: np.random.Generator, regime: Regime, duration: float) -> Array:
    """Return (frames,) the speed that is allowed past the section (m/s)."""
    time = np.arange(round(duration * FRAME_RATE)) / FRAME_RATE
    if not regime.stop_and_go:
        return np.full(len(time), math.inf)
    period = rng.uniform(*_JAM_PERIODS)
    wave = np.sin(2 * np.pi * (time / period + rng.random()))
    speeds = np.maximum(_JAM_MEAN + _JAM_AMPLITUDE * wave, 0.0)
    return np.where(time < _JAM_BEGINS, math.inf, speeds)


def _vehicles_in(film: Records[Sighting], drivers: Records[Driver], first_id: int) -> list[Vehicle]:
    """Return a track for each driver that was filmed."""
    film = film[np.argsort(film["driver"], kind="stable")]
    _, starts, counts = np.unique(film["driver"], return_index=True, return_counts=True)
    vehicles = []
    for number, (start, count) in enumerate(zip(starts, counts, strict=True), first_id):
        own = film[start : start + count]
        driver = drivers[int(own[0].driver)]
        states = states_of(own).round(_DECIMALS)
        first_frame = int(own[0].frame)
        vehicles.append(
            Vehicle(number, first_frame, driver.length, driver.width, driver.truck, states)
        )
    return vehicles
