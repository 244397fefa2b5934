"""The vehicle two ahead brakes to a stop. The leader follows late, and has to brake harder."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.bodies import NOBODY
from highd_env.models.geometry import find_leader
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.lead_brake import SEVERE, spot_ahead
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import recorded_row
from highd_env.support.jit import compiled, compiled_apart

_DELAY = Parameter(
    "delay", "seconds after which the leader brakes", (0.5, 3), 2.0, 1.3, default=1.6
)
_ONSET = 1.0  # s, of an event that is set up at the start
_SLOWEST_EGO = 5.0  # m/s
_CLEARANCE = 3.0  # m that the leader keeps to the first
_CLOSING_TIME = 2.0  # s beyond the delay, for which a faster leader is taken to close in
_LEAST_ROOM = 1.0  # m that must be left for the leader's delay to use up


@compiled_apart
def set_up(stage: Stage) -> bool:
    casting.set_onset(stage, _ONSET)
    return prepare(stage) and aim(stage)


@compiled_apart
def prepare(stage: Stage) -> bool:
    """Add whichever of the two is missing. A truck as the leader would hide the cause."""
    event = stage.event
    cars = stage.cars
    event.threat = event.onset + round(stage.hazard.detail * FRAME_RATE)
    speed = casting.speed_at_onset(stage)
    leader, gap = adding.leader_at_onset(stage)
    spot = spot_ahead(stage, 0.0, 0.0)
    if speed < _SLOWEST_EGO:
        return False
    if gap > spot.gap and adding.has_room(stage, spot):
        leader = adding.add_moving(stage, spot, 0.0)
        gap = spot.gap
        closing = 0.0
    elif casting.is_near(gap, speed) and not cars[leader].truck:
        closing = speed - recorded_row(stage.road, cars[leader].track, event.onset).v_lon
    else:
        return False
    spot = spot_ahead(stage, gap + cars[leader].length, closing)
    if adding.has_room(stage, spot):
        adding.add_moving(stage, spot, 0.0)
    return True


@compiled_apart
def aim(stage: Stage) -> bool:
    """Let the first brake so hard that the leader, braking as ordered, just stays clear of it."""
    index = casting.near_leader(stage)
    if index == NOBODY or stage.cars[index].truck:
        return False
    leader = stage.cars[index]
    index, gap = find_leader(leader, stage.cars, stage.scene.count, leader.lat)
    if not casting.is_near(gap, leader.v_lon):
        return False
    first = stage.cars[index]
    braking = stage.hazard.severity
    delay = stage.hazard.detail
    room = gap - _CLEARANCE - max(leader.v_lon - first.v_lon, 0.0) * (delay + _CLOSING_TIME)
    if room < _LEAST_ROOM:
        return False

    milder = 2 * room * braking / (braking * delay**2 + 2 * room)
    casting.write_braking(stage, first, milder, 0.0)
    casting.give_role(stage, first).begins = stage.event.onset
    casting.write_braking(stage, leader, braking, 0.0)
    casting.give_role(stage, leader).overlooks = first.track
    return True


@compiled
def duration(stage: Stage) -> float:
    stopping = casting.speed_at_onset(stage) / min(stage.hazard.severity, casting.STOPPING_RATE)
    return stage.hazard.detail + max(stopping, casting.SHORTEST_DURATION)


KIND = Kind(
    code=7,
    usage="chain_brake:A",
    plural="braking two ahead",
    severity=Parameter("braking", "leader's deceleration in m/s²", (0, 12), 5.0, SEVERE),
    detail=_DELAY,
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
    ladder=(4, 6, 8),
    lag=_DELAY.mild,
)
