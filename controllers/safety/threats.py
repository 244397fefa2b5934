"""Where the others may physically be in the next seconds, and the risk of a path among them.

A forecast carries on what a vehicle is doing right now, which no filter's smoothing delays.
"""

import math

import numpy as np

from highd_env.data.recording import OFF_ROAD_MARGIN
from highd_env.models.geometry import gap_ahead, side_gap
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

_STEERING_TIME = 1.0, 2.2  # s for which a driver goes on steering into a drift: usual, and long
_THROTTLE_TIME = 2.0  # s for which one goes on speeding up
_DOUBT = 0.4  # the weight of the variants: a braking driver lets go, a steering one steers on
_FOLLOWER_RESPONSE, _FOLLOWER_BRAKING = 0.6, 5.0  # s, m/s²
_BARGING_SPEED, _BARGING_GAP = 0.3, 4.0  # m/s sideways, m
_SEEN_TIME = 1.0  # s
_FORCED_BRAKING = 4.0  # risk of each m/s that a follower must shed
_MARGIN, _SIDE_MARGIN, _SHORTFALL = 2.5, 0.6, 150.0  # m, m, and the risk of having neither
_DEPTH = 500.0  # risk of each metre of overlap
_EDGE = OFF_ROAD_MARGIN - 0.1


@compiled
def _believed(measured: float, doubt: float) -> float:
    return math.copysign(max(abs(measured) - doubt, 0.0), measured)


@compiled
def _furthest(car: Record, side: float, markings: Array) -> float:
    """How far a drift may go: to a little past the centre of the next lane."""
    furthest = 4.0
    for lane in range(len(markings) - 1):
        ahead = side * ((markings[lane] + markings[lane + 1]) / 2 - car.lat)
        if markings[lane + 1] > markings[lane] and ahead > 0.9:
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
    drift, steer = _believed(car.v_lat, rules.speed_doubt), _believed(car.a_lat, rules.accel_doubt)
    side = math.copysign(1.0, drift if abs(drift) > 0.05 else steer)
    drift, steer, furthest = side * drift, side * steer, _furthest(car, side, markings)
    behind = gap_ahead(car, ego) - _BARGING_GAP - _SEEN_TIME * max(car.v_lon - ego.v_lon, 0.0)
    if behind > 0 and side * (ego.lat - car.lat) > 0:  # from so far back, it can see the ego
        furthest = min(furthest, max(side_gap(ego, car) - _SIDE_MARGIN, 0.0))
    lon, speed, moved = car.lon, max(car.v_lon, 0.0), 0.0
    for step in range(STEPS + 1):
        out.lon[step], out.v_lon[step] = lon, speed
        out.lat[step] = car.lat + side * min(moved, furthest)
        time = step * STEP
        faster = max(speed + STEP * (accel if time < _THROTTLE_TIME else min(accel, 0.0)), 0.0)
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
            out.weight = _DOUBT if variant else 1.0
            steering = _STEERING_TIME[int(variant == 2)]
            _extrapolate(rules, cars[0], car, accel * (variant != 1), steering, markings, out)
    for blank in range(count, count + spare):
        forecasts[blank].weight = 0.0
    return forecasts[: count + spare]


@compiled
def follows(car: Record, leader: Record) -> bool:
    return gap_ahead(car, leader) > 0 and side_gap(car, leader) < 0


@compiled
def barges_in(ego: Record, car: Record) -> bool:
    """Whether a driver moves in so close to the ego that it cannot have seen it."""
    nearing = car.v_lat * math.copysign(1.0, ego.lat - car.lat)
    return nearing > _BARGING_SPEED and gap_ahead(car, ego) < _BARGING_GAP


