"""The road beyond the camera's view: vehicles before their tracks begin, and after they end.

A newcomer comes from upstream, and reaches its track's first state on time unless it is held up.
A vehicle whose track has ended drives on as it did. Its place is then only guessed.
"""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME, Row, Track
from highd_env.models.bodies import EGO
from highd_env.models.geometry import end_gap, gap_ahead, side_gap, towards
from highd_env.models.kinematics import braking_distance, clip
from highd_env.sim.layout import RANGE
from highd_env.sim.road import (
    Road,
    first_row,
    frame_rows,
    lane_at,
    lane_centre,
    place,
    recorded_row,
    row_of,
    track_of,
)
from highd_env.sim.state import OUT_OF_REACH, Car, SceneState
from highd_env.sim.traffic import vehicles
from highd_env.support.jit import compiled
from highd_env.support.records import Records

_BEHIND = 120.0  # m behind the ego for which the road is kept open
_AHEAD = RANGE + 20  # m ahead of it, between the centres

# Newcomers.
_SHORTEST_LOOKAHEAD = 4.0  # s before its track at which one is added, in fast traffic
_LONGEST_LOOKAHEAD = 10.0  # s, in slow traffic
_ENTRY_ZONE = 30.0  # m: a track that begins later than this was lost and found, or left a ramp
_HARDEST_APPROACH = 3.0  # m/s² at which one that starts further back slows into its first state
_RECORDED_GAP = 0.5  # m that one leaves to a driver who is as recorded
_DRIFT_TIME = 2.0  # s for which another's sideways motion is taken to go on
_TWIN_GAP = 5.0  # m, and
_TWIN_TIME = 3.0  # s of closing: a found track so near a vehicle is probably that vehicle

# Driving on.
_DISCHARGE = 6.0  # m/s at which a jam drains beyond the view
_CRUISE_ACCELERATION = 1.5  # m/s²
_CHANGING_LANE = 0.4  # m/s sideways, from which a lane change is completed
_LANE_CHANGE_REACH = 1.2  # m ahead of its sideways motion, where it looks for that lane
_SWAY_RATE = 0.9  # rad/s
_PUSH_RANGE = 60.0  # m within which recorded drivers push it on
_PUSH_GAIN = 0.4  # 1/s²
_HARDEST_PUSH = 4.0  # m/s²


@compiled
def open_up(scene: SceneState, cars: Records[Car], road: Road) -> None:
    """Fill the road behind the egos at an episode's start."""
    ego = _rearmost_ego(scene, cars)
    seconds = clip(_BEHIND / max(ego.v_lon, 1.0), _SHORTEST_LOOKAHEAD, _LONGEST_LOOKAHEAD)
    scene.lookahead = round(seconds * FRAME_RATE)
    scene.next_track = ego.track
    admit_newcomers(scene, cars, road)


@compiled
def _rearmost_ego(scene: SceneState, cars: Records[Car]) -> Car:
    rearmost = EGO
    for index in range(scene.egos):
        lon = cars[index].lon
        if vehicles.is_parked(cars[rearmost].lon) or (
            lon < cars[rearmost].lon and not vehicles.is_parked(lon)
        ):
            rearmost = index
    return cars[rearmost]


@compiled
def admit_newcomers(scene: SceneState, cars: Records[Car], road: Road) -> None:
    """Add the vehicles whose tracks will soon begin, unless that is far behind the egos."""
    ego = _rearmost_ego(scene, cars)
    while scene.next_track < road.track_count:
        track = scene.next_track
        first_frame = track_of(road, track).first_frame
        if first_frame > scene.frame + scene.lookahead:
            return
        scene.next_track += 1
        entry = first_row(road, track)
        is_wanted = first_frame > scene.frame and entry.lon > ego.lon - _BEHIND
        if not (is_wanted and vehicles.can_simulate_another(scene, cars)):
            continue
        index = add_newcomer(scene, cars, road, track)
        if entry.lon < _ENTRY_ZONE:
            _come_up_faster(scene, ego, cars, index, road)
            _queue_up(scene, cars, index)
        elif _is_misplaced(scene, cars, index):
            vehicles.park(cars[index])


