"""Where the others may physically be in the next seconds, and the risk of a path among them.

A forecast carries on what a vehicle is doing right now, which no filter's smoothing delays.
A ``path`` is (STEPS + 1,) bodies: the ego as it is now, and then after each ``STEP``.
"""

import math
from typing import Annotated

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.records import Rules, believed_drift, blur_of, without_noise
from highd_env.data.recording import OFF_ROAD_MARGIN
from highd_env.models.bodies import FIRST_OTHER, Body
from highd_env.models.geometry import gap_ahead, side_gap, towards
from highd_env.models.kinematics import braking_distance
from highd_env.models.lanes import lane_between
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Floats, Record, Records

STEP = 0.2  # s
STEPS = 24

# The prices of risk. A path that keeps every margin has none.
CRASH = 1000.0  # the least risk of a certain contact
_OFF_ROAD_RISK = 2.0  # crashes, and one more for each metre over the edge
_IMPACT_RISK = 2.0  # for each (m/s)² of the speed of a contact
_DEPTH_RISK = 500.0  # for each metre of overlap, since a graze may yet be missed
_SHORTFALL_RISK = 150.0  # of having no margin at all
_FORCED_BRAKING_RISK = 4.0  # for each m/s that a follower must shed
_OVERHANG_RISK = 60.0  # for each metre over the road's edge

_MOST_DEPTH = 2.0  # m of overlap beyond which a contact is no worse
_MOST_OVERHANG = OFF_ROAD_MARGIN - 0.1  # m over the edge, beyond which the ego has left the road
_LEAST_MARGIN = 0.05  # the share of its margin that a path is held to, even if it starts with less
_IMPACT_TIME = 0.5  # s for which a contact after the horizon is taken to deepen
_STOPPING_GAP = 1.0  # m that braking after the horizon must leave

# A vehicle's forecasts: the main one, and those in which it lets go of the brake, steers on,
# or straightens up.
_VARIANT_COUNT = 4
_MAIN, _LETS_GO, _STEERS_ON, _STRAIGHTENS = range(_VARIANT_COUNT)
_MAIN_WEIGHT = 1.0


class Forecast(Record):
    """One possible future of another vehicle: now, and after each ``STEP``."""

    lon: Annotated[Floats, STEPS + 1]  # m
    v_lon: Annotated[Floats, STEPS + 1]  # m/s
    lat: Annotated[Floats, STEPS + 1]  # m
    length: float  # m
    width: float  # m
    weight: float  # the factor on the risk from it
    yields: bool  # whether it brakes for an ego that gets in front of it


_FORECAST = Forecast.dtype


@compiled_allocating
def make_forecasts(
    rules: Rules, ego: Body, cars: Records[Body], markings: Array, ignored: Array, blanks: int
) -> Records[Forecast]:
    """Return the forecasts of the vehicles that are not ``ignored`` (vehicles,).

    After them come so many ``blanks``, of no weight, for the caller to fill in.
    """
    most = _VARIANT_COUNT * len(cars) + blanks
    forecasts: Records[Forecast] = np.empty(most, _FORECAST)  # type: ignore[assignment]
    accel_noise = rules.accel_doubt / assumed.DOUBT  # one standard deviation
    variant_weight = assumed.VARIANT_WEIGHT
    weights = (_MAIN_WEIGHT, variant_weight, variant_weight, rules.straightening_weight)
    count = 0
    for index in range(FIRST_OTHER, len(cars)):
        if ignored[index]:
            continue
        car = cars[index]
        believed_accel = without_noise(car.a_lon, accel_noise)
        may_let_go = believed_accel < -assumed.LETTING_GO_BRAKING
        may_steer_on = car.a_lat * car.v_lat > assumed.STEERING_ON_GROWTH
        may_straighten = abs(car.v_lat) > assumed.STRAIGHTENING_DRIFT
        is_possible = (True, may_let_go, may_steer_on, may_straighten)
        for variant in range(_VARIANT_COUNT):
            if not is_possible[variant]:
                continue
            forecast = forecasts[count]
            count += 1
            forecast.length = car.length
            forecast.width = car.width
            forecast.yields = not barges_in(ego, car)
            forecast.weight = weights[variant]
            accel = 0.0 if variant == _LETS_GO else believed_accel
            _extrapolate(rules, ego, car, accel, variant, markings, forecast)
    for blank in range(count, count + blanks):
        forecasts[blank].weight = 0.0
    return forecasts[: count + blanks]


