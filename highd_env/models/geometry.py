"""Distances between boxes that are aligned with the road."""

import math

from highd_env.models.bodies import FIRST_OTHER, NOBODY, Body, Motion
from highd_env.models.kinematics import clip
from highd_env.support.jit import compiled
from highd_env.support.records import Records

_CLEARANCE = 1.0  # m that a follower keeps when it has had to brake
_LEAST_ROOM = 0.05  # m, so that the braking stays finite


@compiled
def gap_ahead(follower: Body, leader: Body) -> float:
    """Return the gap between the bumpers (m), negative unless ``leader`` is wholly ahead."""
    return leader.lon - follower.lon - (leader.length + follower.length) / 2


@compiled
def end_gap(one: Body, other: Body) -> float:
    """Return the gap between the bumpers (m), whichever is ahead. It is negative alongside."""
    return abs(other.lon - one.lon) - (other.length + one.length) / 2


@compiled
def side_gap(one: Body, other: Body) -> float:
    """Return the gap between the flanks (m). It is negative if their paths overlap."""
    return abs(one.lat - other.lat) - (one.width + other.width) / 2


@compiled
def follows(car: Body, leader: Body) -> bool:
    """Return whether a vehicle is wholly behind a leader, and in line with it."""
    return gap_ahead(car, leader) > 0 and side_gap(car, leader) < 0


@compiled
def towards(car: Motion, other: Motion, motion: float) -> float:
    """Return a sideways ``motion`` of ``car``, counted positive towards ``other``."""
    return motion * math.copysign(1.0, other.lat - car.lat)


@compiled
def drift_range(car: Motion, seconds: float, furthest: float) -> tuple[float, float]:
    """Return the lateral range that a vehicle's centre covers if it goes on drifting."""
    drift = clip(seconds * car.v_lat, -furthest, furthest)
    return car.lat + min(drift, 0.0), car.lat + max(drift, 0.0)


@compiled
def find_leader(follower: Body, cars: Records[Body], count: int, lat: float) -> tuple[int, float]:
    """Return the index of the nearest vehicle ahead, and the gap to it, or ``(NOBODY, inf)``.

    It looks along a line at ``lat``, among the first ``count`` of ``cars`` other than the ego.
    """
    leader = NOBODY
    least_gap = math.inf
    for index in range(FIRST_OTHER, count):
        car = cars[index]
        gap = gap_ahead(follower, car)
        in_path = abs(lat - car.lat) - (follower.width + car.width) / 2 < 0
        if (car.lon > follower.lon) & in_path & (gap < least_gap):
            leader = index
            least_gap = gap
    return leader, least_gap


@compiled
def needed_braking(follower: Motion, leader: Motion, gap: float) -> float:
    """Return the steady braking (m/s²) that stays clear of a leader that goes on as it does."""
    room = max(gap - _CLEARANCE, _LEAST_ROOM)
    closing = follower.v_lon - leader.v_lon
    braking = max(-leader.a_lon, 0.0)
    if closing > 0 and 2 * room * braking <= closing * max(leader.v_lon, 0.0):
        return braking + closing * closing / (2 * room)  # they meet while both still move
    if braking > 0:  # the leader stops first
        return follower.v_lon**2 / (2 * room + leader.v_lon**2 / braking)
    return 0.0