@compiled
def add_newcomer(scene: SceneState, cars: Records[Car], road: Road, track: int) -> int:
    """Add a vehicle that drives up to its track's start at a steady speed, and return its index."""
    index = vehicles.add_vehicle(scene, cars)
    place_upstream(scene, cars[index], road, track)
    return index


@compiled
def place_upstream(scene: SceneState, car: Car, road: Road, track: int) -> None:
    """Make ``car`` the vehicle of a track that has yet to begin."""
    place(car, road, first_row(road, track))
    car.first_frame = track_of(road, track).first_frame
    _approach(scene, car, road, 0.0)


@compiled
def upstream_state(car: Car, road: Road, frame: int) -> tuple[float, float, float]:
    """Return lon, v and a of a newcomer that slows at ``car.approach`` into its first state."""
    entry = first_row(road, car.track)
    early = (car.first_frame - frame) * FRAME_TIME
    speed = max(entry.v_lon, 0.0)
    excess = car.approach * early
    return entry.lon - (speed + excess / 2) * early, speed + excess, -car.approach


@compiled
def _approach(scene: SceneState, car: Car, road: Road, braking: float) -> None:
    """Put a newcomer where it has to be now, to arrive on time with this steady ``braking``."""
    car.approach = braking
    car.lon, car.v_lon, car.a_lon = upstream_state(car, road, scene.frame)
    car.v_lat = 0.0
    car.a_lat = 0.0


@compiled
def _come_up_faster(
    scene: SceneState, ego: Car, cars: Records[Car], index: int, road: Road
) -> None:
    """Start a newcomer behind everyone in its lane, and clear of the ego. It is still on time."""
    car = cars[index]
    setback = 0.0
    if scene.frame > scene.first_frame:
        setback = 2 * OUT_OF_REACH - gap_ahead(car, ego)
    for at in range(scene.count):
        other = cars[at]
        if at != index and side_gap(car, other) < 0 and not vehicles.is_parked(other.lon):
            setback = max(setback, vehicles.MIN_GAP - gap_ahead(car, other))
    if setback > 0:
        early = (car.first_frame - scene.frame) * FRAME_TIME
        _approach(scene, car, road, min(2 * setback / early**2, _HARDEST_APPROACH))


@compiled
def _queue_up(scene: SceneState, cars: Records[Car], index: int) -> None:
    """Move a newcomer back until it is safely behind the simulated vehicles. It is then late."""
    car = cars[index]
    for at in range(scene.simulated):
        other = cars[at]
        if at == index or vehicles.is_parked(other.lon):
            continue
        gap = gap_ahead(car, other)
        safe_gap = _safe_gap(car, other)
        if gap < safe_gap:
            car.lon = car.lon - safe_gap + gap
            car.as_recorded = False


@compiled
def _safe_gap(car: Car, other: Car) -> float:
    """Return the gap that a newcomer leaves to a vehicle, or -inf if that is not in its way."""
    if other.as_recorded:  # recorded drivers allowed for each other
        return _RECORDED_GAP if side_gap(car, other) < 0 else -math.inf
    nearing = max(towards(other, car, _DRIFT_TIME * other.v_lat), 0.0)
    if side_gap(car, other) - nearing >= vehicles.SIDE_MARGIN:
        return -math.inf
    slowing = max(braking_distance(car.v_lon, other.v_lon, vehicles.MAX_BRAKING / 2), 0.0)
    return vehicles.MIN_GAP + vehicles.HEADWAY * car.v_lon + slowing


