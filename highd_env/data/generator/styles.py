"""Who drives in synthetic traffic, and how densely.

``builtin`` follows the figures published for highD. It must never change, as users have results on
it. ``autobahn`` follows statistics of the first 150 s of DLR-HT's sample, and adds slower traffic.

The order of the random draws is part of each style.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from highd_env.data.generator.microsim import Driver
from highd_env.support.arrays import Array
from highd_env.support.records import Records

_LONG_AGO = -1e3  # s
_FURTHEST_OUT = 2.0  # m from the lane's centre to the side of a vehicle
_SPEED_SPREAD = 6.5  # m/s: the standard deviation of the speeds that cars desire
_LIMITED_SPEED_SPREAD = 5.5  # m/s: the same under a speed limit


class Regime(NamedTuple):
    """The road and the demand of one recording."""

    lanes: int
    flow: float  # vehicles per hour and lane
    car_speed: float  # m/s: the mean that drivers desire
    speed_limit: float = math.inf  # m/s
    stop_and_go: bool = False


class Style(NamedTuple):
    """A kind of traffic. The recordings take its regimes in turn, from id 1 on."""

    regimes: tuple[Regime, ...]
    drivers: Callable[[np.random.Generator, Regime, float], Records[Driver]]


def _builtin_drivers(rng: np.random.Generator, regime: Regime, duration: float) -> Records[Driver]:
    """Return the cars and trucks that arrive within ``duration`` seconds, by arrival time."""
    count = round(regime.flow * regime.lanes * duration / 3600)
    drivers = Driver.zeros(count)
    drivers["arrival"] = np.sort(rng.uniform(0, duration, count))
    lots = rng.random(count)
    truck_share = rng.uniform(0.14, 0.24)
    is_truck = lots < truck_share

    def by_class(cars: Array, trucks: Array) -> Array:
        return np.where(is_truck, trucks, cars)

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, count)

    # A driver's pace is in standard deviations above the mean speed.
    pace = np.clip(rng.standard_normal(count), -1.9, 2.4)
    spread = _SPEED_SPREAD if math.isinf(regime.speed_limit) else _LIMITED_SPEED_SPREAD
    drivers["truck"] = is_truck
    drivers["desired_speed"] = by_class(regime.car_speed + spread * pace, 25.0 + 1.8 * pace)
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
    drivers["mood"] = 0.02
    drivers["fidget"] = 0.1
    drivers["change_began"] = _LONG_AGO
    # Faster cars enter further left. The right lane is partly filled by trucks already.
    blurred_pace = pace + 0.5 * rng.standard_normal(count)
    share_slower = blurred_pace.argsort().argsort() / count
    car_lane = (0.5 + share_slower * (regime.lanes - 0.5)).astype(int)
    drivers["lane"] = by_class(car_lane, np.zeros(count, int))
    drivers["from_lane"] = drivers["lane"]
    return drivers


def _autobahn_drivers(rng: np.random.Generator, regime: Regime, duration: float) -> Records[Driver]:
    """Return the built-in drivers, made less alike and less steady. Some trucks become vans."""
    drivers = _builtin_drivers(rng, regime, duration)
    count = len(drivers)
    is_car = ~drivers["truck"]
    is_van = drivers["truck"] & (rng.random(count) < 0.45)
    is_truck = drivers["truck"] & ~is_van

    def by_class(cars: Array, vans: Array, trucks: Array | float) -> Array:
        return np.select([is_car, is_van, is_truck], [cars, vans, trucks])

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, count)

    def normal(mean: Array | float, spread: float) -> Array:
        return mean + spread * np.clip(rng.standard_normal(count), -2.5, 2.5)

    # Without a limit, a few drivers are much faster than the rest. Each keeps its rank and lane.
    pace = (drivers["desired_speed"] - regime.car_speed) / _SPEED_SPREAD
    car_speed = regime.car_speed + 5.8 * pace
    if math.isinf(regime.speed_limit):
        car_speed += np.maximum(pace, 0) ** 2
    van_speed = uniform(22, 0.95 * regime.car_speed)
    drivers["desired_speed"] = by_class(car_speed, van_speed, normal(24.5, 1.5))
    drivers["truck"] = is_truck

    is_short = rng.random(count) < 0.4
    truck_length = np.where(is_short, uniform(7.5, 11), uniform(14, 18.5))
    length = by_class(normal(4.45, 0.33), uniform(5.0, 7.4), truck_length)
    # DLR's sensors measure long trucks wider than the law allows, and agents meet them so.
    width = np.interp(length, [3.6, 4.5, 7.5, 14, 18.5], [1.7, 1.88, 2.4, 2.95, 3.12])
    drivers["length"] = length.round(2)
    drivers["width"] = normal(width, 0.08).round(2)

    drivers["headway"] = by_class(uniform(0.45, 1.6), uniform(0.8, 1.8), drivers["headway"])
    offset = normal(0, 0.23)
    wander = 0.2 * np.exp(normal(0, 0.5))
    room = _FURTHEST_OUT - drivers["width"] / 2
    share_that_fits = np.minimum(1, room / (np.abs(offset) + wander))
    drivers["offset"] = share_that_fits * offset
    drivers["wander"] = share_that_fits * wander
    drivers["change_time"] = uniform(7.5, 12.0)
    drivers["keep_right"] = by_class(uniform(0.15, 0.5), uniform(0.2, 0.5), drivers["keep_right"])
    drivers["mood"] = by_class(uniform(0.01, 0.06), uniform(0.01, 0.05), 0.01)
    drivers["fidget"] = by_class(uniform(0.1, 0.8), uniform(0.1, 0.6), uniform(0.1, 0.4))
    return drivers


_FREE_2 = Regime(lanes=2, flow=850, car_speed=37.0)
_FREE_3 = Regime(lanes=3, flow=800, car_speed=39.0)
_DENSE_2 = Regime(lanes=2, flow=1400, car_speed=36.0)
_DENSE_3 = Regime(lanes=3, flow=1650, car_speed=34.0, speed_limit=33.33)
_LIMITED_3 = Regime(lanes=3, flow=1050, car_speed=36.0, speed_limit=36.11)
_JAM_2 = Regime(lanes=2, flow=1600, car_speed=31.0, speed_limit=33.33, stop_and_go=True)
_JAM_3 = Regime(lanes=3, flow=1600, car_speed=31.0, speed_limit=33.33, stop_and_go=True)
_QUIET_2 = Regime(lanes=2, flow=480, car_speed=38.5)
_OPEN_2 = Regime(lanes=2, flow=620, car_speed=38.5)
_BUSY_2 = Regime(lanes=2, flow=850, car_speed=38.5)
_URBAN_5 = Regime(lanes=5, flow=1400, car_speed=26.0, speed_limit=29.06, stop_and_go=True)

_AUTOBAHN_REGIMES = (
    _OPEN_2,
    _BUSY_2,
    _OPEN_2,  # test
    _QUIET_2,
    _OPEN_2,  # validation
    _JAM_2,
    _FREE_3,
    _DENSE_3,  # test
    _DENSE_2,
    _OPEN_2,
    _URBAN_5,
    _LIMITED_3,
    _JAM_3,  # test
    _BUSY_2,
    _DENSE_3,  # validation
)
_BUILTIN_REGIMES = (
    _FREE_2,
    _DENSE_2,
    _FREE_2,  # test
    _LIMITED_3,
    _LIMITED_3,  # validation
    _JAM_2,
    _FREE_3,
    _DENSE_3,  # test
    _DENSE_3,
    _FREE_3,
    _JAM_3,
    _DENSE_3,
    _JAM_3,  # test
    _LIMITED_3,
    _JAM_2,  # validation
)
STYLES = {
    "autobahn": Style(_AUTOBAHN_REGIMES, _autobahn_drivers),
    "builtin": Style(_BUILTIN_REGIMES, _builtin_drivers),
}
