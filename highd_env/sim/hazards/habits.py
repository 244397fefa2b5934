"""How an actor drives: its braking, and the wander and unsteady speed of a recorded driver."""

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.kinematics import clip, coast
from highd_env.sim.chance import random_index
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import Road, first_row, recorded_row, track_of
from highd_env.sim.state import NO_TRACK, Car, EventState, Role
from highd_env.support.jit import compiled, compiled_apart

LONGEST_RAMP = 1.2  # s in which braking builds up
RAMP_SCALES = (2.5, 4.0)  # m/s: the range of `EventState.ramp_scale`

# Choosing a donor.
_TRIES = 30
_FEWEST_FRAMES = 2 * FRAME_RATE
_LANE_KEEPING = 0.7  # m between where a donor begins and where it is later
_CHECKS = 4  # of that, along its track

# Following it.
_FULL_SPEED = 5.0  # m/s, below which the habits fade
_MOST_SURGE = 0.3  # m/s²
_SURGE_TIME = 2.0  # s in which a surge dies away
MOST_WANDER_SPEED = 0.3  # m/s
_MOST_WANDER_ACCELERATION = 0.4  # m/s²
_WANDER_GAIN = 1.5  # 1/s, towards the donor's sideways speed
_SOFT_SPRING = 0.1  # 1/s², back to its line
_HARD_SPRING = 2.0  # 1/(m s)², which keeps it within about half a metre


@compiled
def ramp_time(event: EventState, braking: float) -> float:
    """Return the seconds in which braking builds up: slowly if it is mild, and at once if hard."""
    return min(event.ramp_scale / braking, LONGEST_RAMP)


@compiled_apart
def ordinary_track(stage: Stage, truck: bool) -> int:
    """Draw a car or a truck that keeps its lane, or failing that any track."""
    road = stage.road
    track = random_index(stage.event.style, road.track_count)
    for _ in range(_TRIES):
        track = (track + 1) % road.track_count
        own = track_of(road, track)
        if own.truck == truck and own.frames > _FEWEST_FRAMES and _keeps_its_lane(road, track):
            break
    return track


@compiled
def _keeps_its_lane(road: Road, track: int) -> bool:
    own = track_of(road, track)
    for check in range(1, _CHECKS + 1):
        later = recorded_row(road, track, own.first_frame + own.frames * check // _CHECKS)
        if abs(later.lat - first_row(road, track).lat) >= _LANE_KEEPING:
            return False
    return True


@compiled_apart
def choose_donor(stage: Stage, role: Role, truck: bool) -> None:
    """Let a role go on with the habits of another recorded driver."""
    role.donor = ordinary_track(stage, truck)
    role.row = 0


@compiled
def follow_donor(stage: Stage, role: Role, car: Car) -> tuple[float, float]:
    """Move a role's surge and wander on by a frame, and return their accelerations."""
    if role.donor == NO_TRACK:
        return 0.0, 0.0
    road = stage.road
    if role.row >= track_of(road, role.donor).frames:
        choose_donor(stage, role, car.truck)
    row = recorded_row(road, role.donor, track_of(road, role.donor).first_frame + role.row)
    role.row += 1
    share = min(car.v_lon / _FULL_SPEED, 1.0)

    along = share * (_within(row.a_lon / 2, _MOST_SURGE) - role.surge / _SURGE_TIME)
    role.surge += along * FRAME_TIME

    donated = _within(row.a_lat, _MOST_WANDER_ACCELERATION)
    donated += _WANDER_GAIN * _within(row.v_lat, MOST_WANDER_SPEED)
    spring = (_SOFT_SPRING + _HARD_SPRING * role.wander**2) * role.wander
    across = share * (donated - spring) - _WANDER_GAIN * role.wander_speed
    role.wander, role.wander_speed, _ = coast(
        role.wander, role.wander_speed, across, 0.0, FRAME_TIME
    )
    return along, across


@compiled
def _within(value: float, bound: float) -> float:
    return clip(value, -bound, bound)
