"""A vehicle alongside drifts over."""

import math

from highd_env.sim.chance import styled
from highd_env.sim.hazards import adding, merging
from highd_env.sim.hazards.casting import heading_of, speed_at_onset
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, add_merging, entry_time, next_centre
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_PASSING = 0.0, 0.06  # of the ego's speed: an added car is so much faster on the left, or slower
_USUAL = 1.5  # m/s² of the ego's that are allowed for


@compiled_apart
def _swipe(env: Record, start: float, target: float, event: Record) -> Merge:
    goal = start + event.detail * (target - start)
    return Merge(start, goal, merging.top_rate(env) * abs(goal - start) / event.severity)


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs room for a car beside the ego."""
    ego, (length, width) = cars[0], adding.CAR_SIZE
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    waits, gap = merging.draw_waits(env), -(ego.length + length) / 2
    for side in (-1, 1):
        merge = _swipe(env, next_centre(road, ego.lat, side), ego.lat, event)
        arrives = math.isfinite(entry_time(env, merge, width, ego, ego.lat))
        if arrives and add_merging(env, cars, road, merge, gap, 0.0, waits):
            return True
    return False


@compiled_apart
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Add a car that slowly draws level, on either side."""
    ego, size = cars[0], adding.recorded_size(env, road, False)
    first = 1 if styled(env, (0.0, 1.0)) < 0.5 else -1
    for side in (first, -first):
        lat = adding.in_lane(env, ego, road, side)
        closing = -side * speed_at_onset(env, ego, road) * styled(env, _PASSING)
        time = entry_time(env, _swipe(env, lat, ego.lat, event), size[1], ego, ego.lat)
        spot = adding.Spot(closing * time - (ego.length + size[0]) / 2, closing, lat, size)
        if adding.has_room(env, cars, road, spot):
            adding.add_moving(env, cars, road, spot, merging.LEEWAY)
            return True
    return adding.has_neighbour(env, cars, road, -2 * ego.length, ego.length)


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Cast the neighbour that needs the least change of speed to be alongside when it arrives."""
    ego, heading = cars[0], heading_of(cars[0], road)
    best, least, seconds = 0, math.inf, 0.0
    for index in range(1, env.count):
        car = cars[index]
        if merging.is_neighbour(env, cars, road, car, heading):
            time = entry_time(env, _swipe(env, car.lat, heading, event), car.width, ego, heading)
            slack = (car.length + ego.length) / 4
            gaining = ego.v_lon + min(max(ego.a_lon, -_USUAL), _USUAL) * time / 2 - car.v_lon
            miss = car.lon - ego.lon - gaining * time
            braking = merging.braking_to_meet(ego, car, miss - min(max(miss, -slack), slack), time)
            if abs(braking) < abs(least):
                best, least, seconds = index, braking, time
    if best:
        merge = _swipe(env, cars[best].lat, heading, event)
        merging.write_merge(env, cars[best], road, merge, least, seconds)
    return best > 0


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    return max(4.0, speed_at_onset(env, cars[0], road) / 4)


KIND = Kind(
    2,
    "side_swipe:V",
    "side swipes",
    Parameter("speed", "top sideways speed in m/s", (0, 5), 0.7, 2.0),
    Parameter("depth", "share of the way to the ego's centre", (0.1, 1), 0.7, 1.0, default=1.0),
    *(set_up, prepare, aim, duration),
)
