"""Writing an observation, as ``layout`` describes it."""

import math

from highd_env.models.bodies import NOBODY, Body
from highd_env.models.geometry import end_gap, side_gap
from highd_env.models.kinematics import clip
from highd_env.sim import layout
from highd_env.sim.chance import Stream, normal, random_bits
from highd_env.sim.road import Road, lane_at, lane_centre, nearest_lane, outer_markings
from highd_env.sim.settings import Settings
from highd_env.sim.state import EgoLog, SceneState, Slots
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_apart
from highd_env.support.records import Records

_HEADER_FACTORS = 1 / layout.HEADER_SCALES
_FEATURE_FACTORS = 1 / layout.FEATURE_SCALES
_LON_SCALE = layout.FEATURES["relative_lon"]
_NEARNESS_OFFSET = 10.0  # m


@compiled
def observe(
    scene: SceneState,
    log: EgoLog,
    slots: Slots,
    ego: Body,
    neighbours: Records[Body],
    road: Road,
    settings: Settings,
    observation: Array,
) -> None:
    """Write what an ego sees of the road and of its ``neighbours`` into ``observation`` (size,)."""
    _write_header(ego, log.desired_speed, road, observation)
    _assign_slots(slots, ego, neighbours, road)
    for index in range(layout.HEADER_SIZE, len(observation)):
        observation[index] = 0
    for slot in range(layout.NAMED_SLOTS):
        index = int(slots.vehicle[slot])
        if index != NOBODY:
            features = observation[layout.size_for(slot) :]
            _describe(ego, neighbours[index], settings, scene.within_episode, features)
    if layout.slots_in(len(observation)) > layout.NAMED_SLOTS:
        slots.noise.state = scene.within_episode.state
        slots.noise.state = random_bits(slots.noise)
        _fill_further_slots(slots, ego, neighbours, road, settings, observation)


@compiled_apart
def _fill_further_slots(
    slots: Slots,
    ego: Body,
    neighbours: Records[Body],
    road: Road,
    settings: Settings,
    observation: Array,
) -> None:
    """Append the vehicles in view that have no named slot, the nearest first."""
    lane = nearest_lane(road, ego.lat)
    last = (-1.0, NOBODY)  # the distance and the index of the one before, which breaks ties
    for slot in range(layout.NAMED_SLOTS, layout.slots_in(len(observation))):
        nearest = (math.inf, NOBODY)
        for index in range(len(neighbours)):
            car = neighbours[index]
            rank = (abs(car.lon - ego.lon), index)
            if last < rank < nearest:
                across = lane_at(road, car.lat) - lane
                if not (_is_out_of_view(ego, car, across) or _has_named_slot(slots, index)):
                    nearest = rank
        _, index = nearest
        if index == NOBODY:
            return
        features = observation[layout.size_for(slot) :]
        _describe(ego, neighbours[index], settings, slots.noise, features)
        last = nearest


@compiled
def _has_named_slot(slots: Slots, index: int) -> bool:
    has_slot = False
    for slot in range(layout.NAMED_SLOTS):
        has_slot |= slots.vehicle[slot] == index
    return has_slot


@compiled
def _is_out_of_view(ego: Body, car: Body, across: int) -> bool:
    """Return whether a vehicle that is so many lanes ``across`` from the ego is too far away."""
    return (abs(across) > layout.LANES_IN_VIEW) | (end_gap(ego, car) > layout.RANGE)


@compiled
def _write_header(ego: Body, desired_speed: float, road: Road, observation: Array) -> None:
    right, left = outer_markings(road, ego.lon)
    lane = min(max(lane_at(road, ego.lat), right), left - 1)
    values = (
        ego.v_lon,
        ego.a_lon,
        ego.lat,
        ego.v_lat,
        ego.a_lat,
        ego.length,
        ego.width,
        desired_speed - ego.v_lon,
        ego.lat - lane_centre(road, lane),
        road.markings[left] - ego.lat,
    )
    for index in range(len(values)):
        observation[index] = _bounded(values[index] * _HEADER_FACTORS[index])
    for index in range(len(values), layout.HEADER_SIZE):
        marking = lane - layout.LANES_IN_VIEW + index - len(values)
        lat = road.markings[min(max(marking, right), left)]
        observation[index] = _bounded((lat - ego.lat) * _HEADER_FACTORS[index])


