"""Who relates to whom: each vehicle's lanes and leaders, and the order of priority."""

import math

from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled
from predictors.model import LAT, LON, POSITION, REFERENCE, SPEED
from predictors.modes import DISTANCE, MODE_COUNT, OWN, kind_of, lane_of, mode_of

_SIDES = (0, 1, -1)  # own, left, right
_VERGE = 1.75  # m from the road's edge to the centre of a vehicle that drives beside it
_FOLLOWING_RANGE = 30.0, 3.0  # m + s: beyond this gap a vehicle has no leader
_PRIORITY_HORIZON = 2.0  # s
_MAX_OFFSET = 1.2  # m


@compiled
def locate(own: Record, markings: Array) -> None:
    """Find a vehicle's lanes among rising ``markings``, and rename its modes if it has crossed."""
    lanes, lat = len(markings) - 1, own.measured[LAT, POSITION]
    own.lane = -1
    for marking in markings:
        own.lane += lat >= marking
    before = own.centres[OWN]
    for choice in range(3):
        lane = own.lane + _SIDES[choice]
        own.centres[choice] = math.nan
        if 0 <= lane < lanes:
            own.centres[choice] = (markings[lane] + markings[lane + 1]) / 2
    if math.isnan(own.centres[OWN]):
        own.centres[OWN] = markings[0] - _VERGE if own.lane < 0 else markings[lanes] + _VERGE
    if not own.new and abs(own.centres[OWN] - before) > 1:
        _rename_modes(own)
    for mode in range(MODE_COUNT):
        offset = own.mean[mode, LAT, REFERENCE]
        own.mean[mode, LAT, REFERENCE] = min(max(offset, -_MAX_OFFSET), _MAX_OFFSET)


@compiled
def _rename_modes(own: Record) -> None:
    """A change that has crossed the marking is lane keeping in the new lane."""
    for mode in range(MODE_COUNT):
        own.mean[mode, LAT, REFERENCE] = 0.0
        if lane_of(mode) != OWN:
            own.probability[mode_of(kind_of(mode), OWN)] += own.probability[mode]
            own.probability[mode] = 0.0


@compiled
def find_leaders(model: Record, filters: Array, index: int) -> None:
    """Find the vehicle ahead in each of three lanes. A new leader restarts the time gap."""
    own = filters[index]
    lon, speed = own.measured[LON, POSITION], own.measured[LON, SPEED]
    for choice in range(3):
        nearest, leader = _FOLLOWING_RANGE[0] + _FOLLOWING_RANGE[1] * speed, -1
        for at in range(len(filters)):
            other = filters[at]
            if other.lane == own.lane + _SIDES[choice]:
                gap = other.measured[LON, POSITION] - lon - (other.length + own.length) / 2
                if other.measured[LON, POSITION] > lon and gap < nearest:
                    nearest, leader = gap, at
        own.leaders[choice] = leader
        leader_id = filters[leader].id if leader >= 0 else -1
        if leader >= 0 and (own.new or leader_id != own.leader_ids[choice]):
            leader_speed = max(filters[leader].measured[LON, SPEED], 0.0)
            time_gap = nearest / (leader_speed + model.creep_speed)
            following = mode_of(DISTANCE, choice)
            restart_reference(own, following, LON, time_gap, model.reference_variance[1])
        own.leader_ids[choice] = leader_id


@compiled
def restart_reference(own: Record, mode: int, axis: int, value: float, variance: float) -> None:
    own.mean[mode, axis, REFERENCE] = value
    for other in range(3):
        own.covariance[mode, axis, 3, other] = own.covariance[mode, axis, other, 3] = 0.0
    own.covariance[mode, axis, 3, 3] = variance


@compiled
def is_possible(own: Record, mode: int) -> bool:
    lane = lane_of(mode)
    has_leader = kind_of(mode) != DISTANCE or own.leaders[lane] >= 0
    return has_leader and not math.isnan(own.centres[lane])


@compiled
def rank(filters: Array, order: Array) -> None:
    """Fill ``order`` by priority: ahead in the same lane, or else further on after a while."""
    for index in range(len(filters)):
        own, priority = filters[index], math.inf
        for other in filters:
            lon, speed = other.measured[LON, POSITION], other.measured[LON, SPEED]
            if other.lane == own.lane and lon >= own.measured[LON, POSITION]:
                priority = min(priority, lon + _PRIORITY_HORIZON * speed)
        own.priority = priority + 1e-6 * own.measured[LON, POSITION]  # ties go to the one in front
        place = index
        while place > 0 and filters[order[place - 1]].priority < own.priority:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
