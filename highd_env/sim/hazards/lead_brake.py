"""The leader brakes. This is also what is played where another kind has no room."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.geometry import gap_ahead, leader_at
from highd_env.models.kinematics import braking_distance
from highd_env.sim.hazards import casting
from highd_env.sim.hazards.kind import REACTION_TIME, Kind, Parameter
from highd_env.sim.road import lane_at, recorded_row
from highd_env.sim.state import OUT_OF_REACH
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

CODE = 0
_MILD, _SEVERE = 2.5, 8.9  # m/s²
_ONSET = 1.0, 2.0  # s, of one that is set up at the start
_LEADER_HEADWAY, _STAND_IN_HEADWAY = 3.0, 1.5  # s: a leader further off is no danger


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
    casting.write_braking(env, leader, event.severity, (1 - event.detail) * later.v_lon)
    return leader.final_frame > latest and later.v_lon >= 2 and stays


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    index = _cast_leader(env, cars, road)
    if index:
        leader = cars[index]
        casting.write_braking(env, leader, event.severity, (1 - event.detail) * leader.v_lon)
    return True


@compiled_apart
def play_instead(env: Record, cars: Array, road: Record, limits: Record) -> None:
    """Stand in for an event that has no room, so that dodging a kind gains nothing."""
    env.played, index = CODE, _cast_leader(env, cars, road)
    if index:
        casting.write_braking(env, cars[index], _just_survivable(cars[0], cars[index], limits), 0.0)


@compiled_apart
def _cast_leader(env: Record, cars: Array, road: Record) -> int:
    """The leader if it is near enough, or else a stand-in, or 0."""
    ego, heading = cars[0], casting.heading_of(cars[0], road)
    index, gap = leader_at(cars, env.count, heading)
    if gap <= max(_LEADER_HEADWAY * ego.v_lon, 2.5 * OUT_OF_REACH):
        return index
    gap = max(_STAND_IN_HEADWAY * ego.v_lon, OUT_OF_REACH)
    return casting.add_stand_in(env, cars, gap, ego.v_lon, casting.in_the_way(road, heading))


@compiled_apart
def _just_survivable(ego: Record, leader: Record, limits: Record) -> float:
    """The hardest braking that a prompt full stop survives."""
    delay = REACTION_TIME + (limits.braking + max(ego.a_lon, 0.0)) / (2 * limits.jerk_lon)
    stop = ego.v_lon * delay + braking_distance(ego.v_lon, 0.0, limits.braking)
    braking = leader.v_lon**2 / (2 * max(stop + 1 - gap_ahead(ego, leader), 0.1))
    return min(max(braking, _MILD), _SEVERE)


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    speed = casting.speed_at_onset(env, cars[0], road)
    return max(event.detail * speed / min(event.severity, 4.0), 4.0)


KIND = Kind(
    CODE,
    "lead_brake:A",
    "braking leaders",
    Parameter("braking", "deceleration in m/s²", (0, 12), _MILD, _SEVERE),
    Parameter("drop", "share of its speed that it loses", (0.01, 1), 0.4, 1.0, default=1.0),
    *(set_up, aim, duration),
    ladder=(2, 3, 4, 6, 8),
)
