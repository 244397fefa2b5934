"""Where the others may physically be in the next seconds, and the risk of a path among them.

A forecast carries on what a vehicle is doing right now, which no filter's smoothing delays.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.senses import blur_of
from highd_env.data.recording import OFF_ROAD_MARGIN
from highd_env.models.geometry import gap_ahead, side_gap, towards
from highd_env.models.kinematics import braking_distance
from highd_env.models.lanes import lane_between
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled, compiled_allocating

STEP, STEPS = 0.2, 24  # s, and their number
CRASH = 1000.0  # the least risk of a certain contact; keeping every margin has none

# One possible future of the vehicle `index`, from now on. `weight` is how much it counts.
FORECAST = record(
    *((name, "f8", STEPS + 1) for name in ("lon", "v_lon", "lat")),
    floats="weight length width",
    ints="index",
    flags="yields",
)

_FORCED_BRAKING = 4.0  # risk of each m/s that a follower must shed
_SHORTFALL = 150.0  # risk of having no margin at all
_DEPTH = 500.0  # risk of each metre of overlap
_EDGE = OFF_ROAD_MARGIN - 0.1


@compiled
def _believed(measured: float, doubt: float) -> float:
    """Nothing of what noise may explain, and nearly all of what it cannot."""
    return measured - doubt * doubt / measured if abs(measured) > doubt else 0.0


@compiled
def _furthest(car: Record, side: float, markings: Array) -> float:
    """How far a drift may go: to a little past the centre of the next lane."""
    furthest = 4.0
    for index in range(len(markings) - 1):
        lane = lane_between(markings[index], markings[index + 1])
        ahead = side * (lane.centre - car.lat)
        if lane.width > 0 and ahead > 0.9:
            furthest = min(furthest, ahead + 0.3)
    return furthest


@compiled
def _extrapolate(
    rules: Record,
    ego: Record,
    car: Record,
    accel: float,
    steering: float,
    markings: Array,
    out: Record,
) -> None:
    blur = blur_of(rules, car)
    drift = _believed(car.v_lat, blur * rules.drift_doubt)
    steer = _believed(car.a_lat, blur * rules.steer_doubt)
    side = math.copysign(1.0, drift if abs(drift) > 0.05 else steer)
    drift, steer, furthest = side * drift, side * steer, _furthest(car, side, markings)
    unseen = assumed.NOTICING_TIME * max(car.v_lon - ego.v_lon, 0.0)
    behind = gap_ahead(car, ego) - assumed.BARGING_GAP - unseen
    if behind > 0 and side * (ego.lat - car.lat) > 0:  # from so far back, it can see the ego
        furthest = min(furthest, max(side_gap(ego, car) - assumed.ESCAPE_SIDE_MARGIN, 0.0))
    lon, speed, moved = car.lon, max(car.v_lon, 0.0), 0.0
    for step in range(STEPS + 1):
        out.lon[step], out.v_lon[step] = lon, speed
        out.lat[step] = car.lat + side * min(moved, furthest)
        time = step * STEP
        pedal = accel if time < assumed.THROTTLE_TIME else min(accel, 0.0)
        faster = max(speed + STEP * pedal, 0.0)
        wider = max(drift + STEP * (steer if time < steering else min(steer, 0.0)), 0.0)
        lon, speed = lon + STEP * (speed + faster) / 2, faster
        moved, drift = moved + STEP * (drift + wider) / 2, wider


@compiled_allocating
def forecast(rules: Record, cars: Array, markings: Array, ignored: Array, spare: int) -> Array:
    """``FORECAST``s of the vehicles that are not ``ignored`` (a mask), and ``spare`` blanks."""
    forecasts, count = np.empty(3 * len(cars) + spare, FORECAST), 0
    for index in range(1, len(cars)):
        car, accel = cars[index], _believed(cars[index].a_lon, rules.accel_doubt / 2)
        variants = True, accel < -1, car.a_lat * car.v_lat > 0.02
        for variant in range(0 if ignored[index] else len(variants)):
            if not variants[variant]:
                continue
            out, count = forecasts[count], count + 1
            out.index, out.length, out.width = index, car.length, car.width
            out.yields = not barges_in(cars[0], car)
            out.weight = assumed.VARIANT_WEIGHT if variant else 1.0
            steering = assumed.STEERING_TIMES[int(variant == 2)]
            _extrapolate(rules, cars[0], car, accel * (variant != 1), steering, markings, out)
    for blank in range(count, count + spare):
        forecasts[blank].weight = 0.0
    return forecasts[: count + spare]


@compiled
def sideways_reach(car: Record) -> float:
    """A vehicle's main forecast drifts no further than this."""
    return (abs(car.v_lat) + abs(car.a_lat) * (assumed.STEERING_TIMES[0] + STEP)) * STEPS * STEP


@compiled
def follows(car: Record, leader: Record) -> bool:
    return gap_ahead(car, leader) > 0 and side_gap(car, leader) < 0


@compiled
def barges_in(ego: Record, car: Record) -> bool:
    """Whether a driver moves in so close to the ego that it cannot have seen it."""
    is_close = gap_ahead(car, ego) < assumed.BARGING_GAP
    return is_close and towards(car, ego, car.v_lat) > assumed.BARGING_SPEED


