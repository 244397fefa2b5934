"""The reward's terms, in the order of ``REWARD_TERMS``."""

from highd_env.data.recording import FRAME_TIME
from highd_env.models.geometry import leader_at
from highd_env.models.kinematics import braking_distance
from highd_env.sim.road import lane_centre, nearest_lane
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

_SAFE_HEADWAY, _SAFE_GAP, _GENTLE_BRAKING = 1.0, 2.0, 3.0  # s, m, m/s²


@compiled
def fill_reward(
    env: Record, cars: Array, road: Record, settings: Record, jerk_effort: float, result: Record
) -> None:
    """``jerk_effort`` is the sum of the squared actions."""
    ego, dt = cars[0], result.frames * FRAME_TIME
    lane = nearest_lane(road, ego.lat)
    half_width = (road.markings[lane + 1] - road.markings[lane]) / 2
    offset = (ego.lat - lane_centre(road, lane)) / half_width
    limit = settings.accel_lon if ego.a_lon > 0 else settings.braking
    effort = (ego.a_lon / limit) ** 2 + (ego.a_lat / settings.accel_lat) ** 2
    leader, gap = leader_at(cars, env.count, ego.lat)
    to_slow_down = max(braking_distance(ego.v_lon, cars[leader].v_lon, _GENTLE_BRAKING), 0.0)
    safe_gap = _SAFE_GAP + _SAFE_HEADWAY * ego.v_lon + to_slow_down

    progress = max(1 - abs(ego.v_lon - env.desired_speed) / max(env.desired_speed, 1.0), 0.0)
    terms = (
        progress * (settings.progress * dt),
        -(jerk_effort + effort) / 2 * (settings.comfort * dt),
        -min(offset**2 + ego.v_lat**2, 2.0) * (settings.lane_keeping * dt),
        -(max(1 - max(gap, 0.0) / safe_gap, 0.0) ** 2) * (settings.headway * dt),
        -settings.crash if result.terminated else 0.0,
    )
    result.reward = 0.0
    for index in range(len(terms)):
        result.terms[index] = terms[index]
        result.reward += terms[index]
