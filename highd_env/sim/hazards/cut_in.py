"""A slower vehicle changes lane. Its flank enters the ego's path a given time before they meet."""

import math

from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import styled
from highd_env.sim.hazards import adding, merging
from highd_env.sim.hazards.casting import heading_of, in_the_way, speed_at_onset
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, add_merging, entry_time, next_centre
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_CLOSING, _CLOSING_SHARE = 8.0, 0.4  # m/s at which the ego gains on an added car; of its speed
_STEADY, _BRAKING = (0.8, 1.1), (0.0, 0.4)  # of that, before a cut-in without and with braking
_FIRM = 3.5  # m/s²


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs room for a car in both lanes, at any onset."""
    ego = cars[0]
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    waits, closing = merging.draw_waits(env), min(_CLOSING, _CLOSING_SHARE * ego.v_lon)
    for side in (-1, 1):
        merge = Merge(next_centre(road, ego.lat, side), next_centre(road, ego.lat, 0), event.detail)
        gap = closing * (entry_time(env, merge, adding.CAR_SIZE[1], ego, ego.lat) + event.severity)
        if add_merging(env, cars, road, merge, gap, closing, waits):
            return True
    return False


@compiled_apart
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Add a slow car on the right, or else one on either side that will have to brake."""
    ego, size = cars[0], adding.recorded_size(env, road, False)
    goal, speed = next_centre(road, ego.lat, 0), speed_at_onset(env, ego, road)
    full = min(_CLOSING, _CLOSING_SHARE * speed)
    for side, shares in ((-1, _STEADY), (1, _BRAKING), (-1, _BRAKING)):
        lat, closing = adding.in_lane(env, ego, road, side), full * styled(env, shares)
        time = entry_time(env, Merge(lat, goal, event.detail), size[1], ego, goal) + event.severity
        slowing = merging.braking_time(time) * (shares == _BRAKING)
        gap = closing * time + min(full - closing, _FIRM * slowing) * slowing / 2
        spot = adding.Spot(gap, closing, lat, size)
        if adding.has_room(env, cars, road, spot):
            adding.add_moving(env, cars, road, spot, merging.LEEWAY)
            return True
    return adding.has_neighbour(env, cars, road, 0.0, full * (event.severity + event.detail / 2))


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Cast the neighbour that needs the least change of speed."""
    ego, heading = cars[0], heading_of(cars[0], road)
    goal, best, least, seconds = in_the_way(road, heading), 0, math.inf, 0.0
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(ego, cars[index])
        if gap > 0 and merging.is_neighbour(env, cars, road, car, heading):
            time = entry_time(env, Merge(car.lat, goal, event.detail), car.width, ego, heading)
            time += event.severity
            braking = merging.braking_to_meet(ego, car, gap - (ego.v_lon - car.v_lon) * time, time)
            if abs(braking) < abs(least):
                best, least, seconds = index, braking, time
    if best:
        merge = Merge(cars[best].lat, goal, event.detail)
        merging.write_merge(env, cars[best], road, merge, least, seconds)
    return best > 0


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    return max(4.0 + event.severity, speed_at_onset(env, cars[0], road) / 4)


KIND = Kind(
    1,
    "cut_in:T",
    "cut-ins",
    Parameter("time", "time to collision in s", (0, 10), 2.0, 0.3),
    Parameter("duration", "seconds that the lane change takes", (1, 10), 5.5, 3.0, default=3.0),
    *(set_up, prepare, aim, duration),
    ladder=(3, 2, 1, 0.5),
)
