"""The observation's layout, and the compiled function that writes it.

An observation is ``HEADER`` followed by ``FEATURES`` for each of ``SLOTS``. Each value is an SI
quantity divided by the scale beside its name. Empty slots are all zeros.
"""

import math

import numpy as np

from highd_env.arrays import Array, Record
from highd_env.jit import compiled
from highd_env.sim.chance import normal
from highd_env.sim.geometry import side_gap
from highd_env.sim.road import lane_at, lane_centre, nearest_lane

LAYOUT_VERSION = 1  # trained models record it; raise it with any change below
RANGE = 300.0  # m, bumper to bumper
BOUND = 15.0

HEADER = {
    "v_lon": 30.0,
    "a_lon": 2.0,
    "lat": 10.0,
    "v_lat": 1.5,
    "a_lat": 2.0,
    "length": 10.0,
    "width": 2.5,
    "desired_speed_minus_v_lon": 5.0,
    "offset_from_lane_centre": 1.0,
    "distance_to_left_edge": 10.0,
    # Relative to the ego, right to left. Its lane is between 2 and 3; absent lanes have no width.
    **{f"marking_{index}": 5.0 for index in range(6)},
}
FEATURES = {
    "relative_lon": 50.0,  # under a signed square root, for resolution near by and reach afar
    "relative_v_lon": 5.0,
    "a_lon": 2.0,
    "relative_lat": 4.0,
    "v_lat": 1.5,
    "a_lat": 2.0,
    "length": 10.0,
    "width": 2.5,
    # These two follow from the rest, but a small network is slow to learn them.
    "nearness": 0.05,  # 1 / (gap + 10 m); above zero exactly if the slot is filled
    "urgency": 0.15,  # the closing speed times that
}
SLOTS = (
    *("leader", "ahead_1", "ahead_2", "behind"),
    *("left_ahead_1", "left_ahead_2", "left_behind_1", "left_behind_2"),
    *("right_ahead_1", "right_ahead_2", "right_behind_1", "right_behind_2"),
    *("far_left_ahead", "far_left_behind", "far_right_ahead", "far_right_behind"),
)
HEADER_SCALES, FEATURE_SCALES = np.array([*HEADER.values()]), np.array([*FEATURES.values()])
_HEADER_SIZE, _FEATURE_COUNT, _SLOT_COUNT = len(HEADER), len(FEATURES), len(SLOTS)
SIZE = _HEADER_SIZE + _SLOT_COUNT * _FEATURE_COUNT

# The first slot and the number of slots, by lane (two right to two left) and ahead or behind.
_ROLES = np.array(
    [
        [[14, 1], [15, 1]],
        [[8, 2], [10, 2]],
        [[1, 2], [3, 1]],
        [[4, 2], [6, 2]],
        [[12, 1], [13, 1]],
    ]
)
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
        first = _ROLES[across + 2, behind, 0]
        candidate = index
        for slot in range(first, first + _ROLES[across + 2, behind, 1]):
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
    for index in range(_HEADER_SIZE):
        if index < len(header):
            value = header[index]
        else:
            value = road.markings[min(max(lane - 2 + index - len(header), 0), road.lanes)] - ego.lat
        out[index] = _bounded(value * _HEADER_FACTORS[index])

    _assign_slots(cars, env.count, road, env.slots)
    for index in range(_HEADER_SIZE, SIZE):
        out[index] = 0
    for slot in range(_SLOT_COUNT):
        if env.slots[slot]:
            _describe(
                env,
                ego,
                cars[env.slots[slot]],
                settings,
                out[_HEADER_SIZE + slot * _FEATURE_COUNT :],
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
    out[len(values)] = _bounded(-side * v_lon * nearness * _FEATURE_FACTORS[len(values)])
