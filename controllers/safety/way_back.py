"""Never giving up a stop that works for a manoeuvre that is less sure.

The worst-case plan is often out of reach in an emergency, while braking would still do, because
few drivers do their worst. That braking is the way back from a swerve that fails, or from passing a
vehicle that cuts in. Like the worst-case plan, it is a bound on the first input.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules, believed_drift, blur_of
from controllers.safety.worst_case import (
    find_stop_limits,
    hardest_jerk,
    highest_safe_jerk,
    overshoot,
)
from highd_env.models.bodies import FIRST_OTHER, NOBODY, Body
from highd_env.models.geometry import find_leader, gap_ahead
from highd_env.models.kinematics import clip
from highd_env.models.steering import end_of_drift
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records

ROUNDING = 1e-3  # m/s³ by which an input may exceed the bound


@compiled_allocating
def way_back_jerk(rules: Rules, ego: Body, cars: Records[Body], wanted: float) -> float:
    """Return the highest first input after which the ego can still brake for those in its way.

    They are in the way of an ego that straightens up from here. So a swerve frees it from the bound
    only once it is certain to clear them. Where braking is in doubt, the bound is full braking.
    If a ``wanted`` input is within the bound, that is not searched for, and the result is infinite.
    """
    lat = end_of_drift(rules, ego)
    leaders = np.zeros(len(cars), np.bool_)
    braking = assumed.CALM_LEADER_BRAKING
    has_leader = False
    for index in range(FIRST_OTHER, len(cars)):
        car = cars[index]
        closing = max(ego.v_lon - car.v_lon, 0.0)
        can_stay_behind = closing**2 < 2 * rules.braking * gap_ahead(ego, car)
        if can_stay_behind and _may_be_in_way(rules, ego, lat, car, cars):
            leaders[index] = True
            has_leader = True
            if -car.a_lon > assumed.ALARMING_BRAKING:
                braking = rules.leader_braking
    if not has_leader:
        return math.inf
    stop_limits = find_stop_limits(rules, ego, cars, leaders, braking)
    jerk = max(wanted, hardest_jerk(rules, ego.a_lon, rules.dt))
    if jerk < math.inf and overshoot(rules, ego, stop_limits, jerk) <= 0:
        return math.inf
    highest, _ = highest_safe_jerk(rules, ego, stop_limits)
    return highest


@compiled
def _may_be_in_way(rules: Rules, ego: Body, lat: float, car: Body, cars: Records[Body]) -> bool:
    """Return whether a vehicle is in line with an ego at ``lat``, drifts there, or may have to."""
    offset = lat - car.lat
    apart = abs(offset) - (ego.width + car.width + assumed.UNPREDICTED_SIDE_MARGIN) / 2
    is_passed_fast = ego.v_lon - car.v_lon > assumed.PASSING_SPEED
    if is_passed_fast:  # there would be no time to correct a mistake
        apart -= rules.side_doubt * blur_of(rules, car)
    drift = math.copysign(assumed.SAFE_DRIFT_TIME, offset) * believed_drift(rules, car)
    if apart < clip(drift, 0.0, assumed.SAFE_DRIFT_REACH):
        return True
    if not rules.guesses_pull_outs:
        return False
    return is_passed_fast and apart < assumed.SAFE_DRIFT_REACH and _is_about_to_hit(car, cars)


@compiled
def _is_about_to_hit(car: Body, cars: Records[Body]) -> bool:
    """Return whether a driver must soon brake hard or leave its lane."""
    index, gap = find_leader(car, cars, len(cars), car.lat)
    if index == NOBODY:
        return False
    time = assumed.FORCING_TIME
    closing = car.v_lon - cars[index].v_lon
    # One who is braking has chosen to wait.
    closed = (closing + min(car.a_lon, 0.0) * time) * time
    return closing > assumed.PASSING_SPEED and closed > gap
