"""What the drivers of reactive traffic decide, and how the simulated ones move."""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.geometry import gap_ahead, side_gap, towards
from highd_env.models.kinematics import coast
from highd_env.sim.road import recorded_row, track_of
from highd_env.sim.state import NO_TRACK
from highd_env.sim.traffic import clashes, open_road, vehicles
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

DECISION_FRAMES = 5  # drivers decide anew every 0.2 s, whatever the ego's dt
_NEXT_LANE = 3.5  # m from flank to flank
_CHANGE_DRIFT = 0.7  # m in 2 s: more than this is a lane change, not wander


@compiled
def react(env: Record, cars: Array, road: Record) -> None:
    """Let every driver look around, and take over those that are disturbed or out of track."""
    ego = cars[0]
    ego.as_recorded, env.forced_braking = vehicles.is_as_recorded(env, ego, road), 0.0
    if ego.as_recorded:
        clashes.clear_the_recorded_path(env, cars)
    clashes.turn_away_newcomers(env, cars, road)
    disturbing = _count_disturbing(env, cars)
    for index in range(1, env.count):
        car = cars[index]
        drift = _intended_drift(env, car, road)
        end = disturbing if car.as_recorded else env.count
        limit, cause, holds = _look_around(env, cars, index, drift, end)
        if car.as_recorded:
            disturbed = holds or limit < min(car.a_lon, 0.0)
            drives_on = _is_ending(env, car) and open_road.matters(car, ego)
            if not ((disturbed or drives_on) and vehicles.has_room(env, cars)):
                continue
            car = cars[vehicles.take_over(env, cars, index)]
            car.guessed = not disturbed
        car.holds_left, car.holds_right = holds and drift > 0, holds and drift < 0
        _decide(env, cars, car, road, limit, cause)
        if limit <= -2 and not car.staged and clashes.runs_into_another(env, cars, car):
            open_road.park(car)


@compiled
def _count_disturbing(env: Record, cars: Array) -> int:
    """From this index on, no vehicle can disturb a recorded driver."""
    count = 0
    for index in range(env.simulated):
        count = count if cars[index].as_recorded | cars[index].guessed else index + 1
    return count


@compiled
def _decide(env: Record, cars: Array, car: Record, road: Record, limit: float, cause: int) -> None:
    """Set a driver's pedal and steering, within the ``limit`` that vehicle ``cause`` imposes."""
    wanted = math.inf if car.staged else _wanted_acceleration(env, car, road)
    car.command = min(wanted, limit)
    car.drift = 0.0 if car.staged else _wanted_drift(env, car, road)
    if cause == 0 and limit < wanted and car.track != env.actor:
        env.forced_braking = max(env.forced_braking, -limit)
    if car.guessed:
        _heed_recording(env, cars, car, road, cause if limit < min(wanted, 0.0) else -1)


@compiled
def _heed_recording(env: Record, cars: Array, car: Record, road: Record, cause: int) -> None:
    """Let the recorded traffic correct a guessed vehicle, unless a disturbance has reached it."""
    if cause >= 0 and not (cars[cause].as_recorded or cars[cause].guessed):
        car.guessed = car.pushed = False
        return
    least = open_road.push_from_behind(env, cars, car, road)
    if least > car.command and clashes.is_disproved(env, cars, car):
        open_road.park(car)
        return
    car.pushed = least > car.command and not (cause >= 0 and cars[cause].as_recorded)
    if car.pushed:
        car.command, car.cruise = least, max(car.cruise, car.v_lon)


@compiled
def _is_ending(env: Record, car: Record) -> bool:
    return env.frame + DECISION_FRAMES > car.final_frame


@compiled
def _intended_drift(env: Record, car: Record, road: Record) -> float:
    """How far sideways a vehicle means to be in 2 s."""
    if car.as_recorded:
        return 2 * car.v_lat
    if car.staged:
        return 0.0
    if car.cursor >= car.final_frame:
        return open_road.final_place(car, road) - car.lat
    path = recorded_row(road, car.track, car.cursor)
    return path.lat + 2 * path.v_lat - car.lat


