"""A car's own sensors: late, noisy measurements of what is in sight, and a tracker for them.

``docs/environment.md`` says which of these values are assumptions. Times are in frames since the
reset, and each tracked vehicle has one place in all arrays of a ``SENSORS`` record.
"""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.kinematics import coast
from highd_env.sim.chance import WITHIN_EPISODE, three_normals
from highd_env.sim.sensors import kalman
from highd_env.sim.sensors.sight import SIGHT, is_seen, look
from highd_env.sim.state import CAR, LONG_AGO
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled, compiled_apart, whole_blocks

PERIOD, DELAY = 2, 3
LISTED_AFTER, _DROPPED_AFTER = 5, 15
_SETTLING = 16 * PERIOD

# Standard deviations.
POSITION_NOISE, NOISE_ALONG, NOISE_ACROSS = 0.1, 0.0015, 0.003  # m, and m for each m of range
SPEED_NOISE = 0.15  # m/s
JERK_ALONG, JERK_ACROSS = 4.0, 2.75  # m/s³: accelerations then scatter by 0.3 m/s² at 50 m
FIRST_ACCELERATION, FIRST_DRIFT = 1.0, 0.5  # m/s², and sideways m/s and m/s², of a new track

_PLACES, _AT_ONCE = 104, 8  # no more vehicles are in sight at once, even in a jam
_UNDER_WAY = DELAY // PERIOD + 1  # measurements that have been taken and have not arrived
_HINTS = 64

# A measurement's `range` is infinite if the vehicle was not seen. `hints` has the likely place of a
# track, by its last bits. `believed` is the object list, after the ego.
SENSORS = record(
    *((axis, "f8", (kalman.ESTIMATE_SIZE, _PLACES)) for axis in ("along", "across")),
    *((name, "f8", (_UNDER_WAY, _PLACES)) for name in ("lon", "v_lon", "lat", "range")),
    *((name, "i8", _PLACES) for name in ("track", "first_seen", "last_seen")),
    ("size", "f4", (_PLACES, 2)),
    ("hints", "u1", _HINTS),
    ("believed", CAR, _PLACES + 1),
    ("sight", SIGHT),
    ("random", "u8", 1),
    ints="count listed",
)


@compiled
def is_measuring(age: int) -> bool:
    return age % PERIOD == 0


@compiled_apart
def settle(sensors: Record, env: Record, cars: Array) -> None:
    """Begin an episode as if what is in sight had been tracked for a while, moving as it does."""
    sensors.random[0], sensors.count = ~env.random[WITHIN_EPISODE], 0
    for age in range(-_SETTLING, 1):
        sense(sensors, env, cars, age)


@compiled_apart
def sense(sensors: Record, env: Record, cars: Array, age: int) -> None:
    """One frame. ``cars`` have to be filled in if it ``is_measuring``."""
    if is_measuring(age - DELAY):
        _filter(sensors, age - DELAY)
    if is_measuring(age):
        if age > 0 or age == -_SETTLING:
            look(sensors.sight, cars, env.count)
        _measure(sensors, cars, age)


@compiled
def _measure(sensors: Record, cars: Array, age: int) -> None:
    ego, sight, turn = cars[0], sensors.sight, age // PERIOD % _UNDER_WAY
    before = min(age, 0) * FRAME_TIME
    for place in range(sensors.count):
        sensors.range[turn, place] = math.inf
    for at in range(sight.count):
        car = cars[sight.vehicle[at]]
        place = _place_of(sensors, car.track, age) if is_seen(sight, at) else _PLACES
        if place == _PLACES:
            continue
        distance = math.sqrt((car.lon - ego.lon) ** 2 + (car.lat - ego.lat) ** 2)
        (along, across), noise = _deviations(distance), three_normals(sensors, 0)
        lon, speed = car.lon + before * (car.v_lon + before / 2 * car.a_lon), car.v_lon
        lon, speed = lon + along * noise[0], speed + before * car.a_lon + SPEED_NOISE * noise[1]
        lat = car.lat + before * (car.v_lat + before / 2 * car.a_lat) + across * noise[2]
        if _is_tracked(sensors, place, age):
            sensors.lon[turn, place], sensors.v_lon[turn, place] = lon, speed
            sensors.lat[turn, place], sensors.range[turn, place] = lat, distance
        else:
            _begin_track(sensors, place, car, (lon, speed, lat, distance))
            sensors.first_seen[place] = age
        sensors.last_seen[place] = age


