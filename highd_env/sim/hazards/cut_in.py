"""A slower vehicle changes lane. Its flank enters the ego's path a given time before they meet."""

import math

from highd_env.models.geometry import gap_ahead
from highd_env.sim.hazards import merging
from highd_env.sim.hazards.casting import CAR_WIDTH, heading_of, in_the_way, speed_at_onset
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, add_merging, entry_time, next_centre
from highd_env.sim.state import OUT_OF_REACH
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

CODE = 1
_CLOSING = 8.0  # m/s at which the ego gains on a stand-in


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs room for a stand-in in both lanes, at any onset."""
    ego = cars[0]
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    waits, closing = merging.draw_waits(env), min(_CLOSING, 0.4 * ego.v_lon)
    for side in (-1, 1):
        merge = Merge(next_centre(road, ego.lat, side), next_centre(road, ego.lat, 0), event.detail)
        gap = closing * (entry_time(merge, CAR_WIDTH, ego, ego.lat) + event.severity)
        if add_merging(env, cars, road, merge, gap, closing, waits):
            return True
    return False


@compiled
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    return cast(env, cars, road, event.severity, event.detail)


@compiled_apart
def cast(env: Record, cars: Array, road: Record, to_collision: float, seconds: float) -> bool:
    """The neighbour that needs the least change of speed, or else a stand-in that comes at once."""
    ego, heading, least = cars[0], heading_of(cars[0], road), math.inf
    env.played, goal = CODE, in_the_way(road, heading)
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(ego, cars[index])
        if gap > 0 and merging.is_neighbour(env, cars, road, car, heading):
            merge = Merge(car.lat, goal, seconds)
            time = entry_time(merge, car.width, ego, heading) + to_collision
            miss = gap - (ego.v_lon - car.v_lon) * time
            least = merging.cast_if_gentler(env, ego, car, merge, miss, time, least)
    if least < math.inf:
        return True
    for side in (-1, 1):
        merge = Merge(next_centre(road, heading, side), goal, seconds)
        time = entry_time(merge, env.stand_in_width, ego, heading) + to_collision
        gap = max(_CLOSING * time, OUT_OF_REACH)
        plausible = merging.is_plausible(ego, ego.v_lon - gap / time)
        if plausible and add_merging(env, cars, road, merge, gap, gap / time, merging.AT_ONCE):
            return True
    return False


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    return max(4.0 + event.severity, speed_at_onset(env, cars[0], road) / 4)


KIND = Kind(
    CODE,
    "cut_in:T",
    "cut-ins",
    Parameter("time", "time to collision in s", (0, 10), 2.0, 0.3),
    Parameter("duration", "seconds that the lane change takes", (1, 10), 4.0, 2.0, default=3.0),
    *(set_up, aim, duration),
    ladder=(3, 2, 1, 0.5),
)
