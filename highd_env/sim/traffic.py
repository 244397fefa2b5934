"""The other vehicles: replayed from the recording, or simulated once they have been disturbed.

A disturbed vehicle stays on its recorded path. It falls behind its recorded self while it has to,
and then catches up.
"""

import math

from highd_env.arrays import Array, Record
from highd_env.data.recording import FRAME_TIME
from highd_env.jit import compiled
from highd_env.kinematics import advance, advance_forwards
from highd_env.sim.geometry import gap_ahead, side_gap
from highd_env.sim.road import (
    final_frame,
    frame_rows,
    place,
    recorded_lon,
    recorded_row,
    row_of,
    track_of,
)

REACTION_FRAMES = 5  # drivers decide anew every 0.2 s, whatever the ego's dt
MAX_BRAKING = 8.0  # m/s²
_BRAKING_JERK, _RELEASE_JERK = 20.0, 5.0  # m/s³
_MIN_GAP, _HEADWAY = 1.5, 0.5  # m, s: the least that a driver accepts without easing off
_SIDE_MARGIN = 0.2  # m
_NEXT_LANE = 3.5  # m from flank to flank
_CHANGE_DRIFT = 0.7  # m in 2 s: more than this is a lane change, not wander
_ENTRY_ZONE = 30.0  # m


@compiled
def replay(env: Record, cars: Array, road: Record) -> None:
    """Fill in this frame's recorded vehicles, except those that the ego or a simulation drives."""
    count = simulated = env.simulated
    begin, end = frame_rows(road, env.frame)
    for index in range(begin, end):
        row = row_of(road, index)
        place(cars[count], road, row)
        driven = row.track == cars[0].track
        for own in range(1, simulated):
            driven |= row.track == cars[own].track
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
def take_over(env: Record, cars: Array, index: int) -> int:
    """Simulate a vehicle from now on. Returns its new index."""
    if index < env.simulated:
        return index
    own = env.simulated
    cars[-1] = cars[index]
    cars[index] = cars[own]
    cars[own] = cars[-1]
    env.simulated += 1
    car = cars[own]
    car.v_lon, car.command, car.cursor = max(car.v_lon, 0.0), car.a_lon, env.frame
    car.holds_left = car.holds_right = False
    return own


def car_capacity(fullest_frame: int) -> int:
    """The length of a ``CAR`` array: half for simulated vehicles, half for replayed ones."""
    return 2 * (fullest_frame + 64)


@compiled
def _has_room(env: Record, cars: Array) -> bool:
    return env.simulated < len(cars) // 2


@compiled
def _is_as_recorded(env: Record, car: Record, road: Record) -> bool:
    row = recorded_row(road, car.track, env.frame)
    return (
        abs(car.lon - recorded_lon(road, car.track, env.frame)) < 0.05
        and abs(car.v_lon - max(row.v_lon, 0.0)) < 0.05
        and abs(car.lat - row.lat) < 0.05
    )


@compiled
def needed_braking(follower: Record, leader: Record, gap: float) -> float:
    """The steady deceleration (m/s²) that keeps a metre clear if the leader goes on as it does."""
    room = max(gap - 1.0, 0.05)
    closing, braking = follower.v_lon - leader.v_lon, max(-leader.a_lon, 0.0)
    if closing > 0 and 2 * room * braking <= closing * max(leader.v_lon, 0.0):
        return braking + closing * closing / (2 * room)  # they meet while both still move
    if braking > 0:
        return follower.v_lon**2 / (2 * room + leader.v_lon**2 / braking)
    return 0.0


@compiled
def _following_limit(car: Record, leader: Record) -> float:
    """The highest acceleration at which ``car`` can follow ``leader``."""
    gap = gap_ahead(car, leader)
    ease = 0.3 * (gap - _MIN_GAP - _HEADWAY * car.v_lon) + 0.9 * (leader.v_lon - car.v_lon)
    need = needed_braking(car, leader, gap)
    return max(min(max(ease, -2.0), -1.2 * need if need > 1 else math.inf), -MAX_BRAKING)


@compiled
def _too_close_to_merge(car: Record, other: Record) -> bool:
    follower, leader = (car, other) if car.lon < other.lon else (other, car)
    # The gap that is left a second later, when the follower has had time to respond.
    closing = follower.v_lon - leader.v_lon + max(follower.a_lon - leader.a_lon, 0.0)
    gap = gap_ahead(follower, leader) - max(closing, 0.0)
    return gap < _MIN_GAP + _HEADWAY * follower.v_lon or needed_braking(follower, leader, gap) > 2


