"""The reward of training: the environment's, less a few costs that only the simulator knows.

Events come far more often in training than on a road. Without these costs it would pay to wait
for one below the desired speed, and with a wheel on the line.
"""

from highd_env.data.recording import FRAME_TIME
from highd_env.models.geometry import end_gap, gap_ahead, leader_at, side_gap
from highd_env.sim.causes import is_cause_in_view
from highd_env.sim.contact import find_contact
from highd_env.sim.fault import is_braking_called_for
from highd_env.sim.road import lane_at, lane_centre, nearest_lane
from highd_env.sim.state import COLLISION, OFF_ROAD
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled

_SCALE = 0.1  # brings values to order one, so that they do not swamp the policy's gradient

# Costs per second, and per unit of what they are for.
_NEEDLESS_BRAKING_COST, _FIRM_BRAKING = 3.0, 1.2  # beyond so many m/s²
_SPEEDING_COST, _DAWDLING_COST = 0.6, 0.5  # m/s from the desired speed
_EASING = 0.1  # of that speed, which is free for a visible cause
_QUEUE_SPEED, _QUEUE_GAP = 15.0, (1.5, 0.9)  # m/s; m + s
_STRAGGLING_COST, _FIDGETING_COST = 0.35, 2.5  # m beyond that gap; m/s sideways
_LINGERING_COST, _CROSSING_SPEED = 3.0, 1.0  # m off the lane's centre; m/s at which that is free
_HELD_UP_COST, _HELD_UP_WITHIN = 0.8, 4.0  # m/s that the left lane is faster, within so many s
_HINDERING_COST, _ELBOW_ROOM = 2.5, 0.6  # m/s² that it asks of a vehicle so many m to the side
_MOST_MISSED, _WORTH_OVERTAKING = 6.0, 2.0  # m/s
# Costs of a crash, beyond the environment's.
_OVERLAP_COST, _IMPACT_COST, _OFF_ROAD_COST = 12.0, 1.0, 15.0  # per m, per m/s, once


@compiled
def shape_rewards(envs: Array, cars: Array, roads: Array, results: Array, rewards: Array) -> None:
    """Fill in ``rewards`` (envs,) for the step that has just been taken."""
    for index in range(len(envs)):
        env, own, result = envs[index], cars[index], results[index]
        road = roads[env.road]
        has_cause = is_cause_in_view(env, own, road)
        habits = _harshness(env, own[0], has_cause)
        if env.frame <= env.onset:
            habits += _lane_use(env, own, road) + _hindering(env, own, env.frame <= env.cause)
            habits += _dawdling(env, own[0], has_cause) + _queueing(env, own)
        costs = habits * result.frames * FRAME_TIME + _severity(env, own, result)
        rewards[index] = _SCALE * (result.reward - costs)


@compiled
def _harshness(env: Record, ego: Record, has_cause: bool) -> float:
    is_excused = has_cause or is_braking_called_for(env)
    needless = 0.0 if is_excused else max(-ego.a_lon - _FIRM_BRAKING, 0.0)
    speeding = max(ego.v_lon - env.desired_speed, 0.0)
    return _NEEDLESS_BRAKING_COST * needless + _SPEEDING_COST * speeding


@compiled
def _dawdling(env: Record, ego: Record, has_cause: bool) -> float:
    missed = env.desired_speed * (1 - _EASING * has_cause) - ego.v_lon
    return _DAWDLING_COST * min(max(missed, 0.0), _MOST_MISSED)


@compiled
def _queueing(env: Record, cars: Array) -> float:
    """In a queue, progress is too small a reward to teach closing up and staying in line."""
    ego, (leader, gap) = cars[0], leader_at(cars, env.count, cars[0].lat)
    if not leader or cars[leader].v_lon > _QUEUE_SPEED:
        return 0.0
    braking = max(ego.v_lon**2 - cars[leader].v_lon ** 2, 0.0) / 5
    spare = gap - _QUEUE_GAP[0] - _QUEUE_GAP[1] * ego.v_lon - braking
    return _STRAGGLING_COST * min(max(spare, 0.0), 10.0) + _FIDGETING_COST * abs(ego.v_lat)


@compiled
def _lane_use(env: Record, cars: Array, road: Record) -> float:
    """Being held up costs at once, and less with each step to the left. Overtaking would
    otherwise pay too late to be learnt."""
    ego, lane = cars[0], nearest_lane(road, cars[0].lat)
    offset, gain = ego.lat - lane_centre(road, lane), _overtaking_gain(env, cars, road, lane)
    lingering = _LINGERING_COST * abs(offset) * max(1 - abs(ego.v_lat) / _CROSSING_SPEED, 0.2)
    if gain < _WORTH_OVERTAKING:
        return lingering
    return _HELD_UP_COST * gain * (1 - 0.25 * offset - 0.4 * ego.v_lat) + lingering * (offset < 0)


@compiled
def _overtaking_gain(env: Record, cars: Array, road: Record, lane: int) -> float:
    """By how much (m/s) the left lane is faster, if it has room."""
    ego, gain = cars[0], 0.0
    if lane == road.lanes - 1:
        return 0.0
    for side in range(2):
        leader, gap = leader_at(cars, env.count, lane_centre(road, lane + side))
        if gap < _HELD_UP_WITHIN * ego.v_lon:
            if cars[leader].v_lon < _QUEUE_SPEED:
                return 0.0
            gain += (1 - 2 * side) * _missed_speed(env, cars[leader])
    for index in range(1, env.count if gain > 0 else 0):
        car = cars[index]
        closing = max((car.v_lon - ego.v_lon) * (1 if car.lon < ego.lon else -1), 0.0)
        if lane_at(road, car.lat) == lane + 1 and end_gap(ego, car) < 0.7 * car.v_lon + 6 * closing:
            return 0.0
    return gain


@compiled
def _hindering(env: Record, cars: Array, is_calm: bool) -> float:
    """Edging into the path of a vehicle that would have to brake, or in calm being in it."""
    ego, worst = cars[0], 0.0
    for index in range(1, env.count):
        car, apart = cars[index], side_gap(ego, cars[index])
        if (car.lon < ego.lon) & (apart < _ELBOW_ROOM) & (is_calm | (apart > -1.0)):
            closing, room = max(car.v_lon - ego.v_lon, 0.0), gap_ahead(car, ego) - 0.3 * car.v_lon
            crowding = max(1 - room / 4, 0.0) * (apart < 0)
            worst = max(worst, closing**2 / max(2 * room, 0.2) + crowding)
    return _HINDERING_COST * min(worst, 2.0)


@compiled
def _missed_speed(env: Record, car: Record) -> float:
    return min(max(env.desired_speed - car.v_lon, 0.0), _MOST_MISSED)


@compiled
def _severity(env: Record, cars: Array, result: Record) -> float:
    """A nearer miss costs less, which shows the way to an escape that chance would not find."""
    if result.outcome != COLLISION:
        return _OFF_ROAD_COST * (result.outcome == OFF_ROAD)
    overlap = -side_gap(cars[0], cars[find_contact(env, cars)])
    return _OVERLAP_COST * overlap + _IMPACT_COST * result.impact_speed