@compiled
def _extrapolate(
    rules: Rules,
    ego: Body,
    car: Body,
    accel: float,
    variant: int,
    markings: Array,
    forecast: Forecast,
) -> None:
    """Fill in the motion of a vehicle that holds ``accel``, and steers as in the ``variant``."""
    v_lat = believed_drift(rules, car)
    a_lat = without_noise(car.a_lat, blur_of(rules, car) * rules.steer_doubt)
    side = math.copysign(1.0, v_lat if abs(v_lat) > assumed.LEAST_DRIFT else a_lat)
    steering_time = assumed.STEERING_ON_TIME if variant == _STEERS_ON else assumed.STEERING_TIME
    furthest = _furthest_drift(ego, car, side, markings)
    if variant == _STRAIGHTENS:
        furthest = min(furthest, braking_distance(abs(car.v_lat), 0.0, assumed.STRAIGHTENING))

    lon = car.lon
    speed = max(car.v_lon, 0.0)
    # These three count towards `side`.
    shift = 0.0
    drift = side * v_lat
    steer = side * a_lat
    for step in range(STEPS + 1):
        forecast.lon[step] = lon
        forecast.v_lon[step] = speed
        forecast.lat[step] = car.lat + side * min(shift, furthest)
        time = step * STEP
        if time >= assumed.THROTTLE_TIME:
            accel = min(accel, 0.0)
        if time >= steering_time:
            steer = min(steer, 0.0)
        next_speed = max(speed + STEP * accel, 0.0)
        next_drift = max(drift + STEP * steer, 0.0)
        lon += STEP * (speed + next_speed) / 2
        shift += STEP * (drift + next_drift) / 2
        speed = next_speed
        drift = next_drift


@compiled
def _furthest_drift(ego: Body, car: Body, side: float, markings: Array) -> float:
    """Return how far (m) a vehicle may drift to a ``side``, which is 1 for left or -1 for right.

    That is a little past the centre of the next lane, or short of an ego that it can see.
    """
    furthest = assumed.DRIFT_REACH
    for index in range(len(markings) - 1):
        lane = lane_between(markings[index], markings[index + 1])
        to_centre = side * (lane.centre - car.lat)
        if lane.width > 0 and to_centre > assumed.NEXT_LANE_DISTANCE:
            furthest = min(furthest, to_centre + assumed.DRIFT_OVERSHOOT)
    closed_unawares = assumed.NOTICING_TIME * max(car.v_lon - ego.v_lon, 0.0)
    sees_ego = gap_ahead(car, ego) - assumed.BARGING_GAP > closed_unawares
    if sees_ego and side * (ego.lat - car.lat) > 0:
        furthest = min(furthest, max(side_gap(ego, car) - assumed.ESCAPE_SIDE_MARGIN, 0.0))
    return furthest


@compiled
def sideways_reach(car: Body) -> float:
    """Return a bound (m) on how far a vehicle's main forecast drifts."""
    fastest = abs(car.v_lat) + abs(car.a_lat) * (assumed.STEERING_TIME + STEP)
    return fastest * STEPS * STEP


@compiled
def barges_in(ego: Body, car: Body) -> bool:
    """Return whether a driver moves in so close to the ego that it cannot have seen it."""
    is_close = gap_ahead(car, ego) < assumed.BARGING_GAP
    return is_close and towards(car, ego, car.v_lat) > assumed.BARGING_SPEED


@compiled
def total_risk(
    rules: Rules, path: Records[Body], forecasts: Records[Forecast], markings: Array, enough: float
) -> float:
    """Return the risk from the road's edges and all forecasts.

    The sum is cut short once it is well above ``enough``.
    """
    total = edge_risk(path, markings)
    for index in range(len(forecasts)):
        forecast = forecasts[index]
        if forecast.weight > 0 and total <= enough + 1:
            total += forecast.weight * _risk_from(rules, path, forecast, STEPS)
    return total


@compiled
def threatens(
    rules: Rules, path: Records[Body], forecasts: Records[Forecast], steps: int, alarm: float
) -> bool:
    """Return whether the risk from any main forecast reaches the ``alarm`` within ``steps``."""
    for index in range(len(forecasts)):
        forecast = forecasts[index]
        if forecast.weight == _MAIN_WEIGHT and _risk_from(rules, path, forecast, steps) >= alarm:
            return True
    return False


@compiled
def edge_risk(path: Records[Body], markings: Array) -> float:
    """Return the risk of hanging over the road's edge. It is above ``CRASH`` for leaving it."""
    inherited = max(_overhang(path[0], markings), 0.0)
    worst = 0.0
    for step in range(len(path)):
        worst = max(worst, _overhang(path[step], markings))
    if worst <= max(_MOST_OVERHANG, inherited):
        return _OVERHANG_RISK * (worst - inherited)
    return CRASH * (_OFF_ROAD_RISK + worst)


@compiled
def _overhang(ego: Body, markings: Array) -> float:
    return ego.width / 2 - min(ego.lat - markings[0], markings[-1] - ego.lat)


