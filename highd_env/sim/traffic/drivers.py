"""What the drivers of reactive traffic decide, and how the simulated ones move."""

import math
from typing import NamedTuple

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, FIRST_OTHER, NOBODY
from highd_env.models.geometry import gap_ahead, side_gap, towards
from highd_env.models.kinematics import clip, coast
from highd_env.sim.road import Road, lane_centre, nearest_lane, recorded_row, track_of
from highd_env.sim.state import (
    DECISION_FRAMES,
    NO_TRACK,
    Car,
    Env,
    EventState,
    SceneState,
    clear_forced_braking,
    is_decision_frame,
    note_forced_braking,
    traffic,
)
from highd_env.sim.traffic import clashes, open_road, vehicles
from highd_env.support.jit import compiled
from highd_env.support.records import Records

# Changing lane.
_DRIFT_TIME = 2.0  # s that a driver looks ahead along its path
_LANE_IN = 1.0  # s: an ego that has ended drives on in the lane that it reaches by then
_LANE_CHANGE = 0.7  # m in that time: more than this is a lane change, and less is wander
_NEXT_LANE = 3.5  # m from flank to flank, within which a vehicle is in the next lane
_ELBOW_ROOM = 0.5  # m from its flank, which even wander must leave

# Catching up with the recording.
_CATCH_UP_GAIN = 0.25  # m/s faster for each metre behind
_CATCH_UP_SPEED = 1.5  # m/s faster at most
_CATCH_UP_ACCELERATION = 1.5  # m/s²
_CATCH_UP_DRIFT = 0.7  # m/s sideways
_SAME_ACCELERATION = 0.02  # m/s²


class Surroundings(NamedTuple):
    """What the vehicles around it mean for a driver."""

    limit: float  # m/s²: its highest acceleration, or infinite
    cause: int  # the index of the vehicle that imposes that, or NOBODY
    holds_line: bool  # whether it must put off moving sideways
    is_pressed: bool  # whether a vehicle other than an ego makes it brake firmly


@compiled
def react(
    scene: SceneState, event: EventState, egos: Records[Env], cars: Records[Car], road: Road
) -> None:
    """Let every driver look around, and take over those that are disturbed or out of track."""
    clear_forced_braking(egos)
    for index in range(scene.egos):
        ego = cars[index]
        ego.as_recorded = vehicles.is_as_recorded(scene, ego, road)
        if scene.prevents_clashes and ego.as_recorded:
            clashes.clear_the_recorded_path(scene, ego, cars)
    disturbing = _count_disturbing(scene, cars)
    if scene.prevents_clashes and disturbing > scene.egos:
        clashes.turn_away_newcomers(scene, cars, road)

    for index in traffic(scene):
        car = cars[index]
        drift = _intended_drift(car, road)
        relevant = disturbing if car.as_recorded else scene.count
        around = _look_around(scene, event, cars, index, drift, relevant)
        if car.as_recorded:
            is_disturbed = around.holds_line or around.limit < min(car.a_lon, 0.0)
            drives_on = _is_track_ending(scene, car) and open_road.matters(scene, cars, car)
            if not ((is_disturbed or drives_on) and vehicles.can_simulate_another(scene, cars)):
                continue
            car = cars[vehicles.take_over(scene, cars, index)]
            car.guessed = not is_disturbed
        car.holds_left = around.holds_line and drift > 0
        car.holds_right = around.holds_line and drift < 0
        _decide(scene, event, egos, cars, car, road, around)
        may_clash = scene.prevents_clashes and around.is_pressed and not car.staged
        if may_clash and clashes.runs_into_another(scene, event, cars, car):
            vehicles.park(car)


@compiled
def _count_disturbing(scene: SceneState, cars: Records[Car]) -> int:
    """Return the index from which on no vehicle can disturb a recorded driver."""
    count = 0
    for index in range(scene.simulated):
        if not _is_undisturbed(cars[index]):
            count = index + 1
    return count


@compiled
def _is_undisturbed(car: Car) -> bool:
    return car.as_recorded | car.guessed


@compiled
def _is_track_ending(scene: SceneState, car: Car) -> bool:
    return scene.frame + DECISION_FRAMES > car.final_frame


