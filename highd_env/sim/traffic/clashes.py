"""Keeping the other vehicles from passing through each other, or through the recorded driver.

Of two that are about to touch, the guessed one or else the rear one is taken out of the world.
That is a last resort, so it changes only episodes with a contact or a very near miss.
"""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, NOBODY
from highd_env.models.geometry import end_gap, side_gap, towards
from highd_env.sim.road import Road, first_row, track_of
from highd_env.sim.state import DECISION_FRAMES, Car, EventState, SceneState, traffic
from highd_env.sim.traffic import open_road, vehicles
from highd_env.support.jit import compiled, compiled_apart
from highd_env.support.records import Records

_UNTIL_NEXT_DECISION = DECISION_FRAMES * FRAME_TIME  # s
_MARGIN = 0.02  # m


@compiled
def _are_about_to_touch(car: Car, other: Car) -> bool:
    """Return whether two vehicles that go on as they do will touch before the next decision."""
    faster = car.v_lon - other.v_lon + _UNTIL_NEXT_DECISION * (car.a_lon - other.a_lon) / 2
    closing = faster * math.copysign(1.0, other.lon - car.lon)
    nearing = towards(car, other, car.v_lat - other.v_lat)
    along = end_gap(car, other) - _UNTIL_NEXT_DECISION * max(closing, 0.0)
    across = side_gap(car, other) - _UNTIL_NEXT_DECISION * max(nearing, 0.0)
    return (along < _MARGIN) & (across < _MARGIN)


@compiled_apart
def clear_the_recorded_path(scene: SceneState, ego: Car, cars: Records[Car]) -> None:
    """Park each vehicle outside its track that is about to touch an ego which is as recorded."""
    for index in range(scene.egos, scene.simulated):
        car = cars[index]
        if (car.guessed or car.as_recorded) and _are_about_to_touch(car, ego):
            vehicles.park(car)


@compiled_apart
def is_disproved(scene: SceneState, cars: Records[Car], car: Car) -> bool:
    """Return whether a replayed vehicle is about to touch a guessed one."""
    for index in range(scene.simulated, scene.count):
        if _are_about_to_touch(car, cars[index]):
            return True
    return False


@compiled_apart
def runs_into_another(scene: SceneState, event: EventState, cars: Records[Car], car: Car) -> bool:
    """Return whether a vehicle is about to run into one ahead of it, other than an ego.

    Ahead of the ego, an event's standing vehicle does not count. It comes into view without
    warning, and those who pass it are part of what the score's exam asks of the ego.
    """
    for index in traffic(scene):
        other = cars[index]
        if other.lon <= car.lon or not _are_about_to_touch(car, other):
            continue
        if car.lon < cars[EGO].lon or not _is_staged_standing(event, other):
            return True
    return False


@compiled
def _is_staged_standing(event: EventState, car: Car) -> bool:
    if not car.staged:
        return False
    role = event.roles[vehicles.role_of(event, car)]
    return role.braking == 0 and role.speed == 0


@compiled_apart
def turn_away_newcomers(scene: SceneState, cars: Records[Car], road: Road) -> None:
    """Park each vehicle whose track would begin on top of a disturbed one.

    That can happen far behind the ego, where newcomers do not come from upstream.
    """
    for track in range(scene.next_track - 1, -1, -1):
        first_frame = track_of(road, track).first_frame
        if first_frame <= scene.frame:
            return  # the tracks are sorted
        if first_frame <= scene.frame + DECISION_FRAMES:
            _turn_away_if_blocked(scene, cars, road, track)


@compiled
def _turn_away_if_blocked(scene: SceneState, cars: Records[Car], road: Road, track: int) -> None:
    is_added = vehicles.index_of(scene, cars, track) != NOBODY
    if is_added or not vehicles.can_simulate_another(scene, cars):
        return
    newcomer = cars[-1]  # a place that no vehicle ever takes
    open_road.place_upstream(scene, newcomer, road, track)
    newcomer.v_lat = first_row(road, track).v_lat  # it may be changing lane as it enters
    for index in range(scene.egos, scene.simulated):
        other = cars[index]
        if not (other.as_recorded or other.guessed) and _are_about_to_touch(newcomer, other):
            vehicles.park(cars[open_road.add_newcomer(scene, cars, road, track)])
            return
