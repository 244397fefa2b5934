"""The reward of ``highd train``: the environment's, less some costs that only the simulator knows.

Events come far more often in training than on a road. Without these costs it would pay to wait
for one below the desired speed, and with a wheel on the line. Unless it is for a crash, each cost
is per second, and per unit of what its comment names.
"""

import math

from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, NOBODY
from highd_env.models.geometry import end_gap, find_leader, gap_ahead, side_gap
from highd_env.models.kinematics import clip
from highd_env.sim.causes import is_cause_in_view
from highd_env.sim.contact import find_contact
from highd_env.sim.road import Road, lane_at, lane_centre, nearest_lane
from highd_env.sim.state import COLLISION, OFF_ROAD, Car, EgoLog, Env, Result, SceneState, others
from highd_env.sim.watching import is_braking_called_for
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records

_SCALE = 0.1  # brings values to order one, so that they do not swamp the policy's gradient

# Speed.
_NEEDLESS_BRAKING_COST = 3.0  # m/s² beyond
_FREE_BRAKING = 1.2  # m/s²
_SPEEDING_COST = 0.6  # m/s above the desired speed
_DAWDLING_COST = 0.5  # m/s below it
_FREE_SLOWING = 0.1  # the share of that speed which may be given up for a visible cause
_MOST_MISSED = 6.0  # m/s below it that count

# Queueing.
_QUEUE_SPEED = 15.0  # m/s below which a leader is in a queue
_QUEUE_GAP = 1.5  # m, and
_QUEUE_HEADWAY = 0.9  # s more, and the distance to slow down at
_QUEUE_BRAKING = 2.5  # m/s²
_STRAGGLING_COST = 0.35  # m beyond that gap
_MOST_STRAGGLING = 10.0  # m that count
_FIDGETING_COST = 2.5  # m/s sideways

# Lanes.
_LINGERING_COST = 3.0  # m off the lane's centre
_CROSSING_SPEED = 1.0  # m/s sideways, towards which that cost fades
_LEAST_LINGERING = 0.2  # the share of it that always remains
_HELD_UP_COST = 0.8  # m/s that the left lane is faster
_HELD_UP_WITHIN = 4.0  # s to a leader that sets its lane's speed
_WORTH_OVERTAKING = 2.0  # m/s
_RELIEF_BY_OFFSET = 0.25  # the share of that cost which each metre to the left takes off
_RELIEF_BY_DRIFT = 0.4  # and each m/s to the left
_OVERTAKING_HEADWAY = 0.7  # s, and
_OVERTAKING_TIME = 6.0  # s of closing, that must be free in the left lane

# Those behind.
_HINDERING_COST = 2.5  # m/s² that the ego asks of one of them
_MOST_HINDERING = 2.0  # m/s² that count
_ELBOW_ROOM = 0.6  # m between the flanks, within which it does
_EDGING_IN = 1.0  # m of overlap, up to which the ego is still entering that one's path
_FOLLOWERS_HEADWAY = 0.3  # s that the one behind keeps
_CROWDING_GAP = 4.0  # m beyond that, within which it feels crowded
_LEAST_ROOM = 0.1  # m, so that its braking stays finite

# A crash, beyond what the environment charges.
_OVERLAP_COST = 12.0  # for each m sideways
_IMPACT_COST = 1.0  # for each m/s
_OFF_ROAD_COST = 15.0


@compiled
def shape_rewards(
    envs: Records[Env],
    all_cars: Records[Car],
    roads: Records[Road],
    results: Records[Result],
    rewards: Array,
) -> None:
    """Fill in ``rewards`` (batch,) for the step that has just been taken."""
    for index in range(len(envs)):
        env = envs[index]
        cars = all_cars[index, :]
        result = results[index]
        habits = _cost_of_habits(env, cars[EGO], cars, roads[env.scene.road])
        crash = _cost_of_crash(env.scene, cars[EGO], cars, result)
        rewards[index] = _SCALE * (result.reward - (habits * result.frames * FRAME_TIME + crash))


@compiled
def _cost_of_habits(env: Env, ego: Car, cars: Records[Car], road: Road) -> float:
    """Return the costs per second. Once an event has begun, only harsh driving has one."""
    scene = env.scene
    has_cause = is_cause_in_view(scene, ego, cars, road)
    cost = _harshness(scene, env.log, ego, has_cause)
    if scene.frame <= env.event.onset:
        is_calm = scene.frame <= env.event.cause
        cost += _lane_use(scene, env.log, ego, cars, road) + _hindering(scene, ego, cars, is_calm)
        cost += _dawdling(env.log, ego, has_cause) + _queueing(scene, ego, cars)
    return cost


@compiled
def _harshness(scene: SceneState, log: EgoLog, ego: Car, has_cause: bool) -> float:
    """Return the cost of needless braking and of speeding."""
    is_excused = has_cause or is_braking_called_for(scene, log)
    needless = 0.0 if is_excused else max(-ego.a_lon - _FREE_BRAKING, 0.0)
    speeding = max(ego.v_lon - log.desired_speed, 0.0)
    return _NEEDLESS_BRAKING_COST * needless + _SPEEDING_COST * speeding


