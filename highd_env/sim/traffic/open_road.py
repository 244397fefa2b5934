"""The road beyond the camera's view: vehicles before their tracks begin, and after they end."""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.geometry import end_gap, gap_ahead, side_gap, towards
from highd_env.models.kinematics import braking_distance
from highd_env.sim.layout import RANGE
from highd_env.sim.road import (
    frame_rows,
    lane_at,
    lane_centre,
    place,
    recorded_row,
    row_of,
    track_of,
)
from highd_env.sim.state import OUT_OF_REACH
from highd_env.sim.traffic import vehicles
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

BEHIND = 120.0  # m behind the ego for which the road is kept open
_LOOKAHEAD = 4.0, 10.0  # s before its track at which a vehicle is added, in fast and slow traffic
_ENTRY_ZONE = 30.0  # m: a track that begins later than this was lost and found, or left a ramp
PARKED = -1e6  # m
_DISCHARGE = 6.0  # m/s at which a jam drains beyond the view
_PUSH_RANGE, _HARDEST_PUSH = 60.0, 4.0  # m, m/s²
_CHANGING_LANE, _SWAY_RATE = 0.4, 0.9  # m/s sideways, rad/s


@compiled
def open_up(env: Record, cars: Array, road: Record) -> None:
    """Fill the road behind the ego at an episode's start."""
    seconds = min(max(BEHIND / max(cars[0].v_lon, 1.0), _LOOKAHEAD[0]), _LOOKAHEAD[1])
    env.lookahead, env.next_track = round(seconds * FRAME_RATE), cars[0].track
    admit_newcomers(env, cars, road)


@compiled
def admit_newcomers(env: Record, cars: Array, road: Record) -> None:
    """Add the vehicles whose tracks will soon begin, unless that is far behind the ego."""
    while env.next_track < road.tracks_size:
        track, first = env.next_track, track_of(road, env.next_track).first_frame
        if first > env.frame + env.lookahead:
            return
        env.next_track += 1
        entry = recorded_row(road, track, first)
        if first > env.frame and entry.lon > cars[0].lon - BEHIND and vehicles.has_room(env, cars):
            index = vehicles.add_vehicle(env, cars)
            car = cars[index]
            place(car, road, entry)
            car.first_frame = first
            _approach(env, car, road, 0.0)
            if entry.lon < _ENTRY_ZONE:
                _come_up_faster(env, cars, index, road)
                _queue_up(env, cars, index)
            elif _is_misplaced(env, cars, index):
                park(car)


@compiled
def park(car: Record) -> None:
    """Take a simulated vehicle out of the world."""
    car.lon = PARKED
    car.as_recorded = car.guessed = car.pushed = False


@compiled
def upstream_state(car: Record, road: Record, frame: int) -> tuple[float, float, float]:
    """lon, v and a of a vehicle that brakes at ``car.approach`` into its track's first state."""
    entry = recorded_row(road, car.track, 0)
    early = (car.first_frame - frame) * FRAME_TIME
    speed, gained = max(entry.v_lon, 0.0), car.approach * early
    return entry.lon - (speed + gained / 2) * early, speed + gained, -car.approach


@compiled
def _approach(env: Record, car: Record, road: Record, braking: float) -> None:
    car.approach, car.v_lat, car.a_lat = braking, 0.0, 0.0
    car.lon, car.v_lon, car.a_lon = upstream_state(car, road, env.frame)


@compiled
def _come_up_faster(env: Record, cars: Array, index: int, road: Record) -> None:
    """Start a newcomer behind everyone in its lane, and clear of the ego. It is still on time."""
    car, ego = cars[index], cars[0]
    setback = 2 * OUT_OF_REACH - gap_ahead(car, ego) if env.frame > env.first_frame else 0.0
    for at in range(env.count):
        if at != index and side_gap(car, cars[at]) < 0 and cars[at].lon > PARKED / 2:
            setback = max(setback, vehicles.MIN_GAP - gap_ahead(car, cars[at]))
    if setback > 0:
        early = (car.first_frame - env.frame) * FRAME_TIME
        _approach(env, car, road, min(2 * setback / early**2, 3.0))


