"""Matching the vehicles of one observation to those of the last, since they carry no ids."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from highd_env.arrays import Array
from highd_env.config import SensorNoise
from highd_env.jit import compiled
from highd_env.kinematics import coast

_GATE = 16.0  # squared standard deviations; a worse match is no match


class Tracker:
    def __init__(self, dt: float, noise: SensorNoise) -> None:
        self._dt = dt
        # What a step may bring in lon, v_lon, lat and the vehicle's size.
        position = 1.5 * noise.position + dt * noise.velocity + dt * dt
        self._spreads = np.array(
            [0.7 + position, 1 + 2 * (dt + noise.velocity), 0.3 + position, 0.2]
        )
        self.reset()

    def reset(self) -> None:
        self._states, self._sizes = np.zeros((0, 6)), np.zeros((0, 2))

    def associate(self, states: Array, sizes: Array, travelled: float) -> Array:
        """Each vehicle's index in the last call, or -1 if it is new.

        Args:
            states: (vehicles, 6).
            sizes: (vehicles, 2).
            travelled: How far the origin of ``lon`` has moved forward since the last call (m).
        """
        costs = np.empty((len(states), len(self._states)))
        _fill(costs, states, sizes, self._states, self._sizes, self._spreads, self._dt, travelled)
        rows, columns = linear_sum_assignment(costs)
        previous = np.full(len(states), -1)
        previous[rows] = np.where(costs[rows, columns] < _GATE, columns, -1)
        self._states, self._sizes = states.copy(), sizes.copy()
        return previous


@compiled
def _fill(
    costs: Array,
    states: Array,
    sizes: Array,
    old_states: Array,
    old_sizes: Array,
    spreads: Array,
    dt: float,
    travelled: float,
) -> None:
    for column in range(len(old_states)):
        old = old_states[column]
        lon, speed, _ = coast(old[0] - travelled, old[1], old[2], 0.0, dt)
        lat = old[3] + old[4] * dt
        for row in range(len(states)):
            cost = ((states[row, 0] - lon) / spreads[0]) ** 2
            cost += ((states[row, 1] - speed) / spreads[1]) ** 2
            cost += ((states[row, 3] - lat) / spreads[2]) ** 2
            cost += ((sizes[row, 0] - old_sizes[column, 0]) / spreads[3]) ** 2
            costs[row, column] = min(cost, _GATE)
