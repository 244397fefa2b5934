"""A vehicle alongside drifts over."""

import math

from highd_env.models.bodies import NOBODY
from highd_env.models.kinematics import clip
from highd_env.sim.chance import uniform, uniform_in
from highd_env.sim.hazards import adding, casting, merging
from highd_env.sim.hazards.casting import LEFT, RIGHT
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.merging import Merge, entry_time
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.state import others
from highd_env.support.jit import compiled, compiled_apart

_PASSING = (0.0, 0.06)  # of the ego's speed: an added car is so much faster on the left, or slower
_USUAL_ACCELERATION = 1.5  # m/s² of the ego's that the actor allows for


@compiled_apart
def _swipe(stage: Stage, start: float, ego_lat: float) -> Merge:
    """Return the move from ``start`` towards the ego, with the ordered depth and top speed."""
    goal = start + stage.hazard.detail * (ego_lat - start)
    seconds = merging.top_rate(stage.event) * abs(goal - start) / stage.hazard.severity
    return Merge(start, goal, seconds)


@compiled_apart
def set_up(stage: Stage) -> bool:
    """Add a car that is level with the ego, on either side."""
    ego = stage.ego
    if ego.v_lon < merging.SLOWEST_EGO:
        return False
    wait = merging.draw_wait(stage)
    gap = -(ego.length + adding.CAR_SIZE.length) / 2
    for side in (RIGHT, LEFT):
        merge = _swipe(stage, casting.centre_beside(stage.road, ego.lat, side), ego.lat)
        arrives = math.isfinite(entry_time(stage, merge, adding.CAR_SIZE.width, ego.lat))
        if arrives and merging.add_merging(stage, merge, gap, 0.0, wait):
            return True
    return False


@compiled_apart
def prepare(stage: Stage) -> bool:
    """Add a car that slowly draws level, on either side."""
    ego = stage.ego
    style = stage.event.style
    size = adding.recorded_size(stage, False)
    first_side = LEFT if uniform(style, 0.0, 1.0) < 0.5 else RIGHT
    for side in (first_side, -first_side):
        lat = adding.draw_line(stage, side)
        closing = -side * casting.speed_at_onset(stage) * uniform_in(style, _PASSING)
        time = entry_time(stage, _swipe(stage, lat, ego.lat), size.width, ego.lat)
        spot = adding.Spot(closing * time - (ego.length + size.length) / 2, closing, lat, size)
        if adding.has_room(stage, spot):
            adding.add_moving(stage, spot, merging.LEEWAY)
            return True
    return adding.has_neighbour(stage, -2 * ego.length, ego.length)


@compiled_apart
def aim(stage: Stage) -> bool:
    """Cast the neighbour that needs the least change of speed to be alongside when it arrives."""
    ego = stage.ego
    ego_lat = casting.ego_goal(stage)
    acceleration = clip(ego.a_lon, -_USUAL_ACCELERATION, _USUAL_ACCELERATION)
    best = NOBODY
    best_braking = math.inf
    best_time = 0.0
    for index in others(stage.scene):
        car = stage.cars[index]
        if not merging.is_neighbour(stage, car, ego_lat):
            continue
        time = entry_time(stage, _swipe(stage, car.lat, ego_lat), car.width, ego_lat)
        closing = ego.v_lon + acceleration * time / 2 - car.v_lon
        ahead = car.lon - ego.lon - closing * time
        slack = (car.length + ego.length) / 4  # within which the two are alongside enough
        braking = merging.braking_to_meet(ego, car, ahead - clip(ahead, -slack, slack), time)
        if abs(braking) < abs(best_braking):
            best = index
            best_braking = braking
            best_time = time
    if best == NOBODY:
        return False
    actor = stage.cars[best]
    merging.write_merge(stage, actor, _swipe(stage, actor.lat, ego_lat), best_braking, best_time)
    return True


@compiled
def duration(stage: Stage) -> float:
    return max(casting.SHORTEST_DURATION, casting.speed_at_onset(stage) / casting.STOPPING_RATE)


KIND = Kind(
    code=2,
    usage="side_swipe:V",
    plural="side swipes",
    severity=Parameter("speed", "top sideways speed in m/s", (0, 5), 0.7, 2.0),
    detail=Parameter(
        "depth", "share of the way to the ego's centre", (0.1, 1), 0.7, 1.0, default=1.0
    ),
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
)
