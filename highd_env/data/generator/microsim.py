"""A small microscopic simulation of one carriageway, filmed over its last stretch."""

import math

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.driver_models import NO_LEADER, idm_acceleration, mobil_incentive
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

SECTION_START, SECTION_END, ROAD_END = 900.0, 1320.0, 1600.0  # m

# The first three lines describe a driver; the rest is the state that the simulation moves.
DRIVER = np.dtype(
    [
        *((n, "f8") for n in ("arrival", "length", "width", "desired", "headway", "vigour")),
        *((n, "f8") for n in ("offset", "wander", "rhythm", "phase", "change_time", "keep_right")),
        *((n, "f8") for n in ("mood", "fidget")),
        *((n, "f8") for n in ("lon", "speed", "accel", "change_began")),
        *((n, "i8") for n in ("truck", "lane", "from_lane", "entered")),
    ]
)
_RESPONSE_TIME = 0.4  # s
_MAX_BRAKING = 7.0  # m/s²
_CHANGE_THRESHOLD = 0.2  # m/s²
_REST_AFTER_CHANGE = 6.0  # s


@compiled
def simulate(
    drivers: Array, markings: Array, exit_speeds: Array, first_frame: int, order: Array, film: Array
) -> int:
    """Run for as many frames as ``exit_speeds`` has, and return the number of rows filmed.

    Args:
        drivers: ``DRIVER`` records by arrival time.
        exit_speeds: (frames,) the speed allowed past the section (m/s), which makes the jams.
        first_frame: where filming begins.
        order: (drivers,) scratch for those on the road, front first.
        film: (rows, 8) receives driver, frame and the six states.
    """
    count = rows = waiting = 0
    for frame in range(len(exit_speeds)):
        time = frame * FRAME_TIME
        while waiting < len(drivers) and drivers[waiting].entered:
            waiting += 1
        if frame % 5 == 0:
            for index in range(waiting, min(waiting + 8, len(drivers))):
                order[count] = index
                if _enter(drivers, order[: count + 1], time):
                    count += 1
        _sort_front_first(drivers, order[:count])
        if count and drivers[order[0]].lon > ROAD_END:
            count -= 1
            for place in range(count):
                order[place] = order[place + 1]
        for place in range(count):
            car = drivers[order[place]]
            if (frame + order[place]) % FRAME_RATE == 0:
                _consider_lane_change(drivers, order[:count], place, len(markings) - 1, time)
            _drive(drivers, order[:count], place, exit_speeds[frame], time)
            if frame >= first_frame and SECTION_START <= car.lon <= SECTION_END:
                row = film[rows]
                row[0], row[1] = order[place], frame - first_frame + 1
                row[2], row[3], row[4] = car.lon, car.speed, car.accel
                row[5], row[6], row[7] = _lateral_state(car, markings, time)
                rows += 1
    return rows


@compiled
def _enter(drivers: Array, order: Array, time: float) -> bool:
    """Let the last of ``order`` onto the road if it is due and has room."""
    car = drivers[order[-1]]
    if car.entered or car.arrival > time:
        return False
    gap, leader_speed = _gap_ahead(drivers, order, len(order) - 1, car.lane)
    car.speed = min(car.desired, leader_speed + 0.03 * gap)
    car.entered = gap > 3 + car.speed * car.headway
    return bool(car.entered)


@compiled
def _sort_front_first(drivers: Array, order: Array) -> None:
    for place in range(1, len(order)):  # insertion sort, as the order barely changes
        while place > 0 and drivers[order[place]].lon > drivers[order[place - 1]].lon:
            order[place], order[place - 1] = order[place - 1], order[place]
            place -= 1


@compiled
def _nearest(drivers: Array, order: Array, place: int, lane: int, step: int) -> int:
    """The place of the next vehicle ahead (step -1) or behind (+1) that uses a lane, or -1."""
    place += step
    while 0 <= place < len(order):
        if lane in (drivers[order[place]].lane, drivers[order[place]].from_lane):
            return place
        place += step
    return -1