@compiled
def _queue_up(env: Record, cars: Array, index: int) -> None:
    """Move a newcomer back until it is safely behind the simulated vehicles. It is then late."""
    car = cars[index]
    for at in range(env.simulated):
        if at != index and cars[at].lon > PARKED / 2:
            gap, safe = gap_ahead(car, cars[at]), _safe_gap(car, cars[at])
            if gap < safe:
                car.lon, car.as_recorded = car.lon - safe + gap, False


@compiled
def _safe_gap(car: Record, other: Record) -> float:
    """What a newcomer leaves to a vehicle in its way. Recorded drivers allowed for each other."""
    if other.as_recorded:
        return 0.5 if side_gap(car, other) < 0 else -math.inf
    nearing = max(towards(other, car, 2 * other.v_lat), 0.0)
    if side_gap(car, other) - nearing >= vehicles.SIDE_MARGIN:
        return -math.inf
    slowing = max(braking_distance(car.v_lon, other.v_lon, vehicles.MAX_BRAKING / 2), 0.0)
    return vehicles.MIN_GAP + vehicles.HEADWAY * car.v_lon + slowing


@compiled
def _is_misplaced(env: Record, cars: Array, index: int) -> bool:
    """Whether a vehicle would come into being beside the ego, or is one that is there already."""
    car = cars[index]
    for at in range(env.count):
        other = cars[at]
        apart = end_gap(car, other)
        if at == 0 and env.frame > env.first_frame and apart < OUT_OF_REACH:
            return True
        closing = (car.v_lon - other.v_lon) * math.copysign(1.0, other.lon - car.lon)
        if at != index and side_gap(car, other) < 0 and apart < 5 + 3 * max(closing, 0.0):
            return True
    return False


@compiled
def matters(car: Record, ego: Record) -> bool:
    """Whether a vehicle is near enough to drive on after its track."""
    return -BEHIND < car.lon - ego.lon < RANGE + 20


@compiled
def final_place(car: Record, road: Record) -> float:
    """Where across the road a vehicle drives on: as it was, or in the lane it was changing to."""
    last = recorded_row(road, car.track, car.final_frame)
    lane = lane_at(road, last.lat + math.copysign(1.2, last.v_lat))
    if abs(last.v_lat) > _CHANGING_LANE and 0 <= lane < road.lanes:
        return lane_centre(road, lane)
    return last.lat


@compiled
def sway(env: Record, car: Record) -> float:
    """A sideways speed beyond the track. Next to an event, a rigid line would look staged."""
    if not env.sway or car.first_frame <= env.frame <= car.final_frame:
        return 0.0
    return env.sway * math.sin(_SWAY_RATE * env.frame * FRAME_TIME + car.track)


@compiled
def driving_on(car: Record, road: Record) -> float:
    """The acceleration after a track's end: towards its last speed, and out of a jam."""
    if math.isnan(car.cruise):
        last = recorded_row(road, car.track, car.final_frame)
        creeping = min(track_of(road, car.track).top_speed, _DISCHARGE)
        car.cruise = max(last.v_lon + last.a_lon, creeping, 0.0)
    return min(max(car.cruise - car.v_lon, -1.5), 1.5)


@compiled
def push_from_behind(env: Record, cars: Array, car: Record, road: Record) -> float:
    """The least acceleration that keeps a guessed vehicle ahead of the recorded traffic.

    Recorded drivers could see their leader when the camera no longer did, so they know better.
    """
    least = -math.inf
    begin, end = frame_rows(road, env.frame)
    for index in range(end - 1, begin - 1, -1):
        row = row_of(road, index)
        if car.lon - row.lon > _PUSH_RANGE:
            break
        if row.track != car.track:
            least = max(least, _push(car, row, track_of(road, row.track)))
    for index in range(1, env.simulated):
        if cars[index].pushed:
            least = max(least, _push(car, cars[index], cars[index]))
    return min(least, _HARDEST_PUSH)


@compiled
def _push(car: Record, follower: Record, size: Record) -> float:
    if follower.lon >= car.lon or abs(follower.lat - car.lat) >= (car.width + size.width) / 2:
        return -math.inf
    gap = car.lon - follower.lon - (car.length + size.length) / 2
    squeeze = 0.4 * (vehicles.MIN_GAP + vehicles.HEADWAY * follower.v_lon - gap)
    return squeeze + follower.v_lon - car.v_lon + follower.a_lon