@compiled
def _assign_slots(slots: Slots, ego: Body, neighbours: Records[Body], road: Road) -> None:
    """Fill each named slot with the index of the neighbour that has its role, or ``NOBODY``."""
    for slot in range(len(slots.vehicle)):
        slots.vehicle[slot] = NOBODY
        slots.distance[slot] = math.inf
    lane = nearest_lane(road, ego.lat)
    # The leader has a slot of its own, so that no lane's queue can crowd it out.
    leader = _observed_leader(ego, neighbours, road, lane)
    slots.vehicle[layout.LEADER_SLOT] = leader

    for index in range(len(neighbours)):
        car = neighbours[index]
        if end_gap(ego, car) > layout.RANGE:
            continue  # the cars are mostly sorted, so the processor foresees this
        across = lane_at(road, car.lat) - lane
        if _is_out_of_view(ego, car, across) | (index == leader):
            continue
        # Insert it into its two slots, nearest first. The processor would often guess a branch
        # wrongly here, so the swap is done in arithmetic.
        candidate = index
        distance = abs(car.lon - ego.lon)
        is_behind = int(car.lon <= ego.lon)
        for rank in range(2):
            slot = layout.SLOTS_BY_LANE[across + layout.LANES_IN_VIEW, is_behind, rank]
            held = slots.distance[slot]
            swap = (candidate - slots.vehicle[slot]) * (distance < held)
            slots.vehicle[slot] += swap
            candidate -= swap
            slots.distance[slot] = min(held, distance)
            distance = max(held, distance)


@compiled
def _observed_leader(ego: Body, neighbours: Records[Body], road: Road, lane: int) -> int:
    """Return the nearest vehicle ahead that is in the ego's lane or in its path, or ``NOBODY``."""
    leader = NOBODY
    least_gap = layout.RANGE
    for index in range(len(neighbours)):
        car = neighbours[index]
        gap = end_gap(ego, car)
        if gap > least_gap:
            continue
        is_in_lane = (road.markings[lane] <= car.lat) & (car.lat < road.markings[lane + 1])
        if (car.lon > ego.lon) & (is_in_lane | (side_gap(ego, car) < 0)):
            leader = index
            least_gap = gap
    return leader


@compiled
def _bounded(value: float) -> float:
    return clip(value, -layout.BOUND, layout.BOUND)


@compiled
def _describe(ego: Body, car: Body, settings: Settings, stream: Stream, features: Array) -> None:
    """Write one vehicle's ``FEATURES``, with any noise drawn from ``stream``."""
    lon = car.lon - ego.lon
    v_lon = car.v_lon - ego.v_lon
    a_lon = car.a_lon
    lat = car.lat - ego.lat
    v_lat = car.v_lat
    a_lat = car.a_lat
    if settings.noisy:
        noise = settings.noise
        lon += noise.position * normal(stream)
        v_lon += noise.velocity * normal(stream)
        a_lon += noise.acceleration * normal(stream)
        lat += noise.position * normal(stream)
        v_lat += noise.velocity * normal(stream)
        a_lat += noise.acceleration * normal(stream)

    direction = math.copysign(1.0, lon)
    root = direction * math.sqrt(abs(lon) * _LON_SCALE)
    gap = max(abs(lon) - (car.length + ego.length) / 2, 0.0)
    nearness = 1 / (gap + _NEARNESS_OFFSET)
    values = (root, v_lon, a_lon, lat, v_lat, a_lat, car.length, car.width, nearness)
    for index in range(len(values)):
        features[index] = _bounded(values[index] * _FEATURE_FACTORS[index])
    last = len(values)
    urgency = -direction * v_lon * nearness * _FEATURE_FACTORS[last]
    features[last] = urgency * layout.BOUND / (layout.BOUND + abs(urgency))
