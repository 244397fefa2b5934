"""A car's own sensors: late, noisy measurements of what is in sight, and a tracker for them.

``docs/environment.md`` says which of these values are assumptions. An ``age`` is a time in frames
since the reset. Each tracked vehicle has one place in all arrays of the ``Sensors`` record.
"""

import math
from typing import Annotated, NamedTuple

from highd_env.data.recording import FRAME_TIME
from highd_env.models.kinematics import coast
from highd_env.sim.chance import Stream, three_normals
from highd_env.sim.sensors import kalman
from highd_env.sim.sensors.sight import Sight, is_seen, look
from highd_env.sim.state import LONG_AGO, Car, SceneState
from highd_env.support.jit import compiled, compiled_apart, whole_blocks
from highd_env.support.records import Bits, Bytes, Floats, Floats32, Ints, Record, Records

# Times, in frames.
PERIOD = 2  # between two measurements
DELAY = 3  # until a measurement arrives
LISTED_AFTER = 5  # a vehicle was first seen
_DROPPED_AFTER = 15  # it was last seen
_SETTLING = 16 * PERIOD  # for which the tracker has been running at the reset

# Standard deviations.
POSITION_NOISE = 0.1  # m
NOISE_ALONG = 0.0015  # m more for each m of range
NOISE_ACROSS = 0.003  # m more for each m of range
SPEED_NOISE = 0.15  # m/s
JERK_ALONG = 4.0  # m/s³: with these two, accelerations scatter by 0.3 m/s² at 50 m
JERK_ACROSS = 2.75  # m/s³
FIRST_ACCELERATION = 1.0  # m/s² of a new track
FIRST_DRIFT = 0.5  # its sideways m/s and m/s²

_PLACES = 104  # no more vehicles are in sight at once, even in a jam
_NO_PLACE = _PLACES
_AT_ONCE = 8
_UNDER_WAY = DELAY // PERIOD + 1  # measurements that have been taken and have not arrived
_HINTS = 64


class Sensors(Record):
    """One ego's tracker, with the measurements that are on their way to it."""

    along: Annotated[Floats, kalman.ESTIMATE_SIZE, _PLACES]  # the estimates along the road
    across: Annotated[Floats, kalman.ESTIMATE_SIZE, _PLACES]  # and across it
    lon: Annotated[Floats, _UNDER_WAY, _PLACES]  # m, as measured
    v_lon: Annotated[Floats, _UNDER_WAY, _PLACES]  # m/s, as measured
    lat: Annotated[Floats, _UNDER_WAY, _PLACES]  # m, as measured
    range: Annotated[Floats, _UNDER_WAY, _PLACES]  # m from the ego, or infinite if not seen
    track: Annotated[Ints, _PLACES]  # of the vehicle in each place
    first_seen: Annotated[Ints, _PLACES]  # an age
    last_seen: Annotated[Ints, _PLACES]  # an age
    length: Annotated[Floats32, _PLACES]  # m
    width: Annotated[Floats32, _PLACES]  # m
    hints: Annotated[Bytes, _HINTS]  # the likely place of a track, by the track's last bits
    believed: Annotated[Records[Car], _PLACES]  # the object list
    sight: Sight
    noise: Stream
    count: int  # how many places are in use
    listed: int  # how many of `believed` are


class Measurement(NamedTuple):
    lon: float  # m
    v_lon: float  # m/s
    lat: float  # m
    distance: float  # m from the ego, without noise


@compiled
def is_measuring(age: int) -> bool:
    return age % PERIOD == 0


@compiled_apart
def settle(sensors: Sensors, scene: SceneState, ego: Car, cars: Records[Car], seed: Bits) -> None:
    """Begin an episode as if what is in sight had been tracked for a while, moving as it does."""
    sensors.noise.state = ~seed  # inverted, so that it differs from the stream that gave it
    sensors.count = 0
    for age in range(-_SETTLING, 1):
        sense(sensors, scene, ego, cars, age)


@compiled_apart
def sense(sensors: Sensors, scene: SceneState, ego: Car, cars: Records[Car], age: int) -> None:
    """Run the sensors for one frame. The replayed cars must be filled in if it ``is_measuring``."""
    if is_measuring(age - DELAY):
        _filter(sensors, age - DELAY)
    if is_measuring(age):
        if age > 0 or age == -_SETTLING:  # while it settles, the same vehicles stay in sight
            look(sensors.sight, scene, ego, cars)
        _measure_all(sensors, ego, cars, age)


@compiled
def _measure_all(sensors: Sensors, ego: Car, cars: Records[Car], age: int) -> None:
    """Send a measurement of each vehicle in sight on its way, or begin a track with it."""
    sight = sensors.sight
    turn = _turn_of(age)
    for place in range(sensors.count):
        sensors.range[turn, place] = math.inf
    for box in range(sight.count):
        if not is_seen(sight, box):
            continue
        car = cars[int(sight.vehicle[box])]
        place = _place_of(sensors, car.track, age)
        if place == _NO_PLACE:
            continue
        measured = _measure(ego, car, min(age, 0) * FRAME_TIME, sensors.noise)
        if _is_tracked(sensors, place, age):
            sensors.lon[turn, place] = measured.lon
            sensors.v_lon[turn, place] = measured.v_lon
            sensors.lat[turn, place] = measured.lat
            sensors.range[turn, place] = measured.distance
        else:
            _begin_track(sensors, place, car, measured)
            sensors.first_seen[place] = age
        sensors.last_seen[place] = age


