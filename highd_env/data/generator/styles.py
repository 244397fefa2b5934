"""Who drives in synthetic traffic, and how densely.

``builtin`` follows the figures published for highD. It must never change, as users have results on
it. ``autobahn`` follows statistics of the first 150 s of DLR-HT's sample, and adds slower traffic.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from highd_env.data.generator.microsim import DRIVER
from highd_env.support.arrays import Array


class Regime(NamedTuple):
    """``flow`` is in vehicles per hour and lane; speeds are in m/s."""

    lanes: int
    flow: float
    car_speed: float  # the mean that drivers want
    speed_limit: float = math.inf
    stop_and_go: bool = False


class Style(NamedTuple):
    """Recording n takes regime n - 1, cyclically. Ids 3, 8 and 13 are the test split."""

    regimes: tuple[Regime, ...]
    drivers: Callable[[np.random.Generator, Regime, float], Array]


def _builtin_drivers(rng: np.random.Generator, regime: Regime, duration: float) -> Array:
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
    drivers["mood"], drivers["fidget"] = 0.02, 0.1
    drivers["change_began"] = -1e3
    # Faster cars enter further left. The right lane is partly filled by trucks already.
    rank = (pace + 0.5 * rng.standard_normal(count)).argsort().argsort() / count
    car_lane = (0.5 + rank * (regime.lanes - 0.5)).astype(int)
    drivers["lane"] = drivers["from_lane"] = by_class(car_lane, np.zeros(count, int))
    return drivers


def _autobahn_drivers(rng: np.random.Generator, regime: Regime, duration: float) -> Array:
    """The built-in drivers, made less alike and less steady."""
    drivers = _builtin_drivers(rng, regime, duration)
    count, trucks = len(drivers), drivers["truck"] == 1
    vans = trucks & (rng.random(count) < 0.45)
    trucks &= ~vans
    cars = ~trucks & ~vans

    def by_class(*values: Array | float) -> Array:
        return np.select([cars, vans, trucks], values)

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, count)

    def normal(mean: Array | float, spread: float) -> Array:
        return mean + spread * np.clip(rng.standard_normal(count), -2.5, 2.5)

    # Without a limit, a few drivers are much faster than the rest. Each keeps its rank and lane.
    haste = (drivers["desired"] - regime.car_speed) / 6.5
    wish = regime.car_speed + 5.8 * haste + math.isinf(regime.speed_limit) * haste.clip(0) ** 2
    drivers["desired"] = by_class(wish, uniform(22, 0.95 * regime.car_speed), normal(24.5, 1.5))
    drivers["truck"] = trucks
    lorry = np.where(rng.random(count) < 0.4, uniform(7.5, 11), uniform(14, 18.5))
    length = by_class(normal(4.45, 0.33), uniform(5.0, 7.4), lorry)
    # DLR's sensors measure long trucks wider than the law allows, and agents meet them so.
    width = np.interp(length, [3.6, 4.5, 7.5, 14, 18.5], [1.7, 1.88, 2.4, 2.95, 3.12])
    drivers["length"], drivers["width"] = length.round(2), normal(width, 0.08).round(2)
    drivers["headway"] = by_class(uniform(0.45, 1.6), uniform(0.8, 1.8), drivers["headway"])
    offset, wander = normal(0, 0.23), 0.2 * np.exp(normal(0, 0.5))
    room = np.minimum(1, (2.0 - drivers["width"] / 2) / (np.abs(offset) + wander))
    drivers["offset"], drivers["wander"] = room * offset, room * wander
    drivers["change_time"] = uniform(7.5, 12.0)
    drivers["keep_right"] = by_class(uniform(0.15, 0.5), uniform(0.2, 0.5), drivers["keep_right"])
    drivers["mood"] = by_class(uniform(0.01, 0.06), uniform(0.01, 0.05), 0.01)
    drivers["fidget"] = by_class(uniform(0.1, 0.8), uniform(0.1, 0.6), uniform(0.1, 0.4))
    return drivers


_FREE_2, _FREE_3 = Regime(2, 850, 37.0), Regime(3, 800, 39.0)
_DENSE_2, _DENSE_3 = Regime(2, 1400, 36.0), Regime(3, 1650, 34.0, 33.33)
_LIMITED_3 = Regime(3, 1050, 36.0, 36.11)
_JAM_2, _JAM_3 = Regime(2, 1600, 31.0, 33.33, True), Regime(3, 1600, 31.0, 33.33, True)
_QUIET_2, _OPEN_2, _BUSY_2 = Regime(2, 480, 38.5), Regime(2, 620, 38.5), Regime(2, 850, 38.5)
_URBAN_5 = Regime(5, 1400, 26.0, 29.06, True)

STYLES = {
    "autobahn": Style(
        (
            *(_OPEN_2, _BUSY_2, _OPEN_2, _QUIET_2, _OPEN_2),
            *(_JAM_2, _FREE_3, _DENSE_3, _DENSE_2, _OPEN_2),
            *(_URBAN_5, _LIMITED_3, _JAM_3, _BUSY_2, _DENSE_3),
        ),
        _autobahn_drivers,
    ),
    "builtin": Style(
        (
            *(_FREE_2, _DENSE_2, _FREE_2, _LIMITED_3, _LIMITED_3),
            *(_JAM_2, _FREE_3, _DENSE_3, _DENSE_3, _FREE_3),
            *(_JAM_3, _DENSE_3, _JAM_3, _LIMITED_3, _JAM_2),
        ),
        _builtin_drivers,
    ),
}
