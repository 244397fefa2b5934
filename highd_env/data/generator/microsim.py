"""A small microscopic simulation of one carriageway, filmed over its last stretch.

``order`` holds the indices of the drivers on the road, front first. A ``place`` is an index of it.
"""

import math

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.bodies import NOBODY, Motion
from highd_env.models.driver_models import NO_LEADER, idm_acceleration, mobil_incentive
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Record, Records

_SECTION_START = 900.0  # m
_BOTTLENECK = 40.0  # m past the section's end, from where the exit speed holds
_ROAD_END = 280.0  # m past the section's end

_AHEAD = -1  # the step through ``order`` towards the front
_BEHIND = 1
_RIGHT = -1  # the step through the lanes
_LEFT = 1

_ENTRY_FRAMES = 5  # between two chances to enter the road
_ENTRY_QUEUE = 8  # drivers who may try, so that a full lane does not hold up the others
_ENTRY_GAP = 3.0  # m beyond the driver's headway
_ENTRY_CLOSING = 0.03  # m/s faster than the leader, for each m of the gap

_RESPONSE_TIME = 0.4  # s
_MAX_BRAKING = 7.0  # m/s²
_MOOD_RATE = 0.3  # rad/s, at a rhythm of 1
_FIDGET_RATE = 1.3  # rad/s, at a rhythm of 1
_FIDGET_SPEED = 5.0  # m/s, below which fidgeting fades
_WANDER_LENGTH = 60.0  # m for each radian, at a rhythm of 1

_CHANGE_THRESHOLD = 0.2  # m/s² that a lane change must gain
_SLOWEST_CHANGE = 8.0  # m/s
_REST_AFTER_CHANGE = 6.0  # s
_STAY_ON_THE_RIGHT = 15.0  # s: nobody moves right who would have to pull out again sooner


class Driver(Record):
    """A vehicle: who drives it, and then the state that the simulation moves."""

    arrival: float  # s from which it wants to enter the road
    length: float  # m
    width: float  # m
    truck: bool  # whether it is one
    desired_speed: float  # m/s
    headway: float  # s, for IDM
    vigour: float  # m/s²: IDM's acceleration
    offset: float  # m to the left of the lane's centre, on average
    wander: float  # m: the amplitude of its wander about that
    mood: float  # the amplitude of its desired speed, as a share
    fidget: float  # m/s²: the amplitude of its needless accelerations
    rhythm: float  # scales the frequency of those three
    phase: float  # rad, of those three
    change_time: float  # s that a lane change takes
    keep_right: float  # m/s² by which it prefers the lane on the right

    entered: bool  # whether it is on the road, or has been
    lon: float  # m along the road
    speed: float  # m/s
    accel: float  # m/s²
    lane: int  # which it is in or makes for, from 0 on the right
    from_lane: int  # which it is leaving, or else the same
    change_began: float  # s


class Sighting(Motion):
    """A vehicle in the filmed section, at one frame."""

    driver: int  # its index
    frame: int  # from 1, where filming begins


@compiled
def simulate(
    drivers: Records[Driver],
    markings: Array,
    length: float,
    exit_speeds: Array,
    first_frame: int,
    order: Array,
    film: Records[Sighting],
) -> int:
    """Run for as many frames as ``exit_speeds`` has, and return the number of sightings.

    Args:
        drivers: By arrival time.
        length: Of the filmed section (m).
        exit_speeds: (frames,) the speed allowed past the section (m/s), which makes the jams.
        first_frame: Where filming begins.
        order: (drivers + 1,) scratch.
        film: Receives the sightings.
    """
    lanes = len(markings) - 1
    section_end = _SECTION_START + length
    count = 0  # of those on the road
    first_waiting = 0
    sightings = 0
    for frame in range(len(exit_speeds)):
        time = frame * FRAME_TIME
        while first_waiting < len(drivers) and drivers[first_waiting].entered:
            first_waiting += 1
        if frame % _ENTRY_FRAMES == 0:
            for index in range(first_waiting, min(first_waiting + _ENTRY_QUEUE, len(drivers))):
                order[count] = index
                if _enter(drivers, order[: count + 1], time):
                    count += 1
        _sort_front_first(drivers, order[:count])
        if count > 0 and _driver_at(drivers, order, 0).lon > section_end + _ROAD_END:
            count -= 1
            for place in range(count):
                order[place] = order[place + 1]
        for place in range(count):
            car = _driver_at(drivers, order, place)
            if (frame + order[place]) % FRAME_RATE == 0:  # once a second, and not all at once
                _consider_lane_change(drivers, order[:count], place, lanes, time)
            is_leaving = car.lon > section_end + _BOTTLENECK
            allowed_speed = exit_speeds[frame] if is_leaving else math.inf
            _drive(drivers, order[:count], place, allowed_speed, time)
            if frame >= first_frame and _SECTION_START <= car.lon <= section_end:
                sighting = film[sightings]
                sighting.driver = order[place]
                sighting.frame = frame - first_frame + 1
                _note_motion(sighting, car, markings, time)
                sightings += 1
    return sightings


