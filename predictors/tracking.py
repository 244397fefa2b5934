"""Matching the vehicles of one observation to those of the last, since they carry no ids."""

import numpy as np

from highd_env.config import SensorNoise
from highd_env.models.kinematics import Axis, coast
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from predictors.model import ACCEL, FILTER, LAT, LON, POSITION, SPEED
from predictors.modes import MODE_COUNT

_GATE = 16.0  # squared standard deviations; a worse match is no match
_LENGTH_SPREAD = 0.2  # m

Seen = tuple[Array, Array, float]  # the arguments of `follow`


class Tracker:
    """``filters`` has a ``FILTER`` record for each vehicle of the last call, in its order.
    ``previous`` has the index of each in the call before, or -1."""

    def __init__(self, dt: float, noise: SensorNoise) -> None:
        self._dt = dt
        position = 1.5 * noise.position + dt * noise.velocity + dt * dt
        # What a step may bring in lon, v_lon and lat.
        self._spreads = 0.7 + position, 1 + 2 * (dt + noise.velocity), 0.3 + position
        self.reset()

    def reset(self) -> None:
        self.filters, self._next_id = np.zeros(0, FILTER), 0

    def follow(self, states: Array, sizes: Array, travelled: float) -> Array:
        """Give each vehicle its filter, or a blank one, and enter what was measured.

        Args:
            states: (vehicles, 6).
            sizes: (vehicles, 2).
            travelled: How far the origin of ``lon`` has moved forward since the last call (m).
        """
        old, count, seen = self.filters, len(states), (states, sizes, travelled)
        costs, previous = np.empty((count, len(old))), np.empty(count, np.int64)
        if not _match(old, seen, self._dt, self._spreads, costs, previous):
            previous = _assign(costs)
        self.filters, self.previous = np.zeros(count, FILTER), previous
        _carry_over(old, previous, seen, self._next_id, self.filters)
        self._next_id += count
        return self.filters


@compiled
def _match(old: Array, seen: Seen, dt: float, spreads: Axis, costs: Array, previous: Array) -> bool:
    """Fill ``costs`` (vehicles, old), and ``previous`` with each vehicle's old index or -1.

    False if two matches compete, which leaves ``previous`` for ``_assign`` to find.
    """
    (states, sizes, travelled), (lon_spread, speed_spread, lat_spread) = seen, spreads
    is_clear = True
    for row in range(len(states)):
        previous[row] = -1
    for column in range(len(old)):
        was, taken = old[column].measured, False
        lon, speed, _ = coast(was[LON, POSITION], was[LON, SPEED], was[LON, ACCEL], 0.0, dt)
        lat = was[LAT, POSITION] + was[LAT, SPEED] * dt
        for row in range(len(states)):
            cost = ((states[row, POSITION] + travelled - lon) / lon_spread) ** 2
            cost += ((states[row, SPEED] - speed) / speed_spread) ** 2
            cost += ((states[row, 3 * LAT + POSITION] - lat) / lat_spread) ** 2
            cost += ((sizes[row, LON] - old[column].length) / _LENGTH_SPREAD) ** 2
            costs[row, column] = min(cost, _GATE)
            if cost < _GATE:
                is_clear &= not taken and previous[row] < 0
                previous[row], taken = column, True
    return is_clear


def _assign(costs: Array) -> Array:
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    rows, columns = linear_sum_assignment(costs)
    previous = np.full(len(costs), -1, np.int64)
    previous[rows] = np.where(costs[rows, columns] < _GATE, columns, -1)
    return previous


@compiled
def _carry_over(old: Array, previous: Array, seen: Seen, next_id: int, filters: Array) -> None:
    states, sizes, travelled = seen
    for index in range(len(filters)):
        own = filters[index]
        if previous[index] < 0:
            own.new, own.id = True, next_id + index
        else:
            filters[index] = old[previous[index]]
            own.accel_change = states[index, ACCEL] - own.measured[LON, ACCEL]
            for mode in range(MODE_COUNT):
                own.mean[mode, LON, POSITION] -= travelled
        own.length, own.width = sizes[index, LON], sizes[index, LAT]
        for entry in range(6):
            own.measured[entry // 3, entry % 3] = states[index, entry]
