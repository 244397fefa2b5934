"""The reward's terms, in the order of ``REWARD_TERMS``."""

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import NOBODY, VehicleLimits
from highd_env.models.geometry import find_leader
from highd_env.models.kinematics import braking_distance
from highd_env.sim.road import Road, lane_centre, nearest_lane
from highd_env.sim.settings import Settings
from highd_env.sim.state import Car, EgoLog, Result, SceneState
from highd_env.support.jit import compiled
from highd_env.support.records import Records

_SAFE_GAP = 2.0  # m
_SAFE_HEADWAY = 1.0  # s
_GENTLE_BRAKING = 3.0  # m/s²
_MOST_STRAYING = 2.0


@compiled
def fill_reward(
    scene: SceneState,
    log: EgoLog,
    ego: Car,
    cars: Records[Car],
    road: Road,
    settings: Settings,
    jerk_effort: float,
    result: Result,
) -> None:
    """Write the reward into ``result``. ``jerk_effort`` is the sum of the squared actions."""
    weights = settings.weights
    dt = result.frames * FRAME_TIME
    effort = jerk_effort + _acceleration_effort(ego, settings.limits)
    terms = (
        _progress(ego, log.desired_speed) * (weights.progress * dt),
        -effort / 2 * (weights.comfort * dt),
        -_straying(ego, road) * (weights.lane_keeping * dt),
        -_tailgating(scene, ego, cars) * (weights.headway * dt),
        -weights.crash if result.terminated else 0.0,
    )
    result.reward = 0.0
    for index in range(len(terms)):
        result.terms[index] = terms[index]
        result.reward += terms[index]


@compiled
def _progress(ego: Car, desired_speed: float) -> float:
    """Return 1 at the desired speed, and less in proportion to the difference, down to 0."""
    return max(1 - abs(ego.v_lon - desired_speed) / max(desired_speed, 1.0), 0.0)


@compiled
def _acceleration_effort(ego: Car, limits: VehicleLimits) -> float:
    """Return the sum of the squared accelerations, each as a share of its limit."""
    limit = limits.accel_lon if ego.a_lon > 0 else limits.braking
    return (ego.a_lon / limit) ** 2 + (ego.a_lat / limits.accel_lat) ** 2


@compiled
def _straying(ego: Car, road: Road) -> float:
    """Return the squared offset from the lane's centre, in half lanes, plus the squared drift."""
    lane = nearest_lane(road, ego.lat)
    half_width = (road.markings[lane + 1] - road.markings[lane]) / 2
    offset = (ego.lat - lane_centre(road, lane)) / half_width
    return min(offset**2 + ego.v_lat**2, _MOST_STRAYING)


@compiled
def _tailgating(scene: SceneState, ego: Car, cars: Records[Car]) -> float:
    """Return the square of the share of a safe gap that the ego has given up."""
    leader, gap = find_leader(ego, cars, scene.count, ego.lat)
    if leader == NOBODY:
        return 0.0
    to_slow_down = max(braking_distance(ego.v_lon, cars[leader].v_lon, _GENTLE_BRAKING), 0.0)
    safe_gap = _SAFE_GAP + _SAFE_HEADWAY * ego.v_lon + to_slow_down
    return max(1 - max(gap, 0.0) / safe_gap, 0.0) ** 2
