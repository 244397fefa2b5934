"""The other vehicles: replayed from the recording, or simulated once they have been disturbed.

A disturbed vehicle stays on its recorded path. It falls behind its recorded self while it has to,
and then catches up. ``open_road`` has what they do before and after their tracks.
"""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import gap_ahead, needed_braking, side_gap, towards
from highd_env.models.kinematics import advance, advance_forwards
from highd_env.sim.road import frame_rows, place, recorded_row, row_of
from highd_env.sim.state import LONG_AGO
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

MAX_BRAKING = 8.0  # m/s²
MIN_GAP, HEADWAY = 1.5, 0.5  # m, s: the least that a driver accepts without easing off
SIDE_MARGIN = 0.2  # m
NOTICEABLE_DRIFT = 0.3  # m/s sideways
BRAKING_JERK, _RELEASE_JERK = 20.0, 5.0  # m/s³


def car_capacity(fullest_frame: int) -> int:
    """The length of a ``CAR`` array: half for simulated vehicles, half for replayed ones."""
    return 2 * (fullest_frame + 64)


@compiled
def has_room(env: Record, cars: Array) -> bool:
    """Whether another vehicle can be simulated, with places to spare for an event's actors."""
    return env.simulated < len(cars) // 2


@compiled
def replay(env: Record, cars: Array, road: Record) -> None:
    """Fill in this frame's recorded vehicles, except those that the ego or a simulation drives."""
    count = simulated = env.simulated
    taken = 0  # a bit for each track modulo 64, which spares most rows the search
    for own in range(simulated):
        taken |= 1 << (cars[own].track & 63)
    begin, end = frame_rows(road, env.frame)
    for index in range(begin, end):
        row = row_of(road, index)
        driven = False
        if taken >> (row.track & 63) & 1:
            for own in range(simulated):
                driven |= row.track == cars[own].track
        place(cars[count], road, row)
        count += not driven  # or else the next row takes its place
    env.count = count


@compiled
def index_of(env: Record, cars: Array, track: int) -> int:
    """Where a track is among the other vehicles, or 0."""
    for index in range(1, env.count):
        if cars[index].track == track:
            return index
    return 0


@compiled
def role_of(env: Record, car: Record) -> int:
    """The index of a vehicle's role in the event, or ``env.cast`` if it has none."""
    for index in range(env.cast):
        if env.roles[index].track == car.track:
            return index
    return int(env.cast)


@compiled
def take_over(env: Record, cars: Array, index: int) -> int:
    """Simulate a vehicle from now on, as one that is disturbed. Returns its new index."""
    if index >= env.simulated:
        cars[-1] = cars[index]
        cars[index] = cars[env.simulated]
        index = env.simulated
        cars[index] = cars[-1]
        env.simulated += 1
        cars[index].first_frame = LONG_AGO  # all that matters is whether its track has begun
    elif not cars[index].as_recorded:
        return index
    car = cars[index]
    car.v_lon, car.command, car.cursor = max(car.v_lon, 0.0), car.a_lon, env.frame
    car.as_recorded = car.staged = car.holds_left = car.holds_right = False
    car.guessed, car.pushed, car.drift = False, False, car.v_lat
    car.drift_began, car.cruise = LONG_AGO, math.nan
    return index


@compiled
def add_vehicle(env: Record, cars: Array) -> int:
    """The index of a new simulated vehicle, whose state is for the caller to fill in."""
    env.count += 1
    return take_over(env, cars, env.count - 1)


@compiled
def is_as_recorded(env: Record, car: Record, road: Record) -> bool:
    row = recorded_row(road, car.track, env.frame)
    return (
        abs(car.lon - row.lon) < 0.05
        and abs(car.v_lon - max(row.v_lon, 0.0)) < 0.05
        and abs(car.lat - row.lat) < 0.05
    )


@compiled
def following_limit(car: Record, leader: Record) -> float:
    """The highest acceleration at which ``car`` can follow ``leader``."""
    gap = gap_ahead(car, leader)
    ease = 0.3 * (gap - MIN_GAP - HEADWAY * car.v_lon) + 0.9 * (leader.v_lon - car.v_lon)
    need = needed_braking(car, leader, gap)
    return max(min(max(ease, -2.0), -1.2 * need if need > 1 else math.inf), -MAX_BRAKING)


@compiled
def move_forwards(car: Record, wanted: float) -> None:
    jerk = min(max((wanted - car.a_lon) * FRAME_RATE, -BRAKING_JERK), _RELEASE_JERK)
    car.lon, car.v_lon, car.a_lon = advance_forwards(
        car.lon, car.v_lon, car.a_lon, jerk, FRAME_TIME, 2 * MAX_BRAKING
    )


@compiled
def note_drift(env: Record, car: Record, speed_before: float) -> None:
    """Remember when and where a vehicle began to move sideways, for the question of fault."""
    if abs(speed_before) <= NOTICEABLE_DRIFT < abs(car.v_lat):
        car.drift_began, car.drift_from = env.frame, car.lat


@compiled
def move_sideways(env: Record, car: Record) -> None:
    """Approach the chosen sideways speed, as far as the driver dares and a car can."""
    fastest, before = 0.3 * car.v_lon, car.v_lat
    wanted = max(car.drift, 0.0 if car.holds_right else -fastest)
    wanted = min(wanted, 0.0 if car.holds_left else fastest)
    jerk = (min(max(5 * (wanted - car.v_lat), -3.0), 3.0) - car.a_lat) * FRAME_RATE
    car.lat_before = car.lat
    car.lat, car.v_lat, car.a_lat = advance(car.lat, car.v_lat, car.a_lat, jerk, FRAME_TIME, 3.0)
    note_drift(env, car, before)


@compiled
def too_close_to_merge(car: Record, other: Record) -> bool:
    follower, leader = (car, other) if car.lon < other.lon else (other, car)
    # The gap that is left a second later, when the follower has had time to respond.
    closing = follower.v_lon - leader.v_lon + max(follower.a_lon - leader.a_lon, 0.0)
    gap = gap_ahead(follower, leader) - max(closing, 0.0)
    return gap < MIN_GAP + HEADWAY * follower.v_lon or needed_braking(follower, leader, gap) > 2


@compiled
def is_in_the_way(car: Record, other: Record) -> bool:
    """Whether ``other`` is ahead and in the path of ``car``, or will be in a second."""
    nearing = max(towards(other, car, other.v_lat), 0.0)
    return (other.lon > car.lon) & (side_gap(car, other) - nearing < SIDE_MARGIN)
