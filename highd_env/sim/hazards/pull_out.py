"""A slower car on the right closes on a truck, and pulls out in front of the ego."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.bodies import NOBODY
from highd_env.models.kinematics import clip
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards import adding, casting, merging
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import nearest_lane
from highd_env.sim.state import ADDED
from highd_env.sim.traffic.vehicles import index_of
from highd_env.support.jit import compiled, compiled_apart

_WARNING = 4.0  # s for which the cause is in view
_TIMES_TO_TRUCK = (2.7, 3.3)  # s in which the car would reach the truck; unsteady speeds widen that
_DURATIONS = (3.7, 4.4)  # s that its lane change takes
_LEAST_CLOSING = 8.0  # m/s by which the ego is faster than the car, and
_EXTRA_CLOSINGS = (0.0, 2.0)  # m/s more
_MOST_CLOSING = 15.0  # m/s
_TRUCK_SPEEDS = (17.0, 23.0)  # m/s, where the ego is fast enough
_SLOWEST_TRUCK = 4.0  # m/s
_GAP_TO_LEADER = 5.0  # m from the car to the ego's leader
_LEEWAY = 0.04  # little, or easing off would gain the ego nothing


@compiled_apart
def set_up(stage: Stage) -> bool:
    casting.set_onset(stage, _WARNING)
    return _add_both(stage, 0.0) and aim(stage)


@compiled
def prepare(stage: Stage) -> bool:
    return _add_both(stage, _LEEWAY)


@compiled_apart
def _add_both(stage: Stage, leeway: float) -> bool:
    """Add the car and the truck. Return whether both have room, the car also in the ego's lane."""
    event = stage.event
    event.cause = max(event.onset - round(_WARNING * FRAME_RATE), stage.scene.frame)
    speed = casting.speed_at_onset(stage)
    closing_on_truck = stage.hazard.detail

    closing = speed - closing_on_truck - uniform_in(event.style, _TRUCK_SPEEDS)
    least_closing = _LEAST_CLOSING + uniform_in(event.style, _EXTRA_CLOSINGS)
    closing = clip(closing, least_closing, _MOST_CLOSING)
    size = adding.recorded_size(stage, False)
    lat = adding.draw_line(stage, casting.RIGHT)
    car = adding.Spot(closing * stage.hazard.severity, closing, lat, size)
    car_front = car.gap + size.length

    gap = car_front + closing_on_truck * uniform_in(event.style, _TIMES_TO_TRUCK)
    lat = adding.draw_line(stage, casting.RIGHT)
    truck = adding.Spot(gap, closing + closing_on_truck, lat, adding.recorded_size(stage, True))

    _, leader_gap = adding.leader_at_onset(stage)
    if speed - truck.closing < _SLOWEST_TRUCK or leader_gap < car_front + _GAP_TO_LEADER:
        return False
    if not (adding.has_room(stage, car) and adding.has_room_in_group(stage, truck, car)):
        return False
    car_role = casting.give_role(stage, stage.cars[adding.add_moving(stage, car, leeway)])
    car_role.overlooks = stage.cars[adding.add_moving(stage, truck, leeway)].track
    return True


@compiled_apart
def aim(stage: Stage) -> bool:
    """Let the car pull out, however far back the ego has stayed: that is what foresight earns."""
    ego = stage.ego
    road = stage.road
    seconds = uniform_in(stage.event.style, _DURATIONS)
    index = index_of(stage.scene, stage.cars, ADDED)
    if index == NOBODY:
        return False
    car = stage.cars[index]
    merge = merging.Merge(car.lat, casting.centre_beside(road, car.lat, casting.LEFT), seconds)
    is_ego_on_the_left = nearest_lane(road, casting.ego_goal(stage)) > nearest_lane(road, car.lat)
    gained = (ego.v_lon - car.v_lon) * merging.entry_time(stage, merge, car.width, merge.goal)
    stays_ahead = car.lon + car.length / 2 > ego.lon + max(gained, 0.0)
    if not (is_ego_on_the_left and stays_ahead):
        return False
    merging.write_merge(stage, car, merge, 0.0, 0.0)
    return True


@compiled
def duration(stage: Stage) -> float:
    stopping = casting.speed_at_onset(stage) / casting.STOPPING_RATE
    return max(casting.SHORTEST_DURATION + stage.hazard.severity, stopping)


KIND = Kind(
    code=8,
    usage="pull_out:T",
    plural="cars pulling out",
    severity=Parameter("time", "time in s in which the ego would reach it", (0, 10), 2.5, 1.3),
    detail=Parameter(
        "closing", "speed in m/s at which it nears the truck", (1, 15), 5.0, 9.0, default=7.0
    ),
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
    ladder=(3, 2, 1.5),
    warning=_WARNING,
)