@compiled
def _intended_drift(car: Car, road: Road) -> float:
    """Return how far to the left (m) a vehicle means to be after ``_DRIFT_TIME``."""
    if car.as_recorded:
        return _DRIFT_TIME * car.v_lat
    if car.staged:
        return 0.0
    if car.cursor >= car.final_frame:
        return open_road.final_place(car, road) - car.lat
    path = recorded_row(road, car.track, car.cursor)
    return path.lat + _DRIFT_TIME * path.v_lat - car.lat


@compiled
def _look_around(
    scene: SceneState, event: EventState, cars: Records[Car], index: int, drift: float, count: int
) -> Surroundings:
    """Return what the first ``count`` cars mean for the driver at ``index``.

    Recorded drivers already allow for whatever is where it was recorded, and trust their recording
    over our guesses.
    """
    car = cars[index]
    is_recorded = car.as_recorded
    first = EGO
    overlooked = NO_TRACK
    if car.staged:
        role = event.roles[vehicles.role_of(event, car)]
        overlooked = role.overlooks
        if scene.frame >= role.begins and event.merge_time < event.merge_duration:
            first = FIRST_OTHER  # a merging actor overlooks the ego

    limit = math.inf
    cause = NOBODY
    holds_line = False
    is_pressed = False
    for at in range(first, count):
        other = cars[at]
        if (at == index) | (other.track == overlooked) | (is_recorded & _is_undisturbed(other)):
            continue
        clearance = side_gap(car, other)
        is_next_door = (clearance >= 0) & (clearance < _NEXT_LANE)
        harmless_drift = clip(clearance - _ELBOW_ROOM, 0.0, _LANE_CHANGE)
        if is_next_door & (towards(car, other, drift) > harmless_drift):
            holds_line |= vehicles.too_close_to_merge(car, other)
        if vehicles.is_in_the_way(car, other):
            allowed = vehicles.following_limit(car, other)
            if clearance >= 0 and gap_ahead(car, other) < 0:  # merely alongside
                allowed = max(allowed, -vehicles.EASY_BRAKING)
            is_pressed |= (allowed <= -vehicles.EASY_BRAKING) & (at >= scene.egos)
            if allowed < limit:
                limit = allowed
                cause = at
    return Surroundings(limit, cause, holds_line, is_pressed)


@compiled
def _decide(
    scene: SceneState,
    event: EventState,
    egos: Records[Env],
    cars: Records[Car],
    car: Car,
    road: Road,
    around: Surroundings,
) -> None:
    """Set a simulated driver's pedal and steering. A staged one gets only the limit."""
    wanted = math.inf
    car.drift = 0.0
    if not car.staged:
        wanted = _wanted_acceleration(scene, car, road)
        car.drift = _wanted_drift(scene, car, road)
    car.command = min(wanted, around.limit)
    if around.limit < wanted and car.track != event.actor:
        note_forced_braking(egos, around.cause, -around.limit)
    if car.guessed:
        has_to_brake = around.limit < min(wanted, 0.0)
        _heed_recording(scene, cars, car, road, around.cause if has_to_brake else NOBODY)


@compiled
def _heed_recording(
    scene: SceneState, cars: Records[Car], car: Car, road: Road, brakes_for: int
) -> None:
    """Let the recorded traffic correct a guessed vehicle, unless a disturbance has reached it."""
    if brakes_for != NOBODY and not _is_undisturbed(cars[brakes_for]):
        car.guessed = False
        car.pushed = False
        return
    least = open_road.push_from_behind(scene, cars, car, road)
    is_too_slow = least > car.command
    if is_too_slow and scene.prevents_clashes and clashes.is_disproved(scene, cars, car):
        vehicles.park(car)
        return
    is_boxed_in = brakes_for != NOBODY and cars[brakes_for].as_recorded
    car.pushed = is_too_slow and not is_boxed_in
    if car.pushed:
        car.command = least
        car.cruise = max(car.cruise, car.v_lon)


@compiled
def _wanted_acceleration(scene: SceneState, car: Car, road: Road) -> float:
    """Return the acceleration that brings a vehicle gently back to its recorded self."""
    if _is_track_ending(scene, car):
        return open_road.driving_on(car, road)
    if scene.frame < car.first_frame:
        lon, speed, acceleration = open_road.upstream_state(car, road, scene.frame)
    else:
        row = recorded_row(road, car.track, scene.frame)
        lon = row.lon
        speed = row.v_lon
        acceleration = row.a_lon
    catching_up = min(_CATCH_UP_GAIN * (lon - car.lon), _CATCH_UP_SPEED)
    wanted = acceleration + speed + catching_up - car.v_lon  # closes the speed's gap in a second
    lowest = max(min(acceleration, -vehicles.EASY_BRAKING), -vehicles.MAX_BRAKING)
    return clip(wanted, lowest, _CATCH_UP_ACCELERATION)


