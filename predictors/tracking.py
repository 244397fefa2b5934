"""Matching the vehicles of one observation to those of the last, since they carry no ids."""

import numpy as np

from highd_env.config import SensorNoise
from highd_env.models.bodies import NOBODY
from highd_env.models.kinematics import coast
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.modes import MODE_COUNT
from predictors.records import ACCEL, AXES, LAT, LON, MEASURED, POSITION, SPEED, Filter

_GATE = 16.0  # squared standard deviations; a worse match is no match

# By how much a vehicle may differ from where it was expected, before time and noise add to it.
_LON_SPREAD = 0.7  # m
_LAT_SPREAD = 0.3  # m
_SPEED_SPREAD = 1.0  # m/s
_LENGTH_SPREAD = 0.2  # m
_UNFORESEEN_ACCEL = 2.0  # m/s² that may act over a step

# A match compares two measurements, so it allows for more noise than one of them has.
_POSITION_NOISE_FACTOR = 1.5
_SPEED_NOISE_FACTOR = 2.0


class Tracker:
    """Follows vehicles from one call to the next.

    Attributes:
        filters: (vehicles,) those of the last call, in its order.
        previous: (vehicles,) the index that each had in the call before, or ``NOBODY``.
    """

    def __init__(self, dt: float, noise: SensorNoise) -> None:
        self._dt = dt
        position_noise = _POSITION_NOISE_FACTOR * noise.position + dt * noise.velocity
        position_error = position_noise + _UNFORESEEN_ACCEL * dt * dt / 2
        speed_error = _SPEED_NOISE_FACTOR * noise.velocity + _UNFORESEEN_ACCEL * dt
        self._spreads = (
            _LON_SPREAD + position_error,
            _SPEED_SPREAD + speed_error,
            _LAT_SPREAD + position_error,
        )
        self.reset()

    def reset(self) -> None:
        """Forget all vehicles."""
        self.filters = Filter.zeros(0)
        self._next_id = 0

    def follow(self, states: Array, sizes: Array, travelled: float) -> Records[Filter]:
        """Give each vehicle its filter, or a blank one, enter what was measured, and return them.

        Args:
            states: (vehicles, 6).
            sizes: (vehicles, 2).
            travelled: How far the origin of ``lon`` has moved forward since the last call (m).
        """
        old = self.filters
        count = len(states)
        costs = np.empty((count, len(old)))
        previous = np.empty(count, np.int64)
        is_clear = _match(old, states, sizes, travelled, self._dt, self._spreads, costs, previous)
        if not is_clear:
            previous = _assign(costs)
        self.previous = previous
        self.filters = Filter.zeros(count)
        _carry_over(old, previous, states, sizes, travelled, self._next_id, self.filters)
        self._next_id += count
        return self.filters


@compiled
def _match(
    old: Records[Filter],
    states: Array,
    sizes: Array,
    travelled: float,
    dt: float,
    spreads: tuple[float, float, float],
    costs: Array,
    previous: Array,
) -> bool:
    """Fill in ``costs`` (vehicles, old), and ``previous`` with each vehicle's old index.

    Returns False if two matches compete, which leaves ``previous`` for ``_assign`` to find.
    """
    lon_spread, speed_spread, lat_spread = spreads
    is_clear = True
    for row in range(len(states)):
        previous[row] = NOBODY
    for column in range(len(old)):
        was = old[column].measured
        lon, speed, _ = coast(was[LON, POSITION], was[LON, SPEED], was[LON, ACCEL], 0.0, dt)
        lat = was[LAT, POSITION] + was[LAT, SPEED] * dt
        is_taken = False
        for row in range(len(states)):
            cost = ((states[row, POSITION] + travelled - lon) / lon_spread) ** 2
            cost += ((states[row, SPEED] - speed) / speed_spread) ** 2
            cost += ((states[row, MEASURED * LAT + POSITION] - lat) / lat_spread) ** 2
            cost += ((sizes[row, LON] - old[column].length) / _LENGTH_SPREAD) ** 2
            costs[row, column] = min(cost, _GATE)
            if cost < _GATE:
                if is_taken or previous[row] != NOBODY:
                    is_clear = False
                previous[row] = column
                is_taken = True
    return is_clear


def _assign(costs: Array) -> Array:
    """Return (vehicles,) each one's old index or ``NOBODY``, at the least sum of ``costs``."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    rows, columns = linear_sum_assignment(costs)
    previous = np.full(len(costs), NOBODY, np.int64)
    previous[rows] = np.where(costs[rows, columns] < _GATE, columns, NOBODY)
    return previous


@compiled
def _carry_over(
    old: Records[Filter],
    previous: Array,
    states: Array,
    sizes: Array,
    travelled: float,
    next_id: int,
    filters: Records[Filter],
) -> None:
    """Fill the blank ``filters`` with the old ones that go on, and with the new measurements."""
    for index in range(len(filters)):
        own = filters[index]
        if previous[index] == NOBODY:
            own.is_new = True
            own.id = next_id + index
        else:
            filters[index] = old[previous[index]]
            own.accel_change = states[index, ACCEL] - own.measured[LON, ACCEL]
            for mode in range(MODE_COUNT):
                own.estimate[mode, LON, POSITION] -= travelled
        own.length = sizes[index, LON]
        own.width = sizes[index, LAT]
        for axis in range(AXES):
            for entry in range(MEASURED):
                own.measured[axis, entry] = states[index, MEASURED * axis + entry]
