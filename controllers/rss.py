"""A simple agent that keeps its lane and the distance of Responsibility-Sensitive Safety.

The two safe distances are those of Shalev-Shwartz, Shammah and Shashua (2017).
"""

import math

from controllers.adapters.policy import Policy
from controllers.safety import assumptions as assumed
from controllers.safety.records import assumed_leader_braking
from controllers.safety.senses import sight_speed
from controllers.simple import action_towards
from highd_env.config import EnvConfig
from highd_env.interface.observation import decode_single
from highd_env.models.kinematics import braking_distance
from highd_env.support.arrays import Array
from predictors.prediction import State

_MOST_ACCELERATION = 1.5  # m/s²
_SPEED_TIME = 2.0  # s in which an error of speed is made up
_APPROACH_TIME = 2.0  # s in which it uses up the room that it has to spare
_SPARE_GAP = 2.0  # m beyond the safe distance, which keep it from braking fully at every ripple

# What a neighbour may do sideways within the response time, and must do afterwards.
_SIDEWAYS_ACCELERATION = 0.2  # m/s²
_SIDEWAYS_BRAKING = 0.8  # m/s²


class RSS(Policy):
    """Brakes fully while any vehicle ahead is too near both along and across the road.

    Otherwise it makes for its desired speed, and eases off in time to keep the distance.
    """

    def __init__(self, config: EnvConfig) -> None:
        self.config: EnvConfig = config
        limits = config.limits.numbers()
        self._braking = limits["braking"]
        self._leader_braking = assumed_leader_braking(config)
        self._response = config.dt + config.delay + self._braking / limits["jerk_lon"]  # s
        self._sight_speed = sight_speed(config)

    def __call__(self, observation: Array) -> Array:
        seen = decode_single(observation)
        ego = State(*seen.ego.tolist())
        ego_length, ego_width = seen.ego_size.tolist()
        speed_error = min(float(seen.desired_speed), self._sight_speed) - ego.v_lon
        acceleration = math.copysign(
            min(abs(speed_error) / _SPEED_TIME, _MOST_ACCELERATION), speed_error
        )
        states = seen.vehicles[seen.present].tolist()
        for state, (length, width) in zip(states, seen.sizes[seen.present].tolist(), strict=True):
            car = State(*state)
            side_gap = abs(car.lat - ego.lat) - (width + ego_width) / 2
            nearing = car.v_lat * math.copysign(1.0, ego.lat - car.lat)
            if car.lon > 0 and side_gap < self.safe_side_gap(nearing):
                gap = car.lon - (length + ego_length) / 2
                acceleration = min(acceleration, self._allowed(ego, car, gap))
        return action_towards(self.config, ego, acceleration, seen.lanes.own.centre)

    def safe_gap(self, speed: float, leader_speed: float) -> float:
        """Return the least gap (m) from which the ego stops behind a leader that does its worst."""
        top_speed = speed + _MOST_ACCELERATION * self._response
        responding = (speed + top_speed) / 2 * self._response
        own_stop = braking_distance(top_speed, 0.0, self._braking)
        its_stop = braking_distance(max(leader_speed, 0.0), 0.0, self._leader_braking)
        return max(responding + own_stop - its_stop, 0.0)

    def safe_side_gap(self, nearing: float) -> float:
        """Return the least gap (m) to a neighbour that comes nearer at ``nearing`` (m/s)."""
        top_speed = nearing + _SIDEWAYS_ACCELERATION * self._response
        responding = (nearing + top_speed) / 2 * self._response
        its_stop = braking_distance(max(top_speed, 0.0), 0.0, _SIDEWAYS_BRAKING)
        return assumed.UNPREDICTED_SIDE_MARGIN + max(responding + its_stop, 0.0)

    def _allowed(self, ego: State, leader: State, gap: float) -> float:
        """Return the highest acceleration (m/s²) behind a leader."""
        room = gap - self.safe_gap(ego.v_lon, leader.v_lon)
        if room < 0:
            return -math.inf
        # The safe gap grows by this many metres with each m/s of the ego's speed.
        growth = self._response + (ego.v_lon + _MOST_ACCELERATION * self._response) / self._braking
        return (leader.v_lon - ego.v_lon + (room - _SPARE_GAP) / _APPROACH_TIME) / growth
