"""How an actor drives: its braking, and the wander and unsteady speed of a recorded driver."""

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.kinematics import coast
from highd_env.sim.chance import styled
from highd_env.sim.road import recorded_row, track_of
from highd_env.sim.state import NO_TRACK
from highd_env.support.arrays import Record
from highd_env.support.jit import compiled, compiled_apart

LONGEST_RAMP = 1.2  # s
RAMP_SCALE = 2.5, 4.0  # m/s: the time in which braking builds up, times that braking
_TRIES = 30
_LANE_KEEPING = 0.7  # m between where a donor begins and where it is later
_FULL_SPEED = 5.0  # m/s, below which the habits fade
_SURGE, _SURGE_TIME = 0.3, 2.0  # m/s², s


@compiled
def ramp_time(env: Record, braking: float) -> float:
    """Mild braking builds up as slowly as in ordinary traffic, and an emergency stop at once."""
    return min(env.ramp_scale / braking, LONGEST_RAMP)


@compiled_apart
def ordinary_track(env: Record, road: Record, truck: bool) -> int:
    """A car or a truck that keeps its lane, or failing that any track."""
    track = int(styled(env, (0.0, float(road.tracks_size))))
    for _ in range(_TRIES):
        track = (track + 1) % road.tracks_size
        entry, lat = track_of(road, track), recorded_row(road, track, 0).lat
        fits = entry.truck == truck and entry.frames > 2 * FRAME_RATE
        for part in range(1, 5):
            later = recorded_row(road, track, entry.first_frame + entry.frames * part // 4)
            fits &= abs(later.lat - lat) < _LANE_KEEPING
        if fits:
            break
    return track


@compiled_apart
def borrow(env: Record, role: Record, road: Record, truck: bool) -> None:
    """Go on with the habits of another driver."""
    role.donor, role.row = ordinary_track(env, road, truck), 0


@compiled
def follow_donor(env: Record, role: Record, car: Record, road: Record) -> tuple[float, float]:
    """Move the role's wander and surge on by a frame. Returns their accelerations, along first."""
    if role.donor == NO_TRACK:
        return 0.0, 0.0
    if role.row >= track_of(road, role.donor).frames:
        borrow(env, role, road, car.truck)
    row = recorded_row(road, role.donor, track_of(road, role.donor).first_frame + role.row)
    share, role.row = min(car.v_lon / _FULL_SPEED, 1.0), role.row + 1
    along = share * (_within(row.a_lon / 2, _SURGE) - role.surge / _SURGE_TIME)
    back = (0.1 + 2 * role.wander**2) * role.wander  # keeps it within about half a metre
    wanted = _within(row.a_lat, 0.4) + 1.5 * _within(row.v_lat, 0.3) - back
    across = share * wanted - 1.5 * role.wander_speed
    role.surge += along * FRAME_TIME
    role.wander, role.wander_speed, _ = coast(
        role.wander, role.wander_speed, across, 0.0, FRAME_TIME
    )
    return along, across


@compiled
def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
