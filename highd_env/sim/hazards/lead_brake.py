"""The leader brakes."""

from highd_env.data.recording import FRAME_RATE
from highd_env.models.bodies import NOBODY
from highd_env.sim.chance import uniform_in
from highd_env.sim.hazards import adding, casting
from highd_env.sim.hazards.kind import Kind, Parameter
from highd_env.sim.hazards.stage import Stage
from highd_env.sim.road import lane_at, recorded_row
from highd_env.support.jit import compiled, compiled_apart

CODE = 0
MILD = 2.5  # m/s²
SEVERE = 8.9  # m/s²

# An event without an onset, which is set up at the start.
_EARLIEST_ONSET = 1.0  # s
_LATEST_ONSET = 2.0  # s
_FURTHEST_HEADWAY = 4.0  # s, or
_FURTHEST_GAP = 30.0  # m: the leader must be within one of them
_SLOWEST_LEADER = 2.0  # m/s

# An added leader.
_STANDING_GAP = 3.0  # m, and
_HEADWAYS = (1.0, 1.7)  # s more


@compiled_apart
def set_up(stage: Stage) -> bool:
    """Cast a leader that is near and moving, and still in the ego's lane at the latest onset."""
    ego = stage.ego
    road = stage.road
    index, gap = casting.leader_along(stage, ego.lat)
    if gap > max(_FURTHEST_GAP, _FURTHEST_HEADWAY * ego.v_lon):
        return False
    leader = stage.cars[index]
    latest = stage.scene.frame + round(_LATEST_ONSET * FRAME_RATE)
    later = recorded_row(road, leader.track, latest)
    keeps_lane = lane_at(road, later.lat) == lane_at(road, leader.lat) == lane_at(road, ego.lat)
    casting.draw_onset(stage, (_EARLIEST_ONSET, _LATEST_ONSET))
    drop = stage.hazard.detail
    casting.write_braking(stage, leader, stage.hazard.severity, (1 - drop) * later.v_lon)
    return leader.final_frame > latest and later.v_lon >= _SLOWEST_LEADER and keeps_lane


@compiled_apart
def spot_ahead(stage: Stage, beyond: float, closing: float) -> adding.Spot:
    """Draw a spot in the ego's lane, an ordinary headway past the place ``beyond`` m ahead."""
    speed = casting.speed_at_onset(stage) - closing
    gap = beyond + _STANDING_GAP + uniform_in(stage.event.style, _HEADWAYS) * speed
    lat = adding.draw_line(stage, casting.OWN)
    return adding.Spot(gap, closing, lat, adding.recorded_size(stage, False))


@compiled_apart
def prepare(stage: Stage) -> bool:
    """Add a leader, unless the recorded driver will have one."""
    _, gap = adding.leader_at_onset(stage)
    if casting.is_near(gap, casting.speed_at_onset(stage)):
        return True
    spot = spot_ahead(stage, 0.0, 0.0)
    if not adding.has_room(stage, spot):
        return False
    adding.add_moving(stage, spot, 0.0)
    return True


@compiled_apart
def aim(stage: Stage) -> bool:
    """Cast whoever is the ego's leader by now."""
    index = casting.near_leader(stage)
    if index == NOBODY:
        return False
    leader = stage.cars[index]
    drop = stage.hazard.detail
    casting.write_braking(stage, leader, stage.hazard.severity, (1 - drop) * leader.v_lon)
    return True


@compiled
def duration(stage: Stage) -> float:
    lost_speed = stage.hazard.detail * casting.speed_at_onset(stage)
    braking = min(stage.hazard.severity, casting.STOPPING_RATE)
    return max(lost_speed / braking, casting.SHORTEST_DURATION)


KIND = Kind(
    code=CODE,
    usage="lead_brake:A",
    plural="braking leaders",
    severity=Parameter("braking", "deceleration in m/s²", (0, 12), MILD, SEVERE),
    detail=Parameter("drop", "share of its speed that it loses", (0.01, 1), 0.4, 1.0, default=1.0),
    set_up=set_up,
    prepare=prepare,
    aim=aim,
    duration=duration,
    ladder=(2, 3, 4, 6, 8),
)
