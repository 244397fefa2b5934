"""A vehicle alongside drifts over."""

import math

from highd_env.sim.hazards import cut_in, merging
from highd_env.sim.hazards.casting import CAR_LENGTH, CAR_WIDTH, heading_of, speed_at_onset
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, add_merging, entry_time, next_centre
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_SPARE_CUT_IN = 1.1, 2.6  # s to collision and of duration: played where nobody is alongside


@compiled_apart
def _swipe(start: float, target: float, event: Record) -> Merge:
    goal = start + event.detail * (target - start)
    return Merge(start, goal, math.pi * abs(goal - start) / (2 * event.severity))


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs room for a stand-in beside the ego."""
    ego, gap = cars[0], -(cars[0].length + CAR_LENGTH) / 2
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    waits = merging.draw_waits(env)
    for side in (-1, 1):
        merge = _swipe(next_centre(road, ego.lat, side), ego.lat, event)
        arrives = math.isfinite(entry_time(merge, CAR_WIDTH, ego, ego.lat))
        if arrives and add_merging(env, cars, road, merge, gap, 0.0, waits):
            return True
    return False


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Cast the neighbour that needs the least change of speed to be alongside when it arrives."""
    ego, heading, least = cars[0], heading_of(cars[0], road), math.inf
    for index in range(1, env.count):
        car = cars[index]
        if merging.is_neighbour(env, cars, road, car, heading):
            merge = _swipe(car.lat, heading, event)
            time = entry_time(merge, car.width, ego, heading)
            slack = (car.length + ego.length) / 4
            miss = car.lon - ego.lon - (ego.v_lon - car.v_lon) * time
            miss -= min(max(miss, -slack), slack)
            least = merging.cast_if_gentler(env, ego, car, merge, miss, time, least)
    return least < math.inf or cut_in.cast(env, cars, road, *_SPARE_CUT_IN)


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    return max(4.0, speed_at_onset(env, cars[0], road) / 4)


KIND = Kind(
    2,
    "side_swipe:V",
    "side swipes",
    Parameter("speed", "top sideways speed in m/s", (0, 5), 0.7, 2.0),
    Parameter("depth", "share of the way to the ego's centre", (0.1, 1), 0.7, 1.0, default=1.0),
    *(set_up, aim, duration),
)