@compiled
def _turn_of(age: int) -> int:
    """Return the row in which a measurement that is taken at ``age`` waits until it arrives."""
    return age // PERIOD % _UNDER_WAY


@compiled
def _measure(ego: Car, car: Car, time: float, noise: Stream) -> Measurement:
    """Measure a vehicle as it is ``time`` seconds from now, which is negative while settling."""
    distance = math.sqrt((car.lon - ego.lon) ** 2 + (car.lat - ego.lat) ** 2)
    along, across = _deviations(distance)
    lon_error, speed_error, lat_error = three_normals(noise)
    return Measurement(
        lon=car.lon + time * (car.v_lon + time / 2 * car.a_lon) + along * lon_error,
        v_lon=car.v_lon + time * car.a_lon + SPEED_NOISE * speed_error,
        lat=car.lat + time * (car.v_lat + time / 2 * car.a_lat) + across * lat_error,
        distance=distance,
    )


@compiled
def _deviations(distance: float) -> tuple[float, float]:
    """Return the standard deviations of a measured position, along and across the road."""
    return POSITION_NOISE + NOISE_ALONG * distance, POSITION_NOISE + NOISE_ACROSS * distance


@compiled
def _is_tracked(sensors: Sensors, place: int, age: int) -> bool:
    return age - sensors.last_seen[place] <= _DROPPED_AFTER


@compiled
def _place_of(sensors: Sensors, track: int, age: int) -> int:
    """Return the track's own place, or else the first free one, or else ``_NO_PLACE``."""
    hint = int(sensors.hints[track % _HINTS])
    if (hint < sensors.count) & (sensors.track[hint] == track):
        return hint
    free = sensors.count
    for place in range(sensors.count - 1, -1, -1):
        if sensors.track[place] == track:
            return place
        if not _is_tracked(sensors, place, age):
            free = place
    if free == sensors.count and free != _NO_PLACE:
        sensors.last_seen[free] = LONG_AGO
        sensors.count += 1
    return free


@compiled
def _begin_track(sensors: Sensors, place: int, car: Car, measured: Measurement) -> None:
    along, across = _deviations(measured.distance)
    first_along = _uncorrelated(
        measured.lon, measured.v_lon, along, SPEED_NOISE, FIRST_ACCELERATION
    )
    kalman.store(sensors.along, place, first_along)
    first_across = _uncorrelated(measured.lat, 0.0, across, FIRST_DRIFT, FIRST_DRIFT)
    kalman.store(sensors.across, place, first_across)
    sensors.track[place] = car.track
    sensors.hints[car.track % _HINTS] = place
    sensors.length[place] = car.length
    sensors.width[place] = car.width
    for turn in range(_UNDER_WAY):
        sensors.range[turn, place] = math.inf


@compiled
def _uncorrelated(p: float, v: float, on_p: float, on_v: float, on_a: float) -> kalman.Estimate:
    """Return an estimate without acceleration, with these three standard deviations."""
    return kalman.Estimate(p, v, a=0.0, pp=on_p**2, pv=0.0, pa=0.0, vv=on_v**2, va=0.0, aa=on_a**2)


@compiled
def _filter(sensors: Sensors, taken: int) -> None:
    """Bring every track up to the measurement that was taken at the age ``taken``.

    So that the loop needs no branches, it also runs over free places and unseen vehicles. A time
    step of zero and an infinite deviation leave those as they are.
    """
    turn = _turn_of(taken)
    for place in range(whole_blocks(sensors.count, _AT_ONCE)):
        is_running = (sensors.first_seen[place] < taken) & _is_tracked(sensors, place, taken)
        dt = PERIOD * FRAME_TIME if is_running else 0.0
        distance = sensors.range[turn, place]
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
def list_objects(sensors: Sensors, age: int) -> None:
    """Fill in ``believed``, with the tracks carried to the present."""
    late = (DELAY + (age - DELAY) % PERIOD) * FRAME_TIME
    listed = 0
    for place in range(sensors.count):
        car = sensors.believed[listed]
        along = kalman.load(sensors.along, place)
        across = kalman.load(sensors.across, place)
        car.lon, car.v_lon, car.a_lon = coast(along.p, along.v, along.a, 0.0, late)
        car.lat, car.v_lat, car.a_lat = coast(across.p, across.v, across.a, 0.0, late)
        car.length = sensors.length[place]
        car.width = sensors.width[place]
        car.track = sensors.track[place]
        is_confirmed = age - sensors.first_seen[place] >= LISTED_AFTER
        if is_confirmed & _is_tracked(sensors, place, age):  # or else the next takes its place
            listed += 1
    sensors.listed = listed
