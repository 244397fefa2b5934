"""The other vehicles: replayed from the recording, or simulated once they have been disturbed.

A disturbed vehicle stays on its recorded path. It falls behind its recorded self while it has to,
and then catches up. ``open_road`` has what they do before and after their tracks.
"""

import math
from typing import Any

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import gap_ahead, needed_braking, side_gap, towards
from highd_env.models.kinematics import advance, advance_forwards, clip
from highd_env.sim.road import Road, frame_rows, place, recorded_row, row_of
from highd_env.sim.state import LONG_AGO, Car, EventState, SceneState, others
from highd_env.support.jit import compilable, compiled
from highd_env.support.records import Records

# How a simulated driver follows.
MIN_GAP = 1.5  # m, and
HEADWAY = 0.5  # s more: the least that it accepts without easing off
SIDE_MARGIN = 0.2  # m beside its flanks that still count as its path
MAX_BRAKING = 8.0  # m/s²
EASY_BRAKING = 2.0  # m/s²: the most that it brakes for its comfort, or makes others brake
BRAKING_JERK = 20.0  # m/s³
_RELEASE_JERK = 5.0  # m/s³
_GAP_GAIN = 0.3  # 1/s²
_SPEED_GAIN = 0.9  # 1/s
_URGENT_BRAKING = 1.0  # m/s² from which it brakes for safety, and not only for its headway
_SAFETY_FACTOR = 1.2  # times the braking that it needs

# How it steers.
NOTICEABLE_DRIFT = 0.3  # m/s sideways
_MAX_HEADING = 0.3  # sideways speed over forward speed
_DRIFT_GAIN = 5.0  # 1/s
_MAX_SIDEWAYS = 3.0  # m/s²

_SAME = 0.05  # m or m/s within which a vehicle is as recorded
_SPARE_CARS = 64  # for newcomers and an event's vehicles
_PARKED = -1e6  # m: the `lon` of a vehicle that has been taken out of the world
_BITS = 64


def car_capacity(fullest_frame: int) -> int:
    """Return the length of an array of cars. Half of it is for simulated vehicles."""
    return 2 * (fullest_frame + _SPARE_CARS)


@compiled
def can_simulate_another(scene: SceneState, cars: Records[Car]) -> bool:
    """Return whether the array has a place for it, with some to spare for an event's vehicles."""
    return scene.simulated < len(cars) // 2


@compiled
def replay(scene: SceneState, cars: Records[Car], road: Road) -> None:
    """Fill in this frame's recorded vehicles, except those that the ego or a simulation drives."""
    simulated = scene.simulated
    maybe_driven = 0  # a bit for each track modulo 64, which spares most rows the search
    for index in range(simulated):
        maybe_driven |= _bit_of(cars[index].track)
    count = simulated
    begin, end = frame_rows(road, scene.frame)
    for number in range(begin, end):
        row = row_of(road, number)
        is_driven = False
        if maybe_driven & _bit_of(row.track):
            for index in range(simulated):
                is_driven |= row.track == cars[index].track
        place(cars[count], road, row)
        if not is_driven:  # or else the next row takes its place
            count += 1
    scene.count = count


@compiled
def _bit_of(track: int) -> int:
    return 1 << (track & (_BITS - 1))


@compiled
def index_of(scene: SceneState, cars: Records[Car], track: int) -> int:
    """Return where a track is among the other vehicles, or ``NOBODY``."""
    for index in others(scene):
        if cars[index].track == track:
            return index
    return NOBODY


@compiled
def role_of(event: EventState, car: Car) -> int:
    """Return the index of a vehicle's role in the event, or ``event.cast`` if it has none."""
    for index in range(event.cast):
        if event.roles[index].track == car.track:
            return index
    return event.cast


@compiled
def take_over(scene: SceneState, cars: Records[Car], index: int) -> int:
    """Simulate a vehicle from now on, as one that is disturbed, and return its new index."""
    if index >= scene.simulated:
        _swap(cars, index, scene.simulated)
        index = scene.simulated
        scene.simulated += 1
        cars[index].first_frame = LONG_AGO  # all that matters is whether its track has begun
    elif not cars[index].as_recorded:
        return index
    car = cars[index]
    car.v_lon = max(car.v_lon, 0.0)
    car.as_recorded = False
    car.staged = False
    car.guessed = False
    car.pushed = False
    car.holds_left = False
    car.holds_right = False
    car.cursor = scene.frame
    car.drift_began = LONG_AGO
    car.command = car.a_lon
    car.drift = car.v_lat
    car.cruise = math.nan
    return index