@compiled
def _wanted_drift(scene: SceneState, car: Car, road: Road) -> float:
    """Return the sideways speed that keeps a vehicle on its recorded path, and move its cursor."""
    sway = open_road.sway(scene, car)
    first = track_of(road, car.track).first_frame
    newest = min(scene.frame, car.final_frame)
    car.cursor = max(car.cursor, first)
    while car.cursor < newest and recorded_row(road, car.track, car.cursor + 1).lon <= car.lon:
        car.cursor += 1
    if car.cursor >= car.final_frame:
        return _drift_towards(car, open_road.final_place(car, road)) + sway
    path = recorded_row(road, car.track, car.cursor)
    pace = 0.0  # the share of its recorded speed at which it moves along the path
    if car.cursor > first:
        pace = min(car.v_lon / max(path.v_lon, 1.0), 1.0)
    return pace * path.v_lat + _drift_towards(car, path.lat) + sway


@compiled
def _drift_towards(car: Car, lat: float) -> float:
    """Return the sideways speed that would reach ``lat`` in a second, within a gentle limit."""
    return clip(lat - car.lat, -_CATCH_UP_DRIFT, _CATCH_UP_DRIFT)


@compiled
def drive_on(
    scene: SceneState, event: EventState, cars: Records[Car], index: int, road: Road, speed: float
) -> None:
    """Decide for an ego whose episode has ended at this ``speed``. It follows in its lane."""
    car = cars[index]
    car.as_recorded = False
    centre = lane_centre(road, nearest_lane(road, car.lat + _LANE_IN * car.v_lat))
    around = _look_around(scene, event, cars, index, centre - car.lat, scene.count)
    car.cruise = open_road.cruising_speed(car, road, speed)
    car.command = min(open_road.driving_on(car, road), around.limit)
    car.drift = 0.0 if around.holds_line else _drift_towards(car, centre)
    car.holds_left = False
    car.holds_right = False


@compiled
def stop(scene: SceneState, cars: Records[Car], index: int, braking: float) -> None:
    """Decide for an ego that has crashed. It brakes to a stop, and cannot pass what it touches."""
    car = cars[index]
    car.command = -braking
    car.drift = 0.0
    for at in range(scene.count):
        other = cars[at]
        if other.lon > car.lon and gap_ahead(car, other) < 0 and side_gap(car, other) < 0:
            car.v_lon = min(car.v_lon, max(other.v_lon, 0.0))


@compiled
def move_simulated(scene: SceneState, cars: Records[Car], road: Road) -> None:
    """Move the simulated vehicles by a frame, and let go of those that are done."""
    is_deciding = is_decision_frame(scene)
    for index in range(scene.simulated - 1, scene.egos - 1, -1):
        car = cars[index]
        if car.staged:
            continue  # it follows its role
        if car.as_recorded:  # a newcomer, which is replayed once its track has begun
            is_done = scene.frame >= car.first_frame
            car.lon, car.v_lon, car.a_lon = coast(car.lon, car.v_lon, car.a_lon, 0.0, FRAME_TIME)
        else:
            vehicles.move(scene, car)
            is_done = is_deciding and _is_done(scene, cars, car, road)
        if is_done:
            scene.simulated -= 1
            cars[index] = cars[scene.simulated]


@compiled
def _is_done(scene: SceneState, cars: Records[Car], car: Car, road: Road) -> bool:
    """Return whether a vehicle has caught up with its recording, or has driven on out of sight."""
    if scene.frame + 2 * DECISION_FRAMES > car.final_frame:
        return scene.frame > car.final_frame and not open_road.matters(scene, cars, car)
    recorded = recorded_row(road, car.track, scene.frame)
    return (
        abs(car.command - recorded.a_lon) < _SAME_ACCELERATION
        and not (car.holds_left or car.holds_right)
        and scene.frame >= car.first_frame
        and vehicles.is_as_recorded(scene, car, road)
    )
