"""Synthetic recordings: a style's drivers, simulated and filmed."""

import math

import numpy as np

from highd_env.data.generator.microsim import SECTION_END, SECTION_START, simulate
from highd_env.data.generator.styles import STYLES, Regime, Style
from highd_env.data.recording import FRAME_RATE, SYNTHETIC_LOCATION, Carriageway, Recording, Vehicle

GENERATOR_VERSION = 1  # raise it if the built-in traffic changes, so that caches are rebuilt
BUILTIN_SEED = 0
BUILTIN_DURATION = 90.0  # s
BUILTIN_IDS = range(1, len(STYLES["builtin"].regimes) + 1)
_WARM_UP = 120.0  # s


def generate_recording(
    recording_id: int,
    seed: int = BUILTIN_SEED,
    duration: float = BUILTIN_DURATION,
    style: str = "builtin",
) -> Recording:
    """Simulate both carriageways of a 420 m section for ``duration`` seconds."""
    rng, chosen = np.random.default_rng([seed, recording_id]), STYLES[style]
    regime = chosen.regimes[(recording_id - 1) % len(chosen.regimes)]
    upper = _carriageway(rng, chosen, regime, duration, first_id=1)
    lower = _carriageway(rng, chosen, regime, duration, first_id=len(upper.tracks) + 1)
    return Recording(recording_id, SYNTHETIC_LOCATION, regime.speed_limit, (upper, lower))


def _carriageway(
    rng: np.random.Generator, style: Style, regime: Regime, duration: float, first_id: int
) -> Carriageway:
    markings = np.cumsum([0, *rng.uniform(3.5, 4.0, regime.lanes).round(2)])
    drivers = style.drivers(rng, regime, _WARM_UP + duration)
    time = np.arange(round((_WARM_UP + duration) * FRAME_RATE)) / FRAME_RATE
    exit_speeds = np.full(len(time), math.inf)
    if regime.stop_and_go:
        wave = np.sin(2 * np.pi * (time / rng.uniform(45, 70) + rng.random()))
        exit_speeds = np.where(time < 40, math.inf, np.maximum(11 + 16 * wave, 0.0))

    most_in_view = regime.lanes * round((SECTION_END - SECTION_START) / 5)
    film = np.empty((math.ceil(duration * FRAME_RATE + 1) * most_in_view, 8))
    order = np.zeros(len(drivers) + 1, np.int64)
    film = film[
        : simulate(drivers, markings, exit_speeds, round(_WARM_UP * FRAME_RATE), order, film)
    ]
    film = film[np.argsort(film[:, 0], kind="stable")]

    vehicles: list[Vehicle] = []
    for rows in np.split(film, np.flatnonzero(np.diff(film[:, 0])) + 1):
        driver = drivers[int(rows[0, 0])]
        size = driver["length"], driver["width"]
        vehicle_id = first_id + len(vehicles)
        states = rows[:, 2:].round(3)
        vehicles.append(Vehicle(vehicle_id, int(rows[0, 1]), *size, driver["truck"], states))
    return Carriageway.from_vehicles(markings, vehicles)