@compiled
def react(env: Record, cars: Array, road: Record) -> None:
    """Let every driver look around, and take over those that have something in their way."""
    ego_as_recorded = _is_as_recorded(env, cars[0], road)
    env.forced_braking = 0.0
    for index in range(1, env.count):
        simulated = index < env.simulated
        car = cars[index]
        drift = 2 * car.v_lat  # where it means to be in 2 s
        if simulated and car.track != env.hazard_track:
            path = recorded_row(road, car.track, car.cursor)
            drift = path.lat + 2 * path.v_lat - car.lat

        # Recorded drivers already allow for whatever is where it was recorded.
        first = 1 if ego_as_recorded and not simulated else 0
        limit, cause, holds = math.inf, -1, False
        for at in range(first, env.count if simulated else env.simulated):
            other = cars[at]
            if at == index:
                continue
            towards = math.copysign(1.0, other.lat - car.lat)
            clearance = side_gap(car, other)
            next_door = 0 <= clearance < _NEXT_LANE
            if next_door and drift * towards > min(max(clearance - 0.5, 0.0), _CHANGE_DRIFT):
                holds |= _too_close_to_merge(car, other)
            if other.lon > car.lon and clearance + min(other.v_lat * towards, 0.0) < _SIDE_MARGIN:
                allowed = _following_limit(car, other)
                if clearance >= 0 and gap_ahead(car, other) < 0:
                    allowed = max(allowed, -2.0)  # merely alongside
                if allowed < limit:
                    limit, cause = allowed, at

        if not simulated:
            if not (holds or limit < min(car.a_lon, 0.0)) or not _has_room(env, cars):
                continue
            car = cars[take_over(env, cars, index)]
        car.holds_left, car.holds_right = holds and drift > 0, holds and drift < 0
        wanted = 0.0 if car.track == env.hazard_track else _catching_up(env, car, road)
        car.command = min(wanted, limit)
        if cause == 0 and limit < wanted:
            env.forced_braking = max(env.forced_braking, -limit)


@compiled
def _catching_up(env: Record, car: Record, road: Record) -> float:
    """The acceleration that brings a vehicle gently back to its recorded self."""
    row = recorded_row(road, car.track, env.frame)
    recorded = row.a_lon if env.frame <= final_frame(road, car.track) else 0.0
    lag = recorded_lon(road, car.track, env.frame) - car.lon
    wanted = recorded + row.v_lon + min(0.25 * lag, 1.5) - car.v_lon
    return min(max(wanted, min(recorded, -2.0), -MAX_BRAKING), 1.5)


@compiled
def move_forwards(car: Record) -> None:
    jerk = min(max((car.command - car.a_lon) / FRAME_TIME, -_BRAKING_JERK), _RELEASE_JERK)
    car.lon, car.v_lon, car.a_lon = advance_forwards(
        car.lon, car.v_lon, car.a_lon, jerk, FRAME_TIME, 2 * MAX_BRAKING
    )


@compiled
def _steer_along_path(env: Record, car: Record, road: Record) -> None:
    newest = min(env.frame, final_frame(road, car.track))
    while car.cursor < newest and recorded_row(road, car.track, car.cursor + 1).lon <= car.lon:
        car.cursor += 1
    path = recorded_row(road, car.track, car.cursor)
    pace = min(car.v_lon / max(path.v_lon, 1.0), 1.0)
    ended = car.cursor >= final_frame(road, car.track)
    wanted = (0.0 if ended else pace * path.v_lat) + min(max(path.lat - car.lat, -0.7), 0.7)
    fastest = 0.3 * car.v_lon
    wanted = max(wanted, 0.0 if car.holds_right else -fastest)
    wanted = min(wanted, 0.0 if car.holds_left else fastest)
    jerk = (min(max(5 * (wanted - car.v_lat), -3.0), 3.0) - car.a_lat) / FRAME_TIME
    car.lat, car.v_lat, car.a_lat = advance(car.lat, car.v_lat, car.a_lat, jerk, FRAME_TIME, 3.0)


@compiled
def move_simulated(env: Record, cars: Array, road: Record) -> None:
    """Move the simulated vehicles by a frame, and let go of those that are done."""
    for index in range(env.simulated - 1, 0, -1):
        car = cars[index]
        if car.track == env.hazard_track:
            continue  # it follows its script
        car.lat_before = car.lat
        move_forwards(car)
        _steer_along_path(env, car, road)
        last = final_frame(road, car.track)
        if env.frame > last:
            done = car.lon >= recorded_lon(road, car.track, last)
        else:
            done = (
                abs(car.command - recorded_row(road, car.track, env.frame).a_lon) < 0.02
                and not (car.holds_left or car.holds_right)
                and _is_as_recorded(env, car, road)
            )
        if done:
            env.simulated -= 1
            cars[index] = cars[env.simulated]


@compiled
def has_newcomer(env: Record, road: Record) -> bool:
    waiting = env.next_track < road.tracks_size
    return waiting and track_of(road, env.next_track).first_frame <= env.frame


@compiled
def queue_newcomers(env: Record, cars: Array, road: Record) -> None:
    """Set back vehicles that would enter the section on top of traffic that was held up."""
    while has_newcomer(env, road):
        index = index_of(env, cars, env.next_track)
        env.next_track += 1
        car = cars[index]
        if index == 0 or car.lon > _ENTRY_ZONE or not _has_room(env, cars):
            continue
        setback = 0.0
        for at in range(1 if _is_as_recorded(env, cars[0], road) else 0, env.simulated):
            other = cars[at]
            due = recorded_lon(road, other.track, env.frame) if other.track >= 0 else other.lon
            # Upstream, its driver has also seen anyone who is heading for its lane.
            heading = (2 * other.v_lat + other.a_lat) * math.copysign(1.0, car.lat - other.lat)
            if due > car.lon and side_gap(car, other) - max(heading, 0.0) < _SIDE_MARGIN:
                braking_distance = max(car.v_lon**2 - other.v_lon**2, 0.0) / MAX_BRAKING
                safe = _MIN_GAP + _HEADWAY * car.v_lon + braking_distance
                setback = max(setback, safe - gap_ahead(car, other))
        if setback > 0:
            cars[take_over(env, cars, index)].lon -= setback
