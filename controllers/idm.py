"""A simple agent that follows with IDM, and changes lane with MOBIL."""

import math

import numpy as np

from controllers.adapters.policy import Policy
from controllers.safety.lane_ends import RUN_UP, find_lane_end, find_way_on
from controllers.safety.records import vehicles_of
from controllers.simple import action_towards
from highd_env.config import EnvConfig
from highd_env.interface.observation import Observation, decode_single
from highd_env.models.bodies import FIRST_OTHER, NOBODY, Body
from highd_env.models.driver_models import NO_LEADER, idm_acceleration, mobil_incentive
from highd_env.support.arrays import Array
from highd_env.support.records import Records
from predictors.prediction import State

# How it follows.
_HEADWAY = 1.2  # s
_VIGOUR = 1.5  # m/s²: IDM's greatest acceleration
_SIDE_MARGIN = 0.3  # m sideways, within which a vehicle is in the way

# How it changes lane.
_CHANGE_GAIN = 0.3  # m/s² that a change must gain
_CHANGE_SPEED = 5.0  # m/s below which none starts
_CHANGE_PAUSE = 2.0  # s after the last one, or after the start
_ARRIVED = 0.5  # m from the new lane's centre, within which a change is over

# How it leaves a lane that ends.
_MERGE_HEADWAY = 0.6  # s that it accepts, ahead and behind
_FALLING_BACK = 1.5  # m/s² with which it gets behind a vehicle of the other lane, at most
_WAITING_BRAKING = 2.0  # m/s² from which it brakes for the place where it waits for a gap
_LATE_BRAKING = 3.0  # m/s² from which it brakes for the end while it changes lane
_END_GAP = 2.0  # m that it then leaves
_BRAKING_LAG = 1.0  # s that it allows for going from the throttle to the brake

_AHEAD = 1
_BEHIND = -1


class IDM(Policy):
    """Follows with IDM, and changes lane with MOBIL."""

    def __init__(self, config: EnvConfig) -> None:
        self.config: EnvConfig = config
        self.reset()

    def reset(self) -> None:
        self._target: float | None = None  # the `lat` that a lane change under way makes for
        self._since_change = 0.0  # s

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        ego = State(*seen.ego.tolist())
        self._since_change += self.config.dt
        if self._target is not None and abs(ego.lat - self._target) < _ARRIVED:
            self._target = None
            self._since_change = 0.0
        (slots,) = seen.present.nonzero()
        cars = _vehicles_in(seen, slots)
        lane_end, way_on = find_way_on(cars, seen.markings)
        if lane_end != NOBODY:
            return self._merge(seen, ego, slots[lane_end - FIRST_OTHER], way_on)

        may_change = self._since_change > _CHANGE_PAUSE and ego.v_lon > _CHANGE_SPEED
        if self._target is None and may_change:
            self._target = _better_lane(seen, ego, cars)

        target = seen.lanes.own.centre if self._target is None else self._target
        acceleration = min(_acceleration(seen, ego, lat, _HEADWAY) for lat in (ego.lat, target))
        return action_towards(self.config, ego, acceleration, target)

    def _merge(self, seen: Observation, ego: State, slot: int, way_on: float) -> Array:
        """Change to the lane at ``way_on`` as soon as MOBIL finds it safe, whatever the gain.

        Following the lane's end in ``slot`` as a leader would leave the ego too slow for any gap.
        """
        room = seen.vehicles[slot, 0] - (seen.sizes[slot, 0] + seen.ego_size[0]) / 2
        present = seen.present.copy()
        present[slot] = False
        seen = seen._replace(present=present)
        if self._target is None and _gain(seen, ego, way_on, _MERGE_HEADWAY) > -math.inf:
            self._target = way_on

        staying = _acceleration(seen, ego, ego.lat, _HEADWAY)
        moved = _acceleration(seen, ego, way_on, _MERGE_HEADWAY)
        if self._target is None:
            waiting = _braking_for(ego, room - RUN_UP, _WAITING_BRAKING)
            acceleration = min(staying, max(moved, -_FALLING_BACK), waiting)
            return action_towards(self.config, ego, acceleration, seen.lanes.own.centre)
        acceleration = min(staying, moved, _braking_for(ego, room - _END_GAP, _LATE_BRAKING))
        return action_towards(self.config, ego, acceleration, self._target)


def _vehicles_in(seen: Observation, slots: Array) -> Records[Body]:
    """Return the ego, and then the vehicles in these ``slots``."""
    states = np.concatenate(([seen.ego], seen.vehicles[slots]))
    sizes = np.concatenate(([seen.ego_size], seen.sizes[slots]))
    return vehicles_of(states, sizes)


def _braking_for(ego: State, room: float, threshold: float) -> float:
    """Return the acceleration that stops within ``room``, or infinity until that is urgent."""
    room -= _BRAKING_LAG * ego.v_lon
    if room <= 0:
        return -ego.v_lon - threshold
    braking = ego.v_lon**2 / (2 * room)
    return -braking if braking > threshold else math.inf


def _nearest(seen: Observation, lat: float, direction: int) -> tuple[float, float]:
    """Return the gap to the next vehicle ``_AHEAD`` or ``_BEHIND`` at ``lat``, and its speed."""
    lons = seen.vehicles[:, 0]
    speeds = seen.vehicles[:, 1]
    lats = seen.vehicles[:, 3]
    touching = (seen.sizes + seen.ego_size) / 2  # the distances between centres, along and across
    distances = direction * lons
    is_in_line = abs(lats - lat) < touching[:, 1] + _SIDE_MARGIN
    is_in_way = seen.present & (distances >= 0) & is_in_line
    gaps = np.where(is_in_way, distances - touching[:, 0], NO_LEADER)
    nearest = gaps.argmin()
    return gaps[nearest], speeds[nearest]


def _acceleration(seen: Observation, ego: State, lat: float, headway: float) -> float:
    """Return IDM's acceleration for an ego at ``lat``."""
    gap, leader_speed = _nearest(seen, lat, _AHEAD)
    desired_speed = float(seen.desired_speed)
    return idm_acceleration(ego.v_lon, desired_speed, gap, leader_speed, headway, _VIGOUR)


def _gain(seen: Observation, ego: State, lat: float, headway: float) -> float:
    """Return MOBIL's gain from a change to ``lat``, which is -inf if that is unsafe."""
    staying = _acceleration(seen, ego, ego.lat, headway)
    moved = _acceleration(seen, ego, lat, headway)
    gap, speed = _nearest(seen, lat, _BEHIND)
    follower = idm_acceleration(speed, math.inf, gap, ego.v_lon, headway, _VIGOUR)
    return mobil_incentive(staying, moved, 0.0, follower)


def _better_lane(seen: Observation, ego: State, cars: Records[Body]) -> float | None:
    """Return the centre of the lane that MOBIL would change to, or None. None that ends will do."""
    _, ego_width = seen.ego_size
    lanes = seen.lanes
    best_gain = _CHANGE_GAIN
    best = None
    for lane in (lanes.left, lanes.right):
        if lane.width <= ego_width:
            continue
        gain = _gain(seen, ego, lane.centre, _HEADWAY)
        if gain > best_gain and find_lane_end(cars, lane)[0] == NOBODY:
            best_gain = gain
            best = lane.centre
    return best