@compiled
def _deviations(distance: float) -> tuple[float, float]:
    return POSITION_NOISE + NOISE_ALONG * distance, POSITION_NOISE + NOISE_ACROSS * distance


@compiled
def _is_tracked(sensors: Record, place: int, age: int) -> bool:
    return age - sensors.last_seen[place] <= _DROPPED_AFTER


@compiled
def _place_of(sensors: Record, track: int, age: int) -> int:
    """The track's own place, or else a free one, or else ``_PLACES``."""
    place = sensors.hints[track % _HINTS]
    if (place < sensors.count) & (sensors.track[place] == track):
        return int(place)
    found = sensors.count
    for place in range(sensors.count - 1, -1, -1):
        if sensors.track[place] == track:
            return place
        found = found if _is_tracked(sensors, place, age) else place
    if found == sensors.count < _PLACES:
        sensors.last_seen[found], sensors.count = LONG_AGO, found + 1
    return found


@compiled
def _begin_track(
    sensors: Record, place: int, car: Record, measured: tuple[float, float, float, float]
) -> None:
    lon, speed, lat, distance = measured
    (along, across), drift = _deviations(distance), FIRST_DRIFT**2
    spread = along**2, 0.0, 0.0, SPEED_NOISE**2, 0.0, FIRST_ACCELERATION**2
    kalman.store(sensors.along, place, (lon, speed, 0.0, *spread))
    kalman.store(sensors.across, place, (lat, 0.0, 0.0, across**2, 0.0, 0.0, drift, 0.0, drift))
    sensors.track[place], sensors.hints[car.track % _HINTS] = car.track, place
    sensors.size[place, 0], sensors.size[place, 1] = car.length, car.width
    for turn in range(_UNDER_WAY):
        sensors.range[turn, place] = math.inf


@compiled
def _filter(sensors: Record, taken: int) -> None:
    """Bring every track up to the measurement that was ``taken`` then. Free places do no harm."""
    turn = taken // PERIOD % _UNDER_WAY
    for place in range(whole_blocks(sensors.count, _AT_ONCE)):
        running = (sensors.first_seen[place] < taken) & _is_tracked(sensors, place, taken)
        dt, distance = PERIOD * FRAME_TIME * running, sensors.range[turn, place]
        along, across = _deviations(distance)
        speed_noise = SPEED_NOISE if distance < math.inf else math.inf
        estimate = kalman.predict(kalman.load(sensors.along, place), dt, JERK_ALONG)
        estimate = kalman.correct_position(estimate, sensors.lon[turn, place], along)
        estimate = kalman.correct_velocity(estimate, sensors.v_lon[turn, place], speed_noise)
        kalman.store(sensors.along, place, estimate)
        estimate = kalman.predict(kalman.load(sensors.across, place), dt, JERK_ACROSS)
        estimate = kalman.correct_position(estimate, sensors.lat[turn, place], across)
        kalman.store(sensors.across, place, estimate)


@compiled_apart
def list_objects(sensors: Record, ego: Record, age: int) -> None:
    """Fill in ``believed``, with the tracks carried to the present."""
    late = (DELAY + (age - DELAY) % PERIOD) * FRAME_TIME
    sensors.believed[0], listed = ego, 1
    for place in range(sensors.count):
        car, along, across = sensors.believed[listed], sensors.along, sensors.across
        car.lon, car.v_lon, car.a_lon = coast(*kalman.load(along, place)[:3], 0.0, late)
        car.lat, car.v_lat, car.a_lat = coast(*kalman.load(across, place)[:3], 0.0, late)
        car.length, car.width = sensors.size[place, 0], sensors.size[place, 1]
        car.track, is_known = sensors.track[place], age - sensors.first_seen[place] >= LISTED_AFTER
        listed += is_known & _is_tracked(sensors, place, age)
    sensors.listed = listed
