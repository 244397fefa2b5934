"""Distances between boxes that are aligned with the road."""

import math

from highd_env.arrays import Array, Record
from highd_env.jit import compiled


@compiled
def gap_ahead(follower: Record, leader: Record) -> float:
    """Bumper to bumper (m); negative unless ``leader`` is wholly ahead."""
    return leader.lon - follower.lon - (leader.length + follower.length) / 2


@compiled
def side_gap(one: Record, other: Record) -> float:
    """Flank to flank (m); negative if the two are in each other's path."""
    return abs(one.lat - other.lat) - (one.width + other.width) / 2


@compiled
def leader_in_path(cars: Array, count: int) -> tuple[int, float]:
    """The nearest vehicle in the ego's path and the gap to it, or (0, inf)."""
    ego, leader, gap = cars[0], 0, math.inf
    for index in range(1, count):
        car = cars[index]
        if (car.lon > ego.lon) & (side_gap(ego, car) < 0) & (gap_ahead(ego, car) < gap):
            leader, gap = index, gap_ahead(ego, car)
    return leader, gap
