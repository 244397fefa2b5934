"""The vehicle two ahead brakes to a stop. The leader follows late, and has to brake harder."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.geometry import leader_of
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.lead_brake import SEVERE, spot_ahead
from highd_env.sim.road import recorded_row
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled, compiled_apart

_ONSET = 1.0  # s, of one that is set up at the start
_DELAY = Parameter(
    "delay", "seconds after which the leader brakes", (0.5, 3), 2.0, 1.3, default=1.6
)
_CLEARANCE = 3.0  # m that the leader keeps to the first
_SLOWEST = 5.0  # m/s


@compiled_apart
def set_up(env: Record, cars: Array, road: Record, event: Record) -> bool:
    casting.set_onset(env, _ONSET)
    return prepare(env, cars, road, event) and aim(env, cars, road, event)


@compiled_apart
def prepare(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """Add whichever of the two is missing. A truck as the leader would hide the cause."""
    env.threat = env.onset + round(event.detail * FRAME_RATE)
    ego, speed = cars[0], casting.speed_at_onset(env, cars[0], road)
    (index, gap), closing = adding.leader_at_onset(env, cars, road), 0.0
    spot = spot_ahead(env, ego, road, 0.0, 0.0)
    if speed < _SLOWEST:
        return False
    if gap > spot.gap and adding.has_room(env, cars, road, spot):
        index, gap = adding.add_moving(env, cars, road, spot, 0.0), spot.gap
    elif casting.is_near(gap, speed) and not cars[index].truck:
        closing = speed - recorded_row(road, cars[index].track, env.onset).v_lon
    else:
        return False
    spot = spot_ahead(env, ego, road, gap + cars[index].length, closing)
    if adding.has_room(env, cars, road, spot):
        adding.add_moving(env, cars, road, spot, 0.0)
    return True


@compiled_apart
def aim(env: Record, cars: Array, road: Record, event: Record) -> bool:
    """The first brakes so hard that the leader, braking as ordered, just stays clear of it."""
    index = casting.near_leader(env, cars, road)
    leader = cars[index]
    ahead, gap = leader_of(leader, cars, env.count, leader.lat)
    first, braking, delay = cars[ahead], event.severity, event.detail
    room = gap - _CLEARANCE - max(leader.v_lon - first.v_lon, 0.0) * (delay + 2)
    if not index or leader.truck or room < 1 or not casting.is_near(gap, leader.v_lon):
        return False
    milder = 2 * room * braking / (braking * delay**2 + 2 * room)
    casting.write_braking(env, first, road, milder, 0.0)
    env.roles[casting.give_role(env, first, road)].begins = env.onset
    casting.write_braking(env, leader, road, braking, 0.0)
    env.roles[casting.give_role(env, leader, road)].overlooks = first.track
    return True


@compiled
def duration(env: Record, cars: Array, road: Record, event: Record) -> float:
    speed = casting.speed_at_onset(env, cars[0], road)
    return event.detail + max(speed / min(event.severity, 4.0), 4.0)


KIND = Kind(
    7,
    "chain_brake:A",
    "braking two ahead",
    Parameter("braking", "leader's deceleration in m/s²", (0, 12), 5.0, SEVERE),
    _DELAY,
    *(set_up, prepare, aim, duration),
    ladder=(4, 6, 8),
    lag=_DELAY.mild,
)