@compiled
def _nearest_approach(
    before: float, now: float, was_apart: float, apart: float, length: float
) -> float:
    """The least side gap while two boxes are level within a step, over which ``lon`` apart goes
    from ``before`` to ``now``. At speed that is well before the step's end."""
    if abs(before) <= length:
        return min(was_apart, apart)
    if now * before > 0 and abs(now) > length:
        return apart
    return min(was_apart + (apart - was_apart) * (abs(before) - length) / abs(before - now), apart)


@compiled
def _contact(time: float, speed: float) -> float:
    """A later contact may not come to pass, and a slower one hurts less."""
    return CRASH * (1 + 1 / (time + 1)) + 2 * speed * speed


@compiled
def risk_from(rules: Record, path: Array, other: Record, steps: int) -> float:
    """The risk of the ego's ``path`` (STEPS + 1,) of vehicle records, over its first ``steps``.

    A driver who has had the ego in front for a moment is counted on to brake, at a price.
    """
    length, width = (path[0].length + other.length) / 2, (path[0].width + other.width) / 2
    before, apart = other.lon[0] - path[0].lon, abs(other.lat[0] - path[0].lat) - width
    shortfall = warned = shed = lag = contact = depth = 0.0
    inherited = min(max((abs(before) - length) / _MARGIN, apart / _SIDE_MARGIN, 0.05), 1.0)
    for step in range(1, steps + 1):
        ego = path[step]
        warned += STEP * ((before < -length) & (apart < 0.2))
        closing = other.v_lon[step] - shed - ego.v_lon
        if other.yields and warned > _FOLLOWER_RESPONSE and 0 < closing > (-before - length) / 3:
            shed += min(closing, _FOLLOWER_BRAKING * STEP)
        lag += shed * STEP
        now, was_apart = other.lon[step] - lag - ego.lon, apart
        apart = abs(other.lat[step] - ego.lat) - width
        side = _nearest_approach(before, now, was_apart, apart, length)
        gap = (min(abs(now), abs(before)) if now * before > 0 else 0.0) - length
        if gap < 0 and side < 0:
            contact, depth = contact or _contact(step * STEP, closing), max(depth, -max(gap, side))
        shortfall = max(shortfall, 1 - max(gap / _MARGIN, side / _SIDE_MARGIN) / inherited)
        before = now
    if contact:
        return contact + _DEPTH * min(depth, 2.0)  # a graze may yet be missed
    if steps == STEPS and before > 0 and apart < 0:
        impact = _impact_beyond(rules, path[steps], other, before - length)
        if impact > 0:
            return _contact(steps * STEP, impact) + _DEPTH * min(-apart, impact / 2, 2.0)
    return _SHORTFALL * shortfall**2 + _FORCED_BRAKING * shed


@compiled
def _impact_beyond(rules: Record, ego: Record, other: Record, gap: float) -> float:
    """The speed at which full braking from the horizon's end hits a vehicle ahead, or 0."""
    speed, theirs = ego.v_lon, other.v_lon[STEPS]
    slowing = (other.v_lon[STEPS - 1] - theirs) / STEP
    ramp = (rules.braking + ego.a_lon) ** 2 / (2 * rules.braking * rules.jerk_lon)
    if slowing > 0.5:
        gap, theirs = gap + theirs**2 / (2 * slowing), 0.0
    closing = max(speed - theirs, 0.0)
    return math.sqrt(max(closing**2 - 2 * rules.braking * (gap - 1 - closing * ramp), 0.0))


@compiled
def total_risk(rules: Record, path: Array, forecasts: Array, road_width: float) -> float:
    over = 0.0
    for step in range(len(path)):
        ego = path[step]
        over = max(over, ego.width / 2 - min(ego.lat, road_width - ego.lat))
    inherited = max(path[0].width / 2 - min(path[0].lat, road_width - path[0].lat), 0.0)
    total = 60 * (over - inherited) if over <= max(_EDGE, inherited) else CRASH * (2 + over)
    for index in range(len(forecasts)):
        if forecasts[index].weight > 0:
            total += forecasts[index].weight * risk_from(rules, path, forecasts[index], STEPS)
    return total