@compiled
def _driver_at(drivers: Records[Driver], order: Array, place: int) -> Driver:
    return drivers[int(order[place])]


@compiled
def _enter(drivers: Records[Driver], order: Array, time: float) -> bool:
    """Let the last of ``order`` onto the road if it is due and has room, and return whether."""
    last = len(order) - 1
    car = _driver_at(drivers, order, last)
    if car.entered or car.arrival > time:
        return False
    gap, leader_speed = _gap_ahead(drivers, order, last, car.lane)
    car.speed = min(car.desired_speed, leader_speed + _ENTRY_CLOSING * gap)
    car.entered = gap > _ENTRY_GAP + car.speed * car.headway
    return car.entered


@compiled
def _sort_front_first(drivers: Records[Driver], order: Array) -> None:
    """Sort by insertion, as the order barely changes."""
    for unsorted in range(1, len(order)):
        lon = _driver_at(drivers, order, unsorted).lon
        place = unsorted
        while place > 0 and lon > _driver_at(drivers, order, place - 1).lon:
            order[place], order[place - 1] = order[place - 1], order[place]
            place -= 1


@compiled
def _nearest(drivers: Records[Driver], order: Array, place: int, lane: int, step: int) -> int:
    """Return the place of the next vehicle ``_AHEAD`` or ``_BEHIND`` in a lane, or ``NOBODY``."""
    place += step
    while 0 <= place < len(order):
        other = _driver_at(drivers, order, place)
        if lane in (other.lane, other.from_lane):
            return place
        place += step
    return NOBODY


@compiled
def _gap_between(follower: Driver, leader: Driver) -> float:
    return leader.lon - follower.lon - (leader.length + follower.length) / 2


@compiled
def _gap_ahead(
    drivers: Records[Driver], order: Array, place: int, lane: int
) -> tuple[float, float]:
    """Return the gap (m) to the next vehicle in a lane, and that one's speed (m/s)."""
    car = _driver_at(drivers, order, place)
    ahead = _nearest(drivers, order, place, lane, _AHEAD)
    if ahead == NOBODY:
        return NO_LEADER, car.speed
    leader = _driver_at(drivers, order, ahead)
    return _gap_between(car, leader), leader.speed


@compiled
def _follow(
    drivers: Records[Driver], order: Array, place: int, lane: int, desired_speed: float
) -> float:
    """Return IDM's acceleration (m/s²) behind the next vehicle in a lane."""
    car = _driver_at(drivers, order, place)
    gap, leader_speed = _gap_ahead(drivers, order, place, lane)
    return idm_acceleration(car.speed, desired_speed, gap, leader_speed, car.headway, car.vigour)