@compiled
def _is_misplaced(scene: SceneState, cars: Records[Car], index: int) -> bool:
    """Return whether a newcomer would appear beside an ego, or is a vehicle that is there."""
    car = cars[index]
    for at in range(scene.egos):
        if scene.frame > scene.first_frame and end_gap(car, cars[at]) < OUT_OF_REACH:
            return True
    for at in range(scene.count):
        other = cars[at]
        closing = (car.v_lon - other.v_lon) * math.copysign(1.0, other.lon - car.lon)
        is_near = end_gap(car, other) < _TWIN_GAP + _TWIN_TIME * max(closing, 0.0)
        if at != index and side_gap(car, other) < 0 and is_near:
            return True
    return False


@compiled
def matters(scene: SceneState, cars: Records[Car], car: Car) -> bool:
    """Return whether a vehicle is near enough to an ego to drive on after its track."""
    is_near = False
    for at in range(scene.egos):
        is_near |= -_BEHIND < car.lon - cars[at].lon < _AHEAD
    return is_near


@compiled
def final_place(car: Car, road: Road) -> float:
    """Return the lat at which a vehicle drives on: its last, or that of a lane it was entering."""
    last = recorded_row(road, car.track, car.final_frame)
    lane = lane_at(road, last.lat + math.copysign(_LANE_CHANGE_REACH, last.v_lat))
    if abs(last.v_lat) > _CHANGING_LANE and 0 <= lane < road.lanes:
        return lane_centre(road, lane)
    return last.lat


@compiled
def sway(scene: SceneState, car: Car) -> float:
    """Return a sideways speed outside the track, where a rigid line would look staged."""
    if scene.sway == 0 or car.first_frame <= scene.frame <= car.final_frame:
        return 0.0
    return scene.sway * math.sin(_SWAY_RATE * scene.frame * FRAME_TIME + car.track)


@compiled
def cruising_speed(car: Car, road: Road, last_speed: float) -> float:
    """Return the speed that a vehicle drives on at: its last, or that at which a jam drains."""
    creeping = min(track_of(road, car.track).top_speed, _DISCHARGE)
    return max(last_speed, creeping, 0.0)


@compiled
def driving_on(car: Car, road: Road) -> float:
    """Return the acceleration after a track's end: towards its cruising speed."""
    if math.isnan(car.cruise):
        last = recorded_row(road, car.track, car.final_frame)
        car.cruise = cruising_speed(car, road, last.v_lon + last.a_lon)
    return clip(car.cruise - car.v_lon, -_CRUISE_ACCELERATION, _CRUISE_ACCELERATION)


@compiled
def push_from_behind(scene: SceneState, cars: Records[Car], car: Car, road: Road) -> float:
    """Return the least acceleration that keeps a guessed vehicle ahead of the recorded traffic.

    Recorded drivers could see their leader when the camera no longer did, so they know better.
    """
    least = -math.inf
    begin, end = frame_rows(road, scene.frame)
    for index in range(end - 1, begin - 1, -1):
        row = row_of(road, index)
        if car.lon - row.lon > _PUSH_RANGE:
            break
        if row.track != car.track:
            least = max(least, _push(car, row, track_of(road, row.track)))
    for index in range(scene.egos, scene.simulated):
        if cars[index].pushed:
            least = max(least, _push(car, cars[index], cars[index]))
    return min(least, _HARDEST_PUSH)


@compiled
def _push(car: Car, follower: Row | Car, box: Track | Car) -> float:
    """Return the acceleration that a follower, of the size of ``box``, asks of a vehicle."""
    if follower.lon >= car.lon or abs(follower.lat - car.lat) >= (car.width + box.width) / 2:
        return -math.inf
    gap = car.lon - follower.lon - (car.length + box.length) / 2
    shortfall = vehicles.MIN_GAP + vehicles.HEADWAY * follower.v_lon - gap
    return _PUSH_GAIN * shortfall + follower.v_lon - car.v_lon + follower.a_lon
