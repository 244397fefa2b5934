"""Who relates to whom: each vehicle's lanes and leaders, and the order of priority."""

import math

from highd_env.models.bodies import NOBODY
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.modes import DISTANCE, LANE_COUNT, MODE_COUNT, OWN, kind_of, lane_of, mode_of
from predictors.records import LAT, LON, MEASURED, POSITION, REFERENCE, SPEED, Filter, Model

_LANE_SHIFTS = (0, 1, -1)  # from a vehicle's lane on the road to its own, left and right one
_VERGE = 1.75  # m from the road's edge to the centre of a vehicle that drives beside it
_NEW_LANE_SHIFT = 1.0  # m: if its lane's centre jumps further, a vehicle has crossed a marking
_MOST_OFFSET = 1.2  # m from its lane's centre that a driver wants to hold

# Beyond this gap, plus this time at its speed, a vehicle has no leader.
_FOLLOWING_GAP = 30.0  # m
_FOLLOWING_TIME = 3.0  # s

_PRIORITY_TIME = 2.0  # s after which the vehicle that is further on has priority
_TIE_BREAK = 1e-6  # of its `lon` is added to a vehicle's priority, so ties go to the one in front


@compiled
def locate(own: Filter, markings: Array) -> None:
    """Find a vehicle's lanes among rising ``markings``, and rename its modes if it has crossed."""
    own.lane = -1
    for marking in markings:
        if own.measured[LAT, POSITION] >= marking:
            own.lane += 1

    centre_before = own.centres[OWN]
    for lane in range(LANE_COUNT):
        on_road = own.lane + _LANE_SHIFTS[lane]
        own.centres[lane] = math.nan
        if 0 <= on_road < len(markings) - 1:
            own.centres[lane] = (markings[on_road] + markings[on_road + 1]) / 2
    if math.isnan(own.centres[OWN]):
        own.centres[OWN] = markings[0] - _VERGE if own.lane < 0 else markings[-1] + _VERGE

    if not own.is_new and abs(own.centres[OWN] - centre_before) > _NEW_LANE_SHIFT:
        _rename_modes(own)
    for mode in range(MODE_COUNT):
        offset = own.estimate[mode, LAT, REFERENCE]
        own.estimate[mode, LAT, REFERENCE] = min(max(offset, -_MOST_OFFSET), _MOST_OFFSET)


@compiled
def _rename_modes(own: Filter) -> None:
    """Turn a lane change that has crossed the marking into lane keeping in the new lane."""
    for mode in range(MODE_COUNT):
        own.estimate[mode, LAT, REFERENCE] = 0.0
        if lane_of(mode) != OWN:
            own.probability[mode_of(kind_of(mode), OWN)] += own.probability[mode]
            own.probability[mode] = 0.0


@compiled
def find_leaders(model: Model, filters: Records[Filter], own: Filter) -> None:
    """Find the vehicle ahead in each of three lanes. A new leader restarts the time gap."""
    lon = own.measured[LON, POSITION]
    for lane in range(LANE_COUNT):
        nearest = NOBODY
        least_gap = _FOLLOWING_GAP + _FOLLOWING_TIME * own.measured[LON, SPEED]
        for index in range(len(filters)):
            other = filters[index]
            if other.lane == own.lane + _LANE_SHIFTS[lane]:
                gap = other.measured[LON, POSITION] - lon - (other.length + own.length) / 2
                if other.measured[LON, POSITION] > lon and gap < least_gap:
                    nearest = index
                    least_gap = gap
        own.leaders[lane] = nearest
        if nearest == NOBODY:
            own.leader_ids[lane] = NOBODY
            continue

        leader = filters[nearest]
        if own.is_new or leader.id != own.leader_ids[lane]:
            leader_speed = max(leader.measured[LON, SPEED], 0.0)
            time_gap = least_gap / (leader_speed + model.creep_speed)
            restart_reference(own, mode_of(DISTANCE, lane), LON, time_gap, model.time_gap_variance)
        own.leader_ids[lane] = leader.id


@compiled
def restart_reference(own: Filter, mode: int, axis: int, value: float, variance: float) -> None:
    """Give a mode's reference a new estimate, which is independent of the other states."""
    own.estimate[mode, axis, REFERENCE] = value
    own.covariance[mode, axis, REFERENCE, REFERENCE] = variance
    for entry in range(MEASURED):
        own.covariance[mode, axis, REFERENCE, entry] = 0.0
        own.covariance[mode, axis, entry, REFERENCE] = 0.0


@compiled
def is_possible(own: Filter, mode: int) -> bool:
    """Return whether a mode's lane exists, and has a leader if the mode keeps a distance."""
    lane = lane_of(mode)
    if kind_of(mode) == DISTANCE and own.leaders[lane] == NOBODY:
        return False
    return not math.isnan(own.centres[lane])


@compiled
def rank(filters: Records[Filter], order: Array) -> None:
    """Fill ``order`` by priority: ahead in the same lane, or else further on after a while."""
    for index in range(len(filters)):
        own = filters[index]
        lon = own.measured[LON, POSITION]
        # A vehicle gets no further than any that is ahead in its lane.
        reach = math.inf
        for other in filters:
            its_lon = other.measured[LON, POSITION]
            if other.lane == own.lane and its_lon >= lon:
                reach = min(reach, its_lon + _PRIORITY_TIME * other.measured[LON, SPEED])
        own.priority = reach + _TIE_BREAK * lon

        # Insert it among those before it, which are sorted.
        place = index
        while place > 0 and filters[int(order[place - 1])].priority < own.priority:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