@compiled
def _nearest_approach(
    before: float, now: float, was_apart: float, apart: float, length: float
) -> tuple[float, float]:
    """The least gap along within a step, over which ``lon`` apart goes from ``before`` to ``now``,
    and the least side gap while the boxes are level. At speed that is well before the end."""
    gap = (min(abs(now), abs(before)) if now * before > 0 else 0.0) - length
    if abs(before) <= length:
        return gap, min(was_apart, apart)
    if gap > 0:
        return gap, apart
    level = was_apart + (apart - was_apart) * (abs(before) - length) / abs(before - now)
    return gap, min(level, apart)


@compiled
def _contact(time: float, speed: float) -> float:
    """A later contact may not come to pass, and a slower one hurts less."""
    return CRASH * (1 + 1 / (time + 1)) + 2 * speed * speed


@compiled
def _margin(gap: float, side: float) -> float:
    """The share of an escape's margin that is kept, along or across."""
    return max(gap / assumed.ESCAPE_END_MARGIN, side / assumed.ESCAPE_SIDE_MARGIN)


@compiled
def _yielded(warned: float, closing: float, gap: float) -> float:
    """The speed that a follower sheds in a step, once the ego has been in front for a moment."""
    if warned > assumed.STARTLED_FOLLOWER_RESPONSE and 0 < closing > gap / 3:
        return min(closing, assumed.STARTLED_FOLLOWER_BRAKING * STEP)
    return 0.0


@compiled
def risk_from(rules: Record, path: Array, other: Record, steps: int) -> float:
    """The risk of the ego's ``path`` (STEPS + 1,) of vehicle records, over its first ``steps``."""
    length, width = (path[0].length + other.length) / 2, (path[0].width + other.width) / 2
    ahead, apart = other.lon[0] - path[0].lon, abs(other.lat[0] - path[0].lat) - width
    inherited = min(max(_margin(abs(ahead) - length, apart), 0.05), 1.0)
    shortfall = warned = shed = lag = contact = depth = 0.0
    for step in range(1, steps + 1):
        ego, was_ahead, was_apart = path[step], ahead, apart
        warned += STEP * ((ahead < -length) & (apart < 0.2) & other.yields)
        closing = other.v_lon[step] - shed - ego.v_lon
        shed += _yielded(warned, closing, -ahead - length)
        lag += shed * STEP
        ahead, apart = other.lon[step] - lag - ego.lon, abs(other.lat[step] - ego.lat) - width
        gap, side = _nearest_approach(was_ahead, ahead, was_apart, apart, length)
        if gap < 0 and side < 0:
            contact, depth = contact or _contact(step * STEP, closing), max(depth, -max(gap, side))
        shortfall = max(shortfall, 1 - _margin(gap, side) / inherited)
    if not contact and steps == STEPS and ahead > 0 and apart < 0:
        impact = _impact_beyond(rules, path[steps], other, ahead - length)
        if impact > 0:
            contact, depth = _contact(steps * STEP, impact), min(-apart, impact / 2)
    if contact:
        return contact + _DEPTH * min(depth, 2.0)  # a graze may yet be missed
    return _SHORTFALL * shortfall**2 + _FORCED_BRAKING * shed


@compiled
def _impact_beyond(rules: Record, ego: Record, other: Record, gap: float) -> float:
    """The speed at which full braking from the horizon's end hits a vehicle ahead, or 0."""
    speed, theirs = ego.v_lon, other.v_lon[STEPS]
    slowing = (other.v_lon[STEPS - 1] - theirs) / STEP
    ramp = (rules.braking + ego.a_lon) ** 2 / (2 * rules.braking * rules.jerk_lon)
    if slowing > 0.5:
        gap, theirs = gap + braking_distance(theirs, 0.0, slowing), 0.0
    closing = max(speed - theirs, 0.0)
    return math.sqrt(max(closing**2 - 2 * rules.braking * (gap - 1 - closing * ramp), 0.0))


@compiled
def threatens(rules: Record, path: Array, forecasts: Array, steps: int, alarm: float) -> bool:
    """Whether the risk from any main forecast reaches the ``alarm``."""
    for index in range(len(forecasts)):
        other = forecasts[index]
        if other.weight == 1 and risk_from(rules, path, other, steps) >= alarm:
            return True
    return False


@compiled
def edge_risk(path: Array, road_width: float) -> float:
    """Of hanging over the road's edge. It is more than ``CRASH`` for leaving the road."""
    over = 0.0
    for step in range(len(path)):
        ego = path[step]
        over = max(over, ego.width / 2 - min(ego.lat, road_width - ego.lat))
    inherited = max(path[0].width / 2 - min(path[0].lat, road_width - path[0].lat), 0.0)
    return 60 * (over - inherited) if over <= max(_EDGE, inherited) else CRASH * (2 + over)


@compiled
def total_risk(
    rules: Record, path: Array, forecasts: Array, road_width: float, enough: float
) -> float:
    """The sum stops once it is well above ``enough``."""
    total = edge_risk(path, road_width)
    for index in range(len(forecasts)):
        if forecasts[index].weight > 0 and total <= enough + 1:
            total += forecasts[index].weight * risk_from(rules, path, forecasts[index], STEPS)
    return total
