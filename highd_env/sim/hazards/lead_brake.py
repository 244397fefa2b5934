"""The leader brakes."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.geometry import leader_at
from highd_env.sim.chance import styled
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.road import lane_at, recorded_row
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

CODE = 0
MILD, SEVERE = 2.5, 8.9  # m/s²
_ONSET = 1.0, 2.0  # s, of one that is set up at the start
_HEADWAY, _STANDING_GAP = (1.0, 1.7), 3.0  # s + m, of an added leader


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Needs a moving leader within 4 s or 30 m, still in the ego's lane at the latest onset."""
    ego = cars[0]
    index, gap = leader_at(cars, env.count, ego.lat)
    if gap > max(30.0, 4 * ego.v_lon):
        return False
    leader, latest = cars[index], env.frame + round(_ONSET[1] * FRAME_RATE)
    later = recorded_row(road, leader.track, latest)
    stays = lane_at(road, later.lat) == lane_at(road, leader.lat) == lane_at(road, ego.lat)
    casting.draw_onset(env, _ONSET)
    casting.write_braking(env, leader, road, event.severity, (1 - event.detail) * later.v_lon)
    return leader.final_frame > latest and later.v_lon >= 2 and stays


@compiled_apart
def spot_ahead(
    env: Record, ego: Record, road: Record, beyond: float, closing: float
) -> adding.Spot:
    """For a car in the ego's lane, an ordinary headway ``beyond`` a place ahead of the ego."""
    headway = styled(env, _HEADWAY) * (casting.speed_at_onset(env, ego, road) - closing)
    lat, size = adding.in_lane(env, ego, road, 0), adding.recorded_size(env, road, False)
    return adding.Spot(beyond + _STANDING_GAP + headway, closing, lat, size)


@compiled_apart
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Add a leader, unless the recorded driver will have one."""
    _, gap = adding.leader_at_onset(env, cars, road)
    if casting.is_near(gap, casting.speed_at_onset(env, cars[0], road)):
        return True
    spot = spot_ahead(env, cars[0], road, 0.0, 0.0)
    if not adding.has_room(env, cars, road, spot):
        return False
    adding.add_moving(env, cars, road, spot, 0.0)
    return True


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    index = casting.near_leader(env, cars, road)
    if index:
        leader = cars[index]
        casting.write_braking(env, leader, road, event.severity, (1 - event.detail) * leader.v_lon)
    return index > 0


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    speed = casting.speed_at_onset(env, cars[0], road)
    return max(event.detail * speed / min(event.severity, 4.0), 4.0)


KIND = Kind(
    CODE,
    "lead_brake:A",
    "braking leaders",
    Parameter("braking", "deceleration in m/s²", (0, 12), MILD, SEVERE),
    Parameter("drop", "share of its speed that it loses", (0.01, 1), 0.4, 1.0, default=1.0),
    *(set_up, prepare, aim, duration),
    ladder=(2, 3, 4, 6, 8),
)
