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
    "present": 1.0,
    "relative_lon": 50.0,  # under a signed square root, for resolution near by and reach afar
    "relative_v_lon": 5.0,
    "a_lon": 2.0,
    "relative_lat": 4.0,
    "v_lat": 1.5,
    "a_lat": 2.0,
    "length": 10.0,
    "width": 2.5,
}
SLOTS = (
    *("leader", "ahead_1", "ahead_2", "behind"),
    *("left_ahead_1", "left_ahead_2", "left_behind"),
    *("right_ahead_1", "right_ahead_2", "right_behind"),
    *("far_left_ahead", "far_left_behind", "far_right_ahead", "far_right_behind"),
)
HEADER_SCALES, FEATURE_SCALES = np.array([*HEADER.values()]), np.array([*FEATURES.values()])
_HEADER_SIZE, _FEATURE_COUNT, _SLOT_COUNT = len(HEADER), len(FEATURES), len(SLOTS)
SIZE = _HEADER_SIZE + _SLOT_COUNT * _FEATURE_COUNT

# The first slot and the number of slots, by lane (two right to two left) and ahead or behind.
_ROLES = np.array(
    [
        [[12, 1], [13, 1]],
        [[7, 2], [9, 1]],
        [[1, 2], [3, 1]],
        [[4, 2], [6, 1]],
        [[10, 1], [11, 1]],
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
        role = _ROLES[across + 2, int(car.lon <= ego.lon)]
        candidate = index
        for slot in range(role[0], role[0] + role[1]):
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
    out[0], out[1], out[2], out[3], out[4] = ego.v_lon, ego.a_lon, ego.lat, ego.v_lat, ego.a_lat
    out[5], out[6], out[7] = ego.length, ego.width, env.desired_speed - ego.v_lon
    out[8], out[9] = ego.lat - lane_centre(road, lane), road.markings[road.lanes] - ego.lat
    for index in range(6):
        out[10 + index] = road.markings[min(max(lane - 2 + index, 0), road.lanes)] - ego.lat
    for index in range(_HEADER_SIZE):
        out[index] *= _HEADER_FACTORS[index]

    _assign_slots(cars, env.count, road, env.slots)
    for slot in range(_SLOT_COUNT):
        start = _HEADER_SIZE + slot * _FEATURE_COUNT
        values = out[start : start + _FEATURE_COUNT]
        if env.slots[slot] == 0:
            values[:] = 0
            continue
        car = cars[env.slots[slot]]
        values[0], values[7], values[8] = 1, car.length, car.width
        values[1], values[2], values[3] = car.lon - ego.lon, car.v_lon - ego.v_lon, car.a_lon
        values[4], values[5], values[6] = car.lat - ego.lat, car.v_lat, car.a_lat
        if settings.noisy:
            for index in range(6):
                values[1 + index] += settings.noise[index % 3] * normal(env)
        for index in range(_FEATURE_COUNT):
            values[index] *= _FEATURE_FACTORS[index]
        values[1] = math.copysign(math.sqrt(abs(values[1])), values[1])
    for index in range(SIZE):
        out[index] = min(max(out[index], np.float32(-BOUND)), np.float32(BOUND))