@compiled
def _dawdling(log: EgoLog, ego: Car, has_cause: bool) -> float:
    """Return the cost of driving below the desired speed."""
    expected = log.desired_speed
    if has_cause:
        expected *= 1 - _FREE_SLOWING
    return _DAWDLING_COST * clip(expected - ego.v_lon, 0.0, _MOST_MISSED)


@compiled
def _queueing(scene: SceneState, ego: Car, cars: Records[Car]) -> float:
    """Return the cost of straggling and weaving in a queue, where progress teaches too little."""
    leader, gap = find_leader(ego, cars, scene.count, ego.lat)
    if leader == NOBODY or cars[leader].v_lon > _QUEUE_SPEED:
        return 0.0
    slowing = max(ego.v_lon**2 - cars[leader].v_lon ** 2, 0.0) / (2 * _QUEUE_BRAKING)
    spare = gap - _QUEUE_GAP - _QUEUE_HEADWAY * ego.v_lon - slowing
    return _STRAGGLING_COST * clip(spare, 0.0, _MOST_STRAGGLING) + _FIDGETING_COST * abs(ego.v_lat)


@compiled
def _lane_use(scene: SceneState, log: EgoLog, ego: Car, cars: Records[Car], road: Road) -> float:
    """Return the cost of lingering off the lane's centre, and of staying behind a slow leader.

    Being held up costs at once, and less with each step to the left. Overtaking would otherwise
    pay too late to be learnt.
    """
    lane = nearest_lane(road, ego.lat)
    offset = ego.lat - lane_centre(road, lane)
    fading = max(1 - abs(ego.v_lat) / _CROSSING_SPEED, _LEAST_LINGERING)
    lingering = _LINGERING_COST * abs(offset) * fading
    gain = _overtaking_gain(scene, log, ego, cars, road, lane)
    if gain < _WORTH_OVERTAKING:
        return lingering
    held_up = _HELD_UP_COST * gain * (1 - _RELIEF_BY_OFFSET * offset - _RELIEF_BY_DRIFT * ego.v_lat)
    return held_up + lingering if offset < 0 else held_up


@compiled
def _overtaking_gain(
    scene: SceneState, log: EgoLog, ego: Car, cars: Records[Car], road: Road, lane: int
) -> float:
    """Return by how much (m/s) the left lane is faster. It is 0 in a queue, or without room."""
    if lane == road.lanes - 1:
        return 0.0
    own_speed = _speed_of_lane(scene, ego, cars, lane_centre(road, lane))
    left_speed = _speed_of_lane(scene, ego, cars, lane_centre(road, lane + 1))
    if min(own_speed, left_speed) < _QUEUE_SPEED:
        return 0.0
    gain = clip(log.desired_speed - own_speed, 0.0, _MOST_MISSED)
    gain -= clip(log.desired_speed - left_speed, 0.0, _MOST_MISSED)
    if gain > 0 and _is_lane_taken(scene, ego, cars, road, lane + 1):
        return 0.0
    return gain


@compiled
def _speed_of_lane(scene: SceneState, ego: Car, cars: Records[Car], lat: float) -> float:
    """Return the speed of a near leader at ``lat``, or infinity if there is none."""
    leader, gap = find_leader(ego, cars, scene.count, lat)
    return cars[leader].v_lon if gap < _HELD_UP_WITHIN * ego.v_lon else math.inf


@compiled
def _is_lane_taken(scene: SceneState, ego: Car, cars: Records[Car], road: Road, lane: int) -> bool:
    for index in others(scene):
        car = cars[index]
        closing = car.v_lon - ego.v_lon if car.lon < ego.lon else ego.v_lon - car.v_lon
        needed = _OVERTAKING_HEADWAY * car.v_lon + _OVERTAKING_TIME * max(closing, 0.0)
        if lane_at(road, car.lat) == lane and end_gap(ego, car) < needed:
            return True
    return False


@compiled
def _hindering(scene: SceneState, ego: Car, cars: Records[Car], is_calm: bool) -> float:
    """Return the cost of edging into the path of a vehicle that would then have to brake.

    In calm traffic, being wholly in its path costs too.
    """
    worst = 0.0
    for index in others(scene):
        car = cars[index]
        clearance = side_gap(ego, car)
        is_edging_in = clearance > -_EDGING_IN
        if (car.lon < ego.lon) & (clearance < _ELBOW_ROOM) & (is_calm | is_edging_in):
            closing = max(car.v_lon - ego.v_lon, 0.0)
            room = gap_ahead(car, ego) - _FOLLOWERS_HEADWAY * car.v_lon
            hindering = closing**2 / (2 * max(room, _LEAST_ROOM))
            if clearance < 0:
                hindering += max(1 - room / _CROWDING_GAP, 0.0)
            worst = max(worst, hindering)
    return _HINDERING_COST * min(worst, _MOST_HINDERING)


@compiled
def _cost_of_crash(scene: SceneState, ego: Car, cars: Records[Car], result: Result) -> float:
    """Return a crash's extra cost. A nearer miss costs less, which shows the way to an escape."""
    if result.outcome == OFF_ROAD:
        return _OFF_ROAD_COST
    if result.outcome != COLLISION:
        return 0.0
    overlap = -side_gap(ego, cars[find_contact(scene, ego, cars)])
    return _OVERLAP_COST * overlap + _IMPACT_COST * result.impact_speed
