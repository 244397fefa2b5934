"""The rules that a controller drives by, and the vehicles that it knows, as records.

In this package and in the SCMPC, ``cars`` has every known vehicle, with the ego at ``EGO``.
``lon`` counts from where the ego is now.
"""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.senses import noise_of, sight_speed
from highd_env.config import EnvConfig
from highd_env.interface.observation import describe
from highd_env.models.bodies import Body, VehicleLimits
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled, compiled_allocating
from highd_env.support.records import Records

_BODY = Body.dtype
_LEAST_SPARE_GRIP = 1.0  # m/s²


class Rules(VehicleLimits):
    """The ego's limits, the worst case that it must survive, and how far it trusts its sensors."""

    spare_grip: float  # m/s² across the road that are left under full braking
    dt: float  # s between two decisions
    delay: float  # s for which the vehicles have been carried forward since they were seen

    # The ego keeps `clearance + headway * v` behind each leader, all the way to rest.
    leader_braking: float  # m/s²
    looks_past_leader: bool  # whether a leader may brake harder still, for those ahead of it
    guesses_pull_outs: bool  # whether the way back does, as the shield has no predictor
    headway: float  # s
    clearance: float  # m
    response: float  # s from the ego's first input until it brakes

    # A doubt is what noise may have added to another vehicle's measured state.
    speed_doubt: float  # m/s, of `v_lon`
    accel_doubt: float  # m/s², of `a_lon`
    side_doubt: float  # m, of `lat`
    drift_doubt: float  # m/s, of `v_lat`
    steer_doubt: float  # m/s², of `a_lat`
    blur: float  # 1/m: the share that range adds to the variance of the last three
    straightening_weight: float  # of the forecast in which a drift ends at once
    sight_speed: float  # m/s from which the ego can stop within its sensors' range
    remembers: bool  # whether vehicles that drop out of sight are kept in memory


def assumed_leader_braking(config: EnvConfig) -> float:
    """Return how hard leaders may brake (m/s²). An ego with strong brakes expects the same."""
    return max(assumed.LEADER_BRAKING, config.limits.braking or 0.0)


def rules_of(config: EnvConfig, leader_braking: float, headway: float, clearance: float) -> Rules:
    """Return the rules for an environment's vehicle and sensors, and a given worst case."""
    noise = noise_of(config)
    rules = Rules.filled(**config.limits.numbers())
    grip_left = math.sqrt(max(rules.accel_total**2 - rules.braking**2, _LEAST_SPARE_GRIP**2))
    rules.spare_grip = min(rules.accel_lat, grip_left)
    rules.dt = config.dt
    rules.delay = config.delay

    rules.leader_braking = leader_braking
    rules.looks_past_leader = True
    rules.headway = headway
    rules.clearance = clearance + assumed.DOUBT * noise.position

    rules.speed_doubt = assumed.DOUBT * noise.velocity
    rules.accel_doubt = assumed.DOUBT * noise.acceleration
    rules.side_doubt = assumed.DOUBT * noise.position
    rules.drift_doubt = assumed.SIDEWAYS_DOUBT * noise.velocity
    rules.steer_doubt = assumed.SIDEWAYS_DOUBT * noise.acceleration
    rules.straightening_weight = assumed.STRAIGHTENING_WEIGHT[config.sensors]
    rules.sight_speed = sight_speed(config)
    if config.sensors != "exact":
        rules.speed_doubt += assumed.ONBOARD_LAG * leader_braking
        rules.blur = assumed.ONBOARD_BLUR
        rules.remembers = True
    return rules


@compiled
def blur_of(rules: Rules, car: Body) -> float:
    """Return the factor on the doubts about a vehicle's sideways motion, which grow with range."""
    return math.sqrt(1 + rules.blur * abs(car.lon))


@compiled
def without_noise(measured: float, doubt: float) -> float:
    """Shrink a measurement: to zero if it is within the ``doubt``, and hardly if far beyond it."""
    if abs(measured) > doubt:
        return measured - doubt * doubt / measured
    return 0.0


@compiled
def believed_drift(rules: Rules, car: Body) -> float:
    """Return a vehicle's sideways speed (m/s), less what may be noise."""
    return without_noise(car.v_lat, blur_of(rules, car) * rules.drift_doubt)


@compiled_allocating
def new_bodies(count: int) -> Records[Body]:
    """Return (count,) bodies whose fields are not yet set."""
    return np.empty(count, _BODY)  # type: ignore[return-value]


@compiled_allocating
def vehicles_of(states: Array, sizes: Array) -> Records[Body]:
    """Return (vehicles,) bodies for states (vehicles, 6) and sizes (vehicles, 2)."""
    cars = new_bodies(len(states))
    for index in range(len(cars)):
        describe(cars[index], states[index], sizes[index])
    return cars
