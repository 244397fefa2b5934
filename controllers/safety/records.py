"""What a controller knows, as records that compiled code reads by name. Vehicle 0 is the ego."""

import math

import numpy as np

from controllers.safety import assumptions as assumed
from controllers.safety.senses import doubts_of, noise_of, sight_speed
from highd_env.config import EnvConfig
from highd_env.data.recording import STATE
from highd_env.models.kinematics import LIMIT_FIELDS
from highd_env.support.arrays import Array, Record, filled, record
from highd_env.support.jit import compiled, compiled_allocating

# One that is only remembered has been `unseen` for so many seconds.
VEHICLE = record(floats=" ".join(STATE) + " length width unseen")

# The ego's limits, and the worst case: it keeps `clearance + headway * v` behind each leader, all
# the way to rest. The doubts are what sensor noise may have added to a speed or an acceleration.
# `spare_grip` is the acceleration across the road that is left under full braking. The ego
# brakes `response` seconds after its first input, and can stop within its sight from `sight_speed`.
RULES = record(
    floats=f"{LIMIT_FIELDS} spare_grip dt leader_braking headway clearance response sight_speed "
    "speed_doubt accel_doubt drift_doubt steer_doubt blur",
    flags="remembers",
)


@compiled_allocating
def vehicles_of(states: Array, sizes: Array) -> Array:
    """(vehicles,) ``VEHICLE`` records from states (vehicles, 6) and sizes (vehicles, 2)."""
    cars = np.empty(len(states), VEHICLE)
    for index in range(len(cars)):
        describe(cars[index], states[index], sizes[index])
    return cars


@compiled
def describe(car: Record, state: Array, size: Array) -> None:
    car.lon, car.v_lon, car.a_lon = state[0], state[1], state[2]
    car.lat, car.v_lat, car.a_lat = state[3], state[4], state[5]
    car.length, car.width, car.unseen = size[0], size[1], 0.0


def assumed_leader_braking(config: EnvConfig) -> float:
    """A vehicle with brakes of its own, such as the car, expects leaders to have the same."""
    return max(assumed.LEADER_BRAKING, config.limits.braking or 0.0)


def rules_of(config: EnvConfig, leader_braking: float, headway: float, clearance: float) -> Record:
    limits = config.limits.numbers()
    spare = math.sqrt(max(limits["accel_total"] ** 2 - limits["braking"] ** 2, 1.0))
    values = limits | {
        "spare_grip": min(limits["accel_lat"], spare),
        "dt": config.dt,
        "leader_braking": leader_braking,
        "headway": headway,
        "clearance": clearance + 2.0 * noise_of(config).position,
        "sight_speed": sight_speed(config),
        "remembers": config.sensors != "exact",
        **doubts_of(config, leader_braking),
    }
    return filled(RULES, values)[()]