@compiled
def _drive(
    drivers: Records[Driver], order: Array, place: int, allowed_speed: float, time: float
) -> None:
    """Move a vehicle along the road by one frame."""
    car = _driver_at(drivers, order, place)
    mood = car.mood * math.sin(_MOOD_RATE * car.rhythm * time + car.phase)
    desired_speed = min(car.desired_speed * (1 + mood), allowed_speed)
    wanted = _follow(drivers, order, place, car.lane, desired_speed)
    if car.from_lane != car.lane:
        wanted = min(wanted, _follow(drivers, order, place, car.from_lane, desired_speed))
        if time > car.change_began + car.change_time:
            car.from_lane = car.lane
    fidgeting = car.fidget * math.sin(_FIDGET_RATE * car.rhythm * time + 2 * car.phase)
    wanted += fidgeting * min(car.speed / _FIDGET_SPEED, 1.0)
    car.accel += (max(wanted, -_MAX_BRAKING) - car.accel) * FRAME_TIME / _RESPONSE_TIME
    car.accel = max(car.accel, -car.speed / _RESPONSE_TIME)  # come to rest softly
    car.lon += (car.speed + car.accel * FRAME_TIME / 2) * FRAME_TIME
    car.speed += car.accel * FRAME_TIME


@compiled
def _consider_lane_change(
    drivers: Records[Driver], order: Array, place: int, lanes: int, time: float
) -> None:
    """Begin a change to the lane that gains the most by MOBIL, if one gains enough."""
    car = _driver_at(drivers, order, place)
    is_resting = time < car.change_began + car.change_time + _REST_AFTER_CHANGE
    if is_resting or car.speed < _SLOWEST_CHANGE:
        return
    open_lanes = lanes
    if car.truck and lanes > 2:
        open_lanes -= 1  # trucks keep out of the leftmost
    staying = _follow(drivers, order, place, car.lane, car.desired_speed)
    best_gain = _CHANGE_THRESHOLD
    best_lane = car.lane
    for side in (_RIGHT, _LEFT):
        lane = car.lane + side
        if lane < 0 or lane >= open_lanes:
            continue
        gap, leader_speed = _gap_ahead(drivers, order, place, lane)
        if side == _RIGHT and gap < _STAY_ON_THE_RIGHT * (car.desired_speed - leader_speed):
            continue
        moved = _follow(drivers, order, place, lane, car.desired_speed)
        before, after = _effect_on_follower(drivers, order, place, lane)
        gain = mobil_incentive(staying, moved, before, after) - side * car.keep_right
        if gain > best_gain:
            best_gain = gain
            best_lane = lane
    if best_lane != car.lane:
        car.lane = best_lane
        car.change_began = time


@compiled
def _effect_on_follower(
    drivers: Records[Driver], order: Array, place: int, lane: int
) -> tuple[float, float]:
    """Return the acceleration of the vehicle behind in a lane, before and after a move into it."""
    behind = _nearest(drivers, order, place, lane, _BEHIND)
    if behind == NOBODY:
        return 0.0, 0.0
    car = _driver_at(drivers, order, place)
    other = _driver_at(drivers, order, behind)
    before = _follow(drivers, order, behind, lane, other.desired_speed)
    gap = _gap_between(other, car)
    after = idm_acceleration(
        other.speed, other.desired_speed, gap, car.speed, other.headway, other.vigour
    )
    return before, after


@compiled
def _note_motion(sighting: Sighting, car: Driver, markings: Array, time: float) -> None:
    """Fill in the state. Sideways it is an offset, a wander, and a minimum-jerk lane change."""
    sighting.lon = car.lon
    sighting.v_lon = car.speed
    sighting.a_lon = car.accel

    start = (markings[car.from_lane] + markings[car.from_lane + 1]) / 2
    shift = (markings[car.lane] + markings[car.lane + 1]) / 2 - start
    done = min((time - car.change_began) / car.change_time, 1.0)
    change_lat = shift * done**3 * (10 - 15 * done + 6 * done * done)
    change_speed = shift * 30 * (done * (1 - done)) ** 2 / car.change_time
    change_accel = shift * 60 * done * (1 - done) * (1 - 2 * done) / car.change_time**2

    wavenumber = car.rhythm / _WANDER_LENGTH
    angle = wavenumber * car.lon + car.phase
    rate = wavenumber * car.speed
    sine = car.wander * math.sin(angle)
    cosine = car.wander * math.cos(angle)

    sighting.lat = start + car.offset + sine + change_lat
    sighting.v_lat = rate * cosine + change_speed
    sighting.a_lat = wavenumber * car.accel * cosine - rate * rate * sine + change_accel
