"""What all kinds of event use to choose their actor and write its script.

A recorded vehicle plays an event if one is in place, and otherwise a stand-in that is added.
"""

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import gap_ahead
from highd_env.sim.chance import WITHIN_EPISODE, uniform
from highd_env.sim.road import lane_centre, nearest_lane, recorded_row
from highd_env.sim.state import STAND_IN
from highd_env.sim.traffic.vehicles import add_vehicle
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled_apart

CAR_LENGTH, CAR_WIDTH = 4.6, 1.85  # m, of the stand-in of an event that is set up at the start
_AIM_TIME = 1.5  # s for which the ego's sideways motion is allowed for


@compiled_apart
def heading_of(ego: Record, road: Record) -> float:
    """Where across the road the ego is about to be."""
    return min(max(ego.lat + _AIM_TIME * ego.v_lat, 0.0), road.markings[road.lanes])


@compiled_apart
def speed_at_onset(env: Record, ego: Record, road: Record) -> float:
    """The recorded driver's, so that it does not depend on the agent."""
    return max(recorded_row(road, ego.track, env.onset).v_lon, 1.0)


@compiled_apart
def in_the_way(road: Record, heading: float) -> float:
    """A place in the lane that the ego is heading for, which it cannot miss by hugging a line."""
    centre = lane_centre(road, nearest_lane(road, heading))
    return min(max(centre, heading - 0.4), heading + 0.4)


@compiled_apart
def draw_onset(env: Record, span: tuple[float, float]) -> float:
    frames = round(uniform(env, WITHIN_EPISODE, span[0], span[1]) * FRAME_RATE)
    env.onset = env.frame + frames
    return frames * FRAME_TIME


@compiled_apart
def write_braking(env: Record, actor: Record, braking: float, final_speed: float) -> None:
    env.actor, env.actor_braking, env.actor_speed = actor.track, braking, max(final_speed, 0.0)


@compiled_apart
def is_taken(env: Record, cars: Array, rear: float, front: float, lat: float) -> bool:
    """Whether anyone is near a stand-in's box, whose ends count from the ego's front bumper."""
    for index in range(1, env.count):
        car, gap = cars[index], gap_ahead(cars[0], cars[index])
        beside = abs(car.lat - lat) < (car.width + env.stand_in_width) / 2 + 0.2
        if beside and rear - 2 - car.length < gap < front + 2:
            return True
    return False


@compiled_apart
def add_stand_in(env: Record, cars: Array, gap: float, speed: float, lat: float) -> int:
    """Its index, or 0 if the place is taken."""
    if is_taken(env, cars, gap, gap + env.stand_in_length, lat):
        return 0
    index = add_vehicle(env, cars)
    car = cars[index]
    car.length, car.width, car.track = env.stand_in_length, env.stand_in_width, STAND_IN
    car.lon, car.v_lon = cars[0].lon + (cars[0].length + car.length) / 2 + gap, speed
    car.lat = car.lat_before = lat
    car.a_lon = car.v_lat = car.a_lat = car.command = 0.0
    car.staged = True
    write_braking(env, car, 0.0, speed)
    return index