@compiled
def _look_around(
    env: Record, cars: Array, index: int, drift: float, end: int
) -> tuple[float, int, bool]:
    """A driver's highest acceleration, who imposes it, and whether it must hold its line.

    Recorded drivers already allow for whatever is where it was recorded, and trust
    their recording over our guesses.
    """
    car, limit, cause, holds = cars[index], math.inf, -1, False
    recorded, merging, overlooked = car.as_recorded, False, NO_TRACK
    if car.staged:
        role = env.roles[vehicles.role_of(env, car)]
        merging = env.frame >= role.begins and env.merge_time < env.merge_duration
        overlooked = role.overlooks
    for at in range(int(merging), end):
        other = cars[at]
        is_no_news = recorded & (other.as_recorded | other.guessed)
        if (at == index) | (other.track == overlooked) | is_no_news:
            continue
        clearance = side_gap(car, other)
        next_door = (clearance >= 0) & (clearance < _NEXT_LANE)
        if next_door & (towards(car, other, drift) > min(max(clearance - 0.5, 0.0), _CHANGE_DRIFT)):
            holds |= vehicles.too_close_to_merge(car, other)
        if vehicles.is_in_the_way(car, other):
            allowed = vehicles.following_limit(car, other)
            if clearance >= 0 and gap_ahead(car, other) < 0:
                allowed = max(allowed, -2.0)  # merely alongside
            if allowed < limit:
                limit, cause = allowed, at
    return limit, cause, holds


@compiled
def _wanted_acceleration(env: Record, car: Record, road: Record) -> float:
    """What brings a vehicle gently back to its recorded self."""
    if _is_ending(env, car):
        return open_road.driving_on(car, road)
    row = recorded_row(road, car.track, env.frame)
    lon, speed, acceleration = float(row.lon), float(row.v_lon), float(row.a_lon)
    if env.frame < car.first_frame:
        lon, speed, acceleration = open_road.upstream_state(car, road, env.frame)
    wanted = acceleration + speed + min(0.25 * (lon - car.lon), 1.5) - car.v_lon
    return min(max(wanted, min(acceleration, -2.0), -vehicles.MAX_BRAKING), 1.5)


@compiled
def _wanted_drift(env: Record, car: Record, road: Record) -> float:
    """The sideways speed that keeps a vehicle on its recorded path."""
    sway = open_road.sway(env, car)
    first, newest = track_of(road, car.track).first_frame, min(env.frame, car.final_frame)
    car.cursor = max(car.cursor, first)
    while car.cursor < newest and recorded_row(road, car.track, car.cursor + 1).lon <= car.lon:
        car.cursor += 1
    if car.cursor >= car.final_frame:
        return min(max(open_road.final_place(car, road) - car.lat, -0.7), 0.7) + sway
    path = recorded_row(road, car.track, car.cursor)
    pace = min(car.v_lon / max(path.v_lon, 1.0), 1.0) if car.cursor > first else 0.0
    return pace * path.v_lat + min(max(path.lat - car.lat, -0.7), 0.7) + sway


@compiled
def move_simulated(env: Record, cars: Array, road: Record, looking: bool) -> None:
    """Move the simulated vehicles by a frame, and let go of those that are done."""
    for index in range(env.simulated - 1, 0, -1):
        car = cars[index]
        if car.staged:
            continue  # it follows its script
        if car.as_recorded:
            done = env.frame >= car.first_frame
            car.lon, car.v_lon, car.a_lon = coast(car.lon, car.v_lon, car.a_lon, 0.0, FRAME_TIME)
        else:
            vehicles.move_forwards(car, car.command)
            vehicles.move_sideways(env, car)
            done = looking and _is_done(env, car, cars[0], road)
        if done:
            env.simulated -= 1
            cars[index] = cars[env.simulated]


@compiled
def _is_done(env: Record, car: Record, ego: Record, road: Record) -> bool:
    """Whether a vehicle has caught up with its recording, or has driven on out of sight."""
    if env.frame + 2 * DECISION_FRAMES > car.final_frame:
        return env.frame > car.final_frame and not open_road.matters(car, ego)
    return (
        abs(car.command - recorded_row(road, car.track, env.frame).a_lon) < 0.02
        and not (car.holds_left or car.holds_right)
        and env.frame >= car.first_frame
        and vehicles.is_as_recorded(env, car, road)
    )
