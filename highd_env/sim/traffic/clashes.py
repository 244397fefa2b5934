"""Keeping the other vehicles from passing through each other, or through the recorded driver.

Of two that are about to touch, the one whose place we know less well is taken out of the world.
That is a last resort, so it changes no episode in which everybody stays clear.
"""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.geometry import end_gap, side_gap, towards
from highd_env.sim.road import place, recorded_row, track_of
from highd_env.sim.traffic import vehicles
from highd_env.sim.traffic.open_road import park
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_FRAMES = 5
_TIME = _FRAMES * FRAME_TIME
_MARGIN = 0.02  # m


@compiled
def are_about_to_touch(car: Record, other: Record) -> bool:
    """Return whether two vehicles that go on as they do will touch before the next decision."""
    closing = car.v_lon - other.v_lon + _TIME * (car.a_lon - other.a_lon) / 2
    closing *= math.copysign(1.0, other.lon - car.lon)
    nearing = towards(car, other, car.v_lat - other.v_lat)
    along = end_gap(car, other) - _TIME * max(closing, 0.0)
    across = side_gap(car, other) - _TIME * max(nearing, 0.0)
    return (along < _MARGIN) & (across < _MARGIN)


@compiled
def clear_the_recorded_path(env: Record, cars: Array) -> None:
    for index in range(1, env.simulated):
        car = cars[index]
        if (car.guessed or car.as_recorded) and are_about_to_touch(car, cars[0]):
            park(car)


@compiled_apart
def is_disproved(env: Record, cars: Array, car: Record) -> bool:
    for index in range(env.simulated, env.count):
        if are_about_to_touch(car, cars[index]):
            return True
    return False


@compiled_apart
def runs_into_another(env: Record, cars: Array, car: Record) -> bool:
    for index in range(1, env.count):
        other = cars[index]
        if other.lon > car.lon and are_about_to_touch(car, other):
            is_obstacle = other.staged and _is_obstacle(env.roles[vehicles.role_of(env, other)])
            if not is_obstacle or car.lon < cars[0].lon:
                return True
    return False


@compiled
def _is_obstacle(role: Record) -> bool:
    return role.braking == 0 and role.speed == 0


@compiled
def turn_away_newcomers(env: Record, cars: Array, road: Record) -> None:
    for track in range(env.next_track - 1, -1, -1):
        first = track_of(road, track).first_frame
        if first <= env.frame:
            return
        if first <= env.frame + _FRAMES and not vehicles.index_of(env, cars, track):
            _turn_away(env, cars, road, track)


@compiled_apart
def _turn_away(env: Record, cars: Array, road: Record, track: int) -> None:
    first = track_of(road, track).first_frame
    newcomer = cars[-1]
    place(newcomer, road, recorded_row(road, track, first))
    newcomer.lon -= newcomer.v_lon * (first - env.frame) * FRAME_TIME
    for index in range(1, env.simulated):
        other = cars[index]
        if other.as_recorded or other.guessed or not are_about_to_touch(newcomer, other):
            continue
        if vehicles.has_room(env, cars):
            car = cars[vehicles.add_vehicle(env, cars)]
            place(car, road, recorded_row(road, track, first))
            car.first_frame = first
            park(car)
        return