@compiled
def _risk_from(rules: Rules, path: Records[Body], forecast: Forecast, steps: int) -> float:
    """Return the risk from one forecast over the first ``steps`` of a path.

    It is that of the first contact, or else that of thin margins and of making a follower brake.
    """
    start = path[0]
    length = (start.length + forecast.length) / 2
    width = (start.width + forecast.width) / 2
    ahead = forecast.lon[0] - start.lon  # from centre to centre
    apart = abs(forecast.lat[0] - start.lat) - width  # from flank to flank
    inherited = min(max(_margin(abs(ahead) - length, apart), _LEAST_MARGIN), 1.0)
    shortfall = 0.0  # the largest share of the inherited margin that is lost
    contact = 0.0  # the risk of the first contact
    depth = 0.0  # m of the deepest overlap
    # A follower that yields falls behind its forecast.
    warned_time = 0.0
    speed_shed = 0.0
    way_lost = 0.0
    for step in range(1, steps + 1):
        ego = path[step]
        if forecast.yields and ahead < -length and apart < assumed.STARTLED_FOLLOWER_SIDE_GAP:
            warned_time += STEP
        closing = forecast.v_lon[step] - speed_shed - ego.v_lon
        speed_shed += _yielded_speed(warned_time, closing, -ahead - length)
        way_lost += speed_shed * STEP

        was_ahead = ahead
        was_apart = apart
        ahead = forecast.lon[step] - way_lost - ego.lon
        apart = abs(forecast.lat[step] - ego.lat) - width
        along, across = _nearest_approach(was_ahead, ahead, was_apart, apart, length)
        if along < 0 and across < 0:
            depth = max(depth, -max(along, across))
            if contact == 0:
                contact = _contact_risk(step * STEP, closing)
        shortfall = max(shortfall, 1 - _margin(along, across) / inherited)

    ends_behind_it = steps == STEPS and ahead > 0 and apart < 0
    if contact == 0 and ends_behind_it:
        impact = _impact_beyond(rules, path[steps], forecast, ahead - length)
        if impact > 0:
            contact = _contact_risk(steps * STEP, impact)
            depth = min(-apart, impact * _IMPACT_TIME)
    if contact > 0:
        return contact + _DEPTH_RISK * min(depth, _MOST_DEPTH)
    return _SHORTFALL_RISK * shortfall**2 + _FORCED_BRAKING_RISK * speed_shed


@compiled
def _nearest_approach(
    was_ahead: float, ahead: float, was_apart: float, apart: float, length: float
) -> tuple[float, float]:
    """Return the least gap along the road within a step, and the least across it while level.

    ``ahead`` is between the centres and ``apart`` between the flanks, before and after the step.
    The boxes are level while their centres are within ``length``. At speed, they may pass each
    other well before the step's end.
    """
    has_passed = ahead * was_ahead <= 0
    nearest = 0.0 if has_passed else min(abs(ahead), abs(was_ahead))
    along = nearest - length
    if abs(was_ahead) <= length:
        return along, min(was_apart, apart)
    if along > 0:
        return along, apart
    until_level = abs(was_ahead) - length
    apart_then = was_apart + (apart - was_apart) * until_level / abs(was_ahead - ahead)
    return along, min(apart_then, apart)


@compiled
def _contact_risk(time: float, speed: float) -> float:
    """Return a contact's risk. A later one may not come to pass, and a slower one hurts less."""
    return CRASH * (1 + 1 / (time + 1)) + _IMPACT_RISK * speed * speed


@compiled
def _margin(along: float, across: float) -> float:
    """Return the share of an escape's margin that the better of two gaps keeps."""
    return max(along / assumed.ESCAPE_END_MARGIN, across / assumed.ESCAPE_SIDE_MARGIN)


@compiled
def _yielded_speed(warned_time: float, closing: float, gap: float) -> float:
    """Return the speed that a follower sheds in a step, once the ego has been in front a while."""
    has_responded = warned_time > assumed.STARTLED_FOLLOWER_RESPONSE
    harmless_closing = max(gap / assumed.STARTLED_FOLLOWER_TIME_TO_COLLISION, 0.0)
    if has_responded and closing > harmless_closing:
        return min(closing, assumed.STARTLED_FOLLOWER_BRAKING * STEP)
    return 0.0


@compiled
def _impact_beyond(rules: Rules, ego: Body, forecast: Forecast, gap: float) -> float:
    """Return the speed at which full braking from the horizon's end hits a leader, or 0."""
    leader_speed = forecast.v_lon[STEPS]
    leader_braking = (forecast.v_lon[STEPS - 1] - leader_speed) / STEP
    if leader_braking > assumed.STOPPING_BRAKING:
        gap += braking_distance(leader_speed, 0.0, leader_braking)
        leader_speed = 0.0
    closing = max(ego.v_lon - leader_speed, 0.0)
    # Building up the braking is as good as waiting this long, and then braking fully at once.
    delay = (rules.braking + ego.a_lon) ** 2 / (2 * rules.braking * rules.jerk_lon)
    room = gap - _STOPPING_GAP - closing * delay
    return math.sqrt(max(closing**2 - 2 * rules.braking * room, 0.0))
