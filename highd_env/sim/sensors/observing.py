"""Writing an observation, as ``layout`` describes it."""

import math

from highd_env.models.geometry import end_gap, side_gap
from highd_env.sim import layout
from highd_env.sim.chance import normal
from highd_env.sim.road import lane_at, lane_centre, nearest_lane
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

_HEADER_FACTORS, _FEATURE_FACTORS = 1 / layout.HEADER_SCALES, 1 / layout.FEATURE_SCALES


@compiled
def _assign_slots(env: Record, cars: Array, road: Record) -> None:
    """Put the index of each role's vehicle into ``env.slots``, or 0."""
    ego, slots, held = cars[0], env.slots, env.slot_distances
    lane = nearest_lane(road, ego.lat)
    # The leader has a slot of its own, so that no lane's queue can crowd it out.
    leader, nearest = 0, layout.RANGE
    for index in range(1, len(cars)):
        car = cars[index]
        in_lane = (road.markings[lane] <= car.lat) & (car.lat < road.markings[lane + 1])
        ahead = (car.lon > ego.lon) & (in_lane | (side_gap(ego, car) < 0))
        if ahead & (end_gap(ego, car) <= nearest):
            leader, nearest = index, end_gap(ego, car)
    for slot in range(len(slots)):
        slots[slot], held[slot] = 0, math.inf
    slots[0] = leader
    for index in range(1, len(cars)):
        car = cars[index]
        across = lane_at(road, car.lat) - lane
        if (index == leader) | (abs(across) > 2) | (end_gap(ego, car) > layout.RANGE):
            continue
        candidate, distance = index, abs(car.lon - ego.lon)
        for rank in range(2):
            slot = layout.ROLES[across + 2, int(car.lon <= ego.lon), rank]
            # An insertion sort, in arithmetic because the processor would guess a branch badly.
            swap = (candidate - slots[slot]) * (distance < held[slot])
            slots[slot], candidate = slots[slot] + swap, candidate - swap
            held[slot], distance = min(held[slot], distance), max(held[slot], distance)


@compiled
def observe(env: Record, cars: Array, road: Record, settings: Record, out: Array) -> None:
    """Write the observation of ``cars``, the ego first, into ``out`` (SIZE,)."""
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
    for index in range(layout.HEADER_SIZE):
        if index < len(header):
            value = header[index]
        else:
            value = road.markings[min(max(lane - 2 + index - len(header), 0), road.lanes)] - ego.lat
        out[index] = _bounded(value * _HEADER_FACTORS[index])

    _assign_slots(env, cars, road)
    for index in range(layout.HEADER_SIZE, layout.SIZE):
        out[index] = 0
    for slot in range(layout.SLOT_COUNT):
        if env.slots[slot]:
            features = out[layout.HEADER_SIZE + slot * layout.FEATURE_COUNT :]
            _describe(env, ego, cars[env.slots[slot]], settings, features)


@compiled
def _bounded(value: float) -> float:
    return min(max(value, -layout.BOUND), layout.BOUND)


@compiled
def _describe(env: Record, ego: Record, car: Record, settings: Record, out: Array) -> None:
    """Write one vehicle's ``FEATURES``."""
    lon, v_lon, a_lon = car.lon - ego.lon, car.v_lon - ego.v_lon, car.a_lon
    lat, v_lat, a_lat = car.lat - ego.lat, car.v_lat, car.a_lat
    if settings.noisy:
        p, v, a = settings.position_noise, settings.velocity_noise, settings.acceleration_noise
        lon, v_lon, a_lon = lon + p * normal(env), v_lon + v * normal(env), a_lon + a * normal(env)
        lat, v_lat, a_lat = lat + p * normal(env), v_lat + v * normal(env), a_lat + a * normal(env)
    side = math.copysign(1.0, lon)
    nearness = 1 / (max(abs(lon) - (car.length + ego.length) / 2, 0.0) + 10)
    root = side * math.sqrt(abs(lon) * layout.FEATURE_SCALES[0])
    values = root, v_lon, a_lon, lat, v_lat, a_lat, car.length, car.width, nearness
    for index in range(len(values)):
        out[index] = _bounded(values[index] * _FEATURE_FACTORS[index])
    urgency = -side * v_lon * nearness * _FEATURE_FACTORS[len(values)]
    out[len(values)] = urgency * layout.BOUND / (layout.BOUND + abs(urgency))
