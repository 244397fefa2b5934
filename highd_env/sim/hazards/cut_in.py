"""A slower vehicle changes lane. Its flank enters the ego's path a given time before they meet."""

import math

from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards import adding, casting, merging
from highd_env.sim.hazards.casting import LEFT, OWN, RIGHT, centre_beside
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, entry_time
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.state import others
from highd_env.support.jit import compiled, compiled_apart

# How fast the ego gains on an added car once that has cut in.
_CLOSING = 8.0  # m/s, or at most
_CLOSING_SHARE = 0.4  # of the ego's speed

# The shares of that closing speed which the car has beforehand.
_STEADY_SHARES = (0.8, 1.1)  # if it is slow all along
_BRAKING_SHARES = (0.0, 0.4)  # if it brakes as it cuts in
_FIRM = 3.5  # m/s² at which it is planned to brake


@compiled
def _full_closing(speed: float) -> float:
    return min(_CLOSING, _CLOSING_SHARE * speed)


@compiled_apart
def set_up(stage: Stage) -> bool:
    """Add a car on either side, where it has room in both lanes."""
    ego = stage.ego
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    wait = merging.draw_wait(stage)
    closing = _full_closing(ego.v_lon)
    goal = centre_beside(stage.road, ego.lat, OWN)
    for side in (RIGHT, LEFT):
        merge = Merge(centre_beside(stage.road, ego.lat, side), goal, stage.hazard.detail)
        time = entry_time(stage, merge, adding.CAR_SIZE.width, ego.lat) + stage.hazard.severity
        if merging.add_merging(stage, merge, closing * time, closing, wait):
            return True
    return False


@compiled_apart
def prepare(stage: Stage) -> bool:
    """Add a slow car on the right, or else one on either side that will have to brake."""
    hazard = stage.hazard
    size = adding.recorded_size(stage, False)
    goal = centre_beside(stage.road, stage.ego.lat, OWN)
    full_closing = _full_closing(casting.speed_at_onset(stage))
    for side, brakes in ((RIGHT, False), (LEFT, True), (RIGHT, True)):
        lat = adding.draw_line(stage, side)
        shares = _BRAKING_SHARES if brakes else _STEADY_SHARES
        closing = full_closing * uniform_in(stage.event.style, shares)
        merge = Merge(lat, goal, hazard.detail)
        time = entry_time(stage, merge, size.width, goal) + hazard.severity
        gap = closing * time
        if brakes:
            slowing_time = merging.braking_time(time)
            gap += min(full_closing - closing, _FIRM * slowing_time) * slowing_time / 2
        spot = adding.Spot(gap, closing, lat, size)
        if adding.has_room(stage, spot):
            adding.add_moving(stage, spot, merging.LEEWAY)
            return True
    return adding.has_neighbour(stage, 0.0, full_closing * (hazard.severity + hazard.detail / 2))


@compiled_apart
def aim(stage: Stage) -> bool:
    """Cast the neighbour that needs the least change of speed."""
    ego = stage.ego
    ego_lat = casting.ego_goal(stage)
    goal = casting.in_the_way(stage.road, ego_lat)
    best = NOBODY
    best_braking = math.inf
    best_time = 0.0
    for index in others(stage.scene):
        car = stage.cars[index]
        gap = gap_ahead(ego, car)
        if gap <= 0 or not merging.is_neighbour(stage, car, ego_lat):
            continue
        merge = Merge(car.lat, goal, stage.hazard.detail)
        time = entry_time(stage, merge, car.width, ego_lat) + stage.hazard.severity
        braking = merging.braking_to_meet(ego, car, gap - (ego.v_lon - car.v_lon) * time, time)
        if abs(braking) < abs(best_braking):
            best = index
            best_braking = braking
            best_time = time
    if best == NOBODY:
        return False
    actor = stage.cars[best]
    merge = Merge(actor.lat, goal, stage.hazard.detail)
    merging.write_merge(stage, actor, merge, best_braking, best_time)
    return True


@compiled
def duration(stage: Stage) -> float:
    stopping = casting.speed_at_onset(stage) / casting.STOPPING_RATE
    return max(casting.SHORTEST_DURATION + stage.hazard.severity, stopping)


KIND = Kind(
    code=1,
    usage="cut_in:T",
    plural="cut-ins",
    severity=Parameter("time", "time to collision in s", (0, 10), 2.0, 0.3),
    detail=Parameter(
        "duration", "seconds that the lane change takes", (1, 10), 5.5, 3.0, default=3.0
    ),
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
    ladder=(3, 2, 1, 0.5),
)