@compiled
def _gap_ahead(drivers: Array, order: Array, place: int, lane: int) -> tuple[float, float]:
    car, ahead = drivers[order[place]], _nearest(drivers, order, place, lane, -1)
    if ahead < 0:
        return NO_LEADER, car.speed
    leader = drivers[order[ahead]]
    return leader.lon - car.lon - (leader.length + car.length) / 2, leader.speed


@compiled
def _follow(drivers: Array, order: Array, place: int, lane: int, desired: float) -> float:
    car = drivers[order[place]]
    gap, leader_speed = _gap_ahead(drivers, order, place, lane)
    return idm_acceleration(car.speed, desired, gap, leader_speed, car.headway, car.vigour)


@compiled
def _drive(drivers: Array, order: Array, place: int, exit_speed: float, time: float) -> None:
    car = drivers[order[place]]
    desired = car.desired * (1 + car.mood * math.sin(0.3 * car.rhythm * time + car.phase))
    if car.lon > SECTION_END + 40:
        desired = min(desired, exit_speed)
    wanted = _follow(drivers, order, place, car.lane, desired)
    if car.from_lane != car.lane:
        wanted = min(wanted, _follow(drivers, order, place, car.from_lane, desired))
        if time > car.change_began + car.change_time:
            car.from_lane = car.lane
    fidgeting = car.fidget * math.sin(1.3 * car.rhythm * time + 2 * car.phase)
    wanted += fidgeting * min(car.speed / 5, 1.0)
    car.accel += (max(wanted, -_MAX_BRAKING) - car.accel) * FRAME_TIME / _RESPONSE_TIME
    car.accel = max(car.accel, -car.speed / _RESPONSE_TIME)  # come to rest softly
    car.lon += (car.speed + car.accel * FRAME_TIME / 2) * FRAME_TIME
    car.speed += car.accel * FRAME_TIME


@compiled
def _consider_lane_change(
    drivers: Array, order: Array, place: int, lanes: int, time: float
) -> None:
    car = drivers[order[place]]
    if car.speed < 8 or time < car.change_began + car.change_time + _REST_AFTER_CHANGE:
        return
    staying = _follow(drivers, order, place, car.lane, car.desired)
    best, choice = _CHANGE_THRESHOLD, car.lane
    allowed = lanes - 1 if car.truck and lanes > 2 else lanes
    for side in (-1, 1):
        lane = car.lane + side
        if lane < 0 or lane >= allowed:
            continue
        before = after = 0.0
        behind = _nearest(drivers, order, place, lane, 1)
        if behind >= 0:
            other = drivers[order[behind]]
            gap = car.lon - other.lon - (car.length + other.length) / 2
            before = _follow(drivers, order, behind, lane, other.desired)
            after = idm_acceleration(
                other.speed, other.desired, gap, car.speed, other.headway, other.vigour
            )
        moved = _follow(drivers, order, place, lane, car.desired)
        gain = mobil_incentive(staying, moved, before, after) - side * car.keep_right
        gap, leader_speed = _gap_ahead(drivers, order, place, lane)
        if side < 0 and gap < 15 * (car.desired - leader_speed):
            continue  # it would have to pull out again within 15 s
        if gain > best:
            best, choice = gain, lane
    if choice != car.lane:
        car.lane, car.change_began = choice, time


@compiled
def _lateral_state(car: Record, markings: Array, time: float) -> tuple[float, float, float]:
    """A minimum-jerk lane change, plus a personal offset and a wander along the road."""
    start = (markings[car.from_lane] + markings[car.from_lane + 1]) / 2
    shift = (markings[car.lane] + markings[car.lane + 1]) / 2 - start
    s = min((time - car.change_began) / car.change_time, 1.0)
    wavenumber = car.rhythm / 60
    angle, rate = wavenumber * car.lon + car.phase, wavenumber * car.speed
    sine, cosine = car.wander * math.sin(angle), car.wander * math.cos(angle)
    return (
        start + car.offset + sine + shift * s**3 * (10 - 15 * s + 6 * s * s),
        rate * cosine + shift * 30 * (s * (1 - s)) ** 2 / car.change_time,
        wavenumber * car.accel * cosine
        - rate * rate * sine
        + shift * 60 * s * (1 - s) * (1 - 2 * s) / car.change_time**2,
    )
