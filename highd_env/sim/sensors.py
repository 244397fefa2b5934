"""Writing an observation, as ``layout`` describes it."""

import math

from highd_env.arrays import Array, Record
from highd_env.jit import compiled
from highd_env.sim.chance import normal
from highd_env.sim.geometry import side_gap
from highd_env.sim.layout import (
    BOUND,
    FEATURE_COUNT,
    FEATURE_SCALES,
    HEADER_SCALES,
    HEADER_SIZE,
    RANGE,
    ROLES,
    SIZE,
    SLOT_COUNT,
)
from highd_env.sim.road import lane_at, lane_centre, nearest_lane

_HEADER_FACTORS, _FEATURE_FACTORS = 1 / HEADER_SCALES, 1 / FEATURE_SCALES


@compiled
def _distance(ego: Record, car: Record) -> float:
    return abs(car.lon - ego.lon) - (car.length + ego.length) / 2


@compiled
def _assign_slots(cars: Array, count: int, road: Record, slots: Array) -> None:
    """Put the index of each role's vehicle into ``slots``, or 0."""
    ego = cars[0]
    lane = nearest_lane(road, ego.lat)
    slots[:] = 0
    # The leader has a slot of its own, so that no lane's queue can crowd it out.
    nearest = RANGE
    for index in range(1, count):
        car = cars[index]
        in_lane = road.markings[lane] <= car.lat < road.markings[lane + 1]
        ahead = car.lon > ego.lon and (in_lane or side_gap(ego, car) < 0)
        if ahead and _distance(ego, car) <= nearest:
            slots[0], nearest = index, _distance(ego, car)
    for index in range(1, count):
        car = cars[index]
        across = lane_at(road, car.lat) - lane
        if index == slots[0] or abs(across) > 2 or _distance(ego, car) > RANGE:
            continue
        behind = int(car.lon <= ego.lon)
        first = ROLES[across + 2, behind, 0]
        candidate = index
        for slot in range(first, first + ROLES[across + 2, behind, 1]):
            holder = slots[slot]
            if holder == 0 or abs(cars[candidate].lon - ego.lon) < abs(cars[holder].lon - ego.lon):
                slots[slot], candidate = candidate, holder
                if holder == 0:
                    break


@compiled
def observe(env: Record, cars: Array, road: Record, settings: Record, out: Array) -> None:
    """Write one environment's observation into ``out`` (SIZE,)."""
    ego = cars[0]
    lane = nearest_lane(road, ego.lat)
    header = (
        ego.v_lon,
        ego.a_lon,
        ego.lat,
        ego.v_lat,
        ego.a_lat,
        ego.length,
        ego.width,
        env.desired_speed - ego.v_lon,
        ego.lat - lane_centre(road, lane),
        road.markings[road.lanes] - ego.lat,
    )
    for index in range(HEADER_SIZE):
        if index < len(header):
            value = header[index]
        else:
            value = road.markings[min(max(lane - 2 + index - len(header), 0), road.lanes)] - ego.lat
        out[index] = _bounded(value * _HEADER_FACTORS[index])

    _assign_slots(cars, env.count, road, env.slots)
    for index in range(HEADER_SIZE, SIZE):
        out[index] = 0
    for slot in range(SLOT_COUNT):
        if env.slots[slot]:
            _describe(
                env,
                ego,
                cars[env.slots[slot]],
                settings,
                out[HEADER_SIZE + slot * FEATURE_COUNT :],
            )


@compiled
def _bounded(value: float) -> float:
    return min(max(value, -BOUND), BOUND)


@compiled
def _describe(env: Record, ego: Record, car: Record, settings: Record, out: Array) -> None:
    """Write one vehicle's ``FEATURES``."""
    lon, v_lon, a_lon = car.lon - ego.lon, car.v_lon - ego.v_lon, car.a_lon
    lat, v_lat, a_lat = car.lat - ego.lat, car.v_lat, car.a_lat
    if settings.noisy:
        p, v, a = settings.noise[0], settings.noise[1], settings.noise[2]
        lon, v_lon, a_lon = lon + p * normal(env), v_lon + v * normal(env), a_lon + a * normal(env)
        lat, v_lat, a_lat = lat + p * normal(env), v_lat + v * normal(env), a_lat + a * normal(env)
    side = math.copysign(1.0, lon)
    nearness = 1 / (max(abs(lon) - (car.length + ego.length) / 2, 0.0) + 10)
    root = side * math.sqrt(abs(lon) * FEATURE_SCALES[0])
    values = root, v_lon, a_lon, lat, v_lat, a_lat, car.length, car.width, nearness
    for index in range(len(values)):
        out[index] = _bounded(values[index] * _FEATURE_FACTORS[index])
    urgency = -side * v_lon * nearness * _FEATURE_FACTORS[len(values)]
    out[len(values)] = urgency * BOUND / (BOUND + abs(urgency))