@compiled
def _swap(cars: Records[Car], one: int, other: int) -> None:
    """Swap two cars by way of the array's last place, which no vehicle ever takes."""
    cars[-1] = cars[one]
    cars[one] = cars[other]
    cars[other] = cars[-1]


@compiled
def add_vehicle(scene: SceneState, cars: Records[Car]) -> int:
    """Return the index of a new simulated vehicle, whose state is for the caller to fill in."""
    scene.count += 1
    return take_over(scene, cars, scene.count - 1)


@compiled
def park(car: Car) -> None:
    """Take a simulated vehicle out of the world. It keeps its track from being replayed."""
    car.lon = _PARKED
    car.as_recorded = False
    car.guessed = False
    car.pushed = False


@compilable
def is_parked(lon: Any) -> Any:
    """Return whether a vehicle at ``lon``, a number or an array, has been parked."""
    return lon < _PARKED / 2  # it may have rolled on since


@compiled
def is_as_recorded(scene: SceneState, car: Car, road: Road) -> bool:
    row = recorded_row(road, car.track, scene.frame)
    return (
        abs(car.lon - row.lon) < _SAME
        and abs(car.v_lon - max(row.v_lon, 0.0)) < _SAME
        and abs(car.lat - row.lat) < _SAME
    )


@compiled
def following_limit(car: Car, leader: Car) -> float:
    """Return the highest acceleration at which ``car`` can follow ``leader``."""
    gap = gap_ahead(car, leader)
    spare = gap - MIN_GAP - HEADWAY * car.v_lon
    limit = max(_GAP_GAIN * spare + _SPEED_GAIN * (leader.v_lon - car.v_lon), -EASY_BRAKING)
    needed = needed_braking(car, leader, gap)
    if needed > _URGENT_BRAKING:
        limit = min(limit, -_SAFETY_FACTOR * needed)
    return max(limit, -MAX_BRAKING)


@compiled
def move_forwards(car: Car, wanted: float) -> None:
    """Move a vehicle along the road by a frame, making for the acceleration that is ``wanted``."""
    jerk = clip((wanted - car.a_lon) * FRAME_RATE, -BRAKING_JERK, _RELEASE_JERK)
    car.lon, car.v_lon, car.a_lon = advance_forwards(
        car.lon, car.v_lon, car.a_lon, jerk, FRAME_TIME, 2 * MAX_BRAKING
    )


@compiled
def note_drift(scene: SceneState, car: Car, speed_before: float) -> None:
    """Remember when and where a vehicle began to move sideways, for the question of fault."""
    if abs(speed_before) <= NOTICEABLE_DRIFT < abs(car.v_lat):
        car.drift_began = scene.frame
        car.drift_from = car.lat


@compiled
def move_sideways(scene: SceneState, car: Car) -> None:
    """Approach the chosen sideways speed, as far as the driver dares and a car can."""
    fastest = _MAX_HEADING * car.v_lon
    rightmost = 0.0 if car.holds_right else -fastest
    leftmost = 0.0 if car.holds_left else fastest
    speed = clip(car.drift, rightmost, leftmost)
    acceleration = clip(_DRIFT_GAIN * (speed - car.v_lat), -_MAX_SIDEWAYS, _MAX_SIDEWAYS)
    jerk = (acceleration - car.a_lat) * FRAME_RATE
    speed_before = car.v_lat
    car.lat_before = car.lat
    car.lat, car.v_lat, car.a_lat = advance(
        car.lat, car.v_lat, car.a_lat, jerk, FRAME_TIME, _MAX_SIDEWAYS
    )
    note_drift(scene, car, speed_before)


@compiled
def move(scene: SceneState, car: Car) -> None:
    """Move a vehicle by a frame, as its driver has decided."""
    move_forwards(car, car.command)
    move_sideways(scene, car)


@compiled
def too_close_to_merge(car: Car, other: Car) -> bool:
    """Return whether the rear one of the two could not follow the other with easy braking."""
    follower, leader = (car, other) if car.lon < other.lon else (other, car)
    # The gap that is left a second later, when the follower has had time to respond.
    closing = follower.v_lon - leader.v_lon + max(follower.a_lon - leader.a_lon, 0.0)
    gap = gap_ahead(follower, leader) - max(closing, 0.0)
    if gap < MIN_GAP + HEADWAY * follower.v_lon:
        return True
    return needed_braking(follower, leader, gap) > EASY_BRAKING


@compiled
def is_in_the_way(car: Car, other: Car) -> bool:
    """Return whether ``other`` is ahead and in the path of ``car``, or will be in a second."""
    nearing = max(towards(other, car, other.v_lat), 0.0)
    return (other.lon > car.lon) & (side_gap(car, other) - nearing < SIDE_MARGIN)
