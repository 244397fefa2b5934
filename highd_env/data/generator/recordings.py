"""Synthetic recordings, with speeds and flows like those published for highD."""

import math
from typing import NamedTuple

import numpy as np

from highd_env.arrays import Array
from highd_env.data.generator.microsim import DRIVER, SECTION_END, SECTION_START, simulate
from highd_env.data.recording import (
    FRAME_RATE,
    SYNTHETIC_LOCATION,
    Carriageway,
    Recording,
    Vehicle,
)

GENERATOR_VERSION = 1  # raise it whenever the traffic changes, so that caches are rebuilt
BUILTIN_SEED = 0
BUILTIN_DURATION = 90.0  # s
_WARM_UP = 120.0  # s


class Regime(NamedTuple):
    """``flow`` is in vehicles per hour and lane; speeds are in m/s."""

    lanes: int
    flow: float
    car_speed: float  # the mean that drivers want
    speed_limit: float = math.inf
    stop_and_go: bool = False


_FREE_2, _FREE_3 = Regime(2, 850, 37.0), Regime(3, 800, 39.0)
_DENSE_2, _DENSE_3 = Regime(2, 1400, 36.0), Regime(3, 1650, 34.0, 33.33)
_LIMITED_3 = Regime(3, 1050, 36.0, 36.11)
_JAM_2, _JAM_3 = Regime(2, 1600, 31.0, 33.33, True), Regime(3, 1600, 31.0, 33.33, True)

# Recording n takes entry n - 1, cyclically. Ids 3, 8 and 13 give the test split each kind of flow.
REGIMES = (
    *(_FREE_2, _DENSE_2, _FREE_2, _LIMITED_3, _LIMITED_3),
    *(_JAM_2, _FREE_3, _DENSE_3, _DENSE_3, _FREE_3),
    *(_JAM_3, _DENSE_3, _JAM_3, _LIMITED_3, _JAM_2),
)
BUILTIN_IDS = range(1, len(REGIMES) + 1)


def generate_recording(
    recording_id: int, seed: int = BUILTIN_SEED, duration: float = BUILTIN_DURATION
) -> Recording:
    """Simulate both carriageways of a 420 m section for ``duration`` seconds."""
    rng = np.random.default_rng([seed, recording_id])
    regime = REGIMES[(recording_id - 1) % len(REGIMES)]
    upper = _carriageway(rng, regime, duration, first_id=1)
    lower = _carriageway(rng, regime, duration, first_id=len(upper.tracks) + 1)
    return Recording(recording_id, SYNTHETIC_LOCATION, regime.speed_limit, (upper, lower))


def _carriageway(
    rng: np.random.Generator, regime: Regime, duration: float, first_id: int
) -> Carriageway:
    markings = np.cumsum([0, *rng.uniform(3.5, 4.0, regime.lanes).round(2)])
    drivers = _drivers(rng, regime, _WARM_UP + duration)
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


def _drivers(rng: np.random.Generator, regime: Regime, duration: float) -> Array:
    count = round(regime.flow * regime.lanes * duration / 3600)
    drivers = np.zeros(count, DRIVER)
    drivers["arrival"] = np.sort(rng.uniform(0, duration, count))
    truck = rng.random(count) < rng.uniform(0.14, 0.24)

    def by_class(cars: Array, trucks: Array) -> Array:
        return np.where(truck, trucks, cars)

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, count)

    pace = np.clip(rng.standard_normal(count), -1.9, 2.4)
    spread = 6.5 if math.isinf(regime.speed_limit) else 5.5
    drivers["truck"] = truck
    drivers["desired"] = by_class(regime.car_speed + spread * pace, 25.0 + 1.8 * pace)
    drivers["length"] = by_class(uniform(3.8, 5.4), uniform(8, 18.5)).round(2)
    drivers["width"] = by_class(uniform(1.7, 2.1), uniform(2.4, 2.55)).round(2)
    drivers["headway"] = by_class(uniform(0.6, 1.6), uniform(1.2, 2.0))
    drivers["vigour"] = by_class(uniform(1.0, 1.8), uniform(0.6, 1.0))
    drivers["offset"] = by_class(uniform(-0.4, 0.4), uniform(-0.2, 0.2))
    drivers["wander"] = uniform(0.05, 0.25)
    drivers["rhythm"] = uniform(0.5, 1.3)
    drivers["phase"] = uniform(0, 2 * np.pi)
    drivers["change_time"] = uniform(6.0, 9.5)
    drivers["keep_right"] = by_class(uniform(0.0, 0.35), uniform(0.25, 0.5))
    drivers["change_began"] = -1e3
    # Faster cars enter further left. The right lane is partly filled by trucks already.
    rank = (pace + 0.5 * rng.standard_normal(count)).argsort().argsort() / count
    car_lane = (0.5 + rank * (regime.lanes - 0.5)).astype(int)
    drivers["lane"] = drivers["from_lane"] = by_class(car_lane, np.zeros(count, int))
    return drivers
