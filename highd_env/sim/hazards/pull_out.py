"""A slower car on the right closes on a truck, and pulls out in front of the ego."""

from highd_env.data.recording import FRAME_RATE
from highd_env.sim.chance import styled
from highd_env.sim.hazards import adding, casting, merging
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.road import nearest_lane
from highd_env.sim.state import ADDED
from highd_env.sim.traffic.vehicles import index_of
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_WARNING = 4.0  # s for which the cause is in view
_TO_TRUCK = 2.7, 3.3  # s in which the car would reach the truck; unsteady speeds widen that
_OVERTAKING = 8.0, 15.0  # m/s by which the ego is faster than the car
_TRUCK_SPEED, _SLOWEST_TRUCK = (17.0, 23.0), 4.0  # m/s, where the ego is fast enough; at least
_DURATION = 3.7, 4.4  # s
_LEEWAY = 0.04  # little, or easing off would gain nothing


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    casting.set_onset(env, _WARNING)
    return _add_both(env, cars, road, event, 0.0) and aim(env, cars, road, event)


@compiled
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    return _add_both(env, cars, road, event, _LEEWAY)


@compiled_apart
def _add_both(env: Record, cars: Array, road: Record, event: Record, leeway: float) -> bool:
    """Needs room for the two, and for the car in the ego's lane."""
    env.cause = max(env.onset - round(_WARNING * FRAME_RATE), env.frame)
    ego, speed = cars[0], casting.speed_at_onset(env, cars[0], road)
    closing = speed - event.detail - styled(env, _TRUCK_SPEED)
    closing = min(max(closing, _OVERTAKING[0] + styled(env, (0.0, 2.0))), _OVERTAKING[1])
    size, lat = adding.recorded_size(env, road, False), adding.in_lane(env, ego, road, -1)
    car = adding.Spot(closing * event.severity, closing, lat, size)
    gap = car.gap + size[0] + event.detail * styled(env, _TO_TRUCK)
    lat, long = adding.in_lane(env, ego, road, -1), adding.recorded_size(env, road, True)
    truck = adding.Spot(gap, closing + event.detail, lat, long)
    if speed - truck.closing < _SLOWEST_TRUCK:
        return False
    if adding.leader_at_onset(env, cars, road)[1] < car.gap + size[0] + 5:
        return False
    for spot in (car, truck):
        if not adding.has_room_before(env, cars, road, spot, car):
            return False
    adding.add_moving(env, cars, road, car, leeway)
    env.roles[0].overlooks = cars[adding.add_moving(env, cars, road, truck, leeway)].track
    return True


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """It pulls out however far back the ego has stayed: that is what foresight earns."""
    ego, index = cars[0], index_of(env, cars, ADDED)
    car = cars[index]
    merge = merging.Merge(car.lat, merging.next_centre(road, car.lat, 1), styled(env, _DURATION))
    is_left = nearest_lane(road, casting.heading_of(ego, road)) > nearest_lane(road, car.lat)
    gained = (ego.v_lon - car.v_lon) * merging.entry_time(env, merge, car.width, ego, merge.goal)
    if not (index and is_left and car.lon + car.length / 2 > ego.lon + max(gained, 0.0)):
        return False  # the ego has left the lane, or would be past
    merging.write_merge(env, car, road, merge, 0.0, 0.0)
    return True


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    return max(4.0 + event.severity, casting.speed_at_onset(env, cars[0], road) / 4)


KIND = Kind(
    8,
    "pull_out:T",
    "cars pulling out",
    Parameter("time", "time in s in which the ego would reach it", (0, 10), 2.5, 1.3),
    Parameter(
        "closing", "speed in m/s at which it nears the truck", (1, 15), 5.0, 9.0, default=7.0
    ),
    *(set_up, prepare, aim, duration),
    ladder=(3, 2, 1.5),
    warning=_WARNING,
)
