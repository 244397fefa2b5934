"""Carrying an observation forward to the moment at which the next action takes effect.

The ego's motion until then is known, since its jerks are already on their way. Everyone else is
taken to keep their acceleration. A ``queue`` is (frames, 2): the actions of the coming frames, as
shares of the jerk limits.
"""

import math
from typing import Annotated

import numpy as np

from highd_env.config import EnvConfig
from highd_env.data.recording import FRAME_TIME
from highd_env.interface.observation import Decoded, decode_into, describe, require_size
from highd_env.models.bodies import EGO, FIRST_OTHER, Body, Motion
from highd_env.models.kinematics import coast, drive
from highd_env.sim.kernel import RUNNING_EPISODE
from highd_env.sim.layout import MOST_SLOTS
from highd_env.sim.road import Road
from highd_env.sim.sensors.observing import observe
from highd_env.sim.settings import Settings
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import Env
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Record, Records, repeated

_NARROWEST_LANE = 1.0  # m


class _Scene(Record):
    """All that the kernel needs to write an observation, rebuilt from another."""

    decoded: Decoded
    cars: Annotated[Records[Body], FIRST_OTHER + MOST_SLOTS]
    road: Road
    env: Env


class Lookahead:
    """Carries observations forward by an environment's delay. Without one, they stay the same."""

    def __init__(self, config: EnvConfig) -> None:
        self._has_delay = config.delay > 0
        self._settings = repeated(config.settings(noisy=False), 1)
        self._scenes = _Scene.zeros(1)
        self._scenes["road"]["lane_ends"] = math.inf

    def __call__(self, observations: Array, queues: Array) -> Array:
        """Carry forward an observation (size,) or a batch, with ``queues`` (batch, frames, 2)."""
        if not self._has_delay:
            return observations
        require_size(np.shape(observations))
        ahead = np.array(observations, np.float32, order="C")
        queues = np.array(queues, order="C")
        _carry_all(self._settings, self._scenes, queues, ahead.reshape(-1, ahead.shape[-1]))
        return ahead


def ego_after_delay(simulator: Simulator) -> Motion:
    """Return the first ego's true state at the moment at which its next action takes effect."""
    settings = simulator.settings[RUNNING_EPISODE, 0]
    ego = simulator.cars[0, EGO].copy()
    if settings.delay > 0:
        _drive_through(settings, simulator.envs[0].queue, ego)
    return ego


@compiled
def _drive_through(settings: Settings, queue: Array, ego: Motion) -> None:
    """Move an ego on by the delay, under the actions of its ``queue``."""
    limits = settings.limits
    for frame in range(settings.delay):
        along = queue[frame, 0] * limits.jerk_lon
        across = queue[frame, 1] * limits.jerk_lat
        drive(limits, ego, along, across, FRAME_TIME)


@compiled
def _carry_all(
    all_settings: Records[Settings], scenes: Records[_Scene], queues: Array, observations: Array
) -> None:
    """Carry ``observations`` (batch, size) forward in place."""
    settings = all_settings[0]
    scene = scenes[0]
    env = scene.env
    cars = scene.cars
    for row in range(len(observations)):
        observation = observations[row]
        seen = decode_into(scene.decoded, observation)
        describe(cars[EGO], seen.ego, seen.ego_size)
        _drive_through(settings, queues[row], cars[EGO])
        count = FIRST_OTHER
        for slot in range(len(seen.present)):
            if seen.present[slot]:
                describe(cars[count], seen.vehicles[slot], seen.sizes[slot])
                _keep_accelerating(cars[count], settings.delay * FRAME_TIME)
                count += 1
        _rebuild_road(scene.road, seen.markings, seen.road_width)
        env.log.desired_speed = seen.desired_speed
        others = cars[FIRST_OTHER:count]
        observe(env.scene, env.log, env.slots, cars[EGO], others, scene.road, settings, observation)


@compiled
def _keep_accelerating(car: Body, seconds: float) -> None:
    """Move a vehicle on. One that would stop sooner takes all of the time to do so.

    So its motion can be undone, which the controllers' worst case relies on.
    """
    acceleration = max(car.a_lon, -max(car.v_lon, 0.0) / seconds)
    car.lon, car.v_lon, car.a_lon = coast(car.lon, car.v_lon, acceleration, 0.0, seconds)
    car.lat, car.v_lat, car.a_lat = coast(car.lat, car.v_lat, car.a_lat, 0.0, seconds)


@compiled
def _rebuild_road(road: Road, markings: Array, road_width: float) -> None:
    """Lay out the lanes between an observation's ``markings`` (6,), and any beyond its view.

    The ego may cross a line, and then needs one more. Those are as wide as the outermost in view.
    """
    right_width = markings[1] - markings[0]
    left_width = markings[-1] - markings[-2]
    road.lanes = 0
    road.markings[0] = markings[0]
    if right_width > 0 and markings[0] > _NARROWEST_LANE:
        road.markings[0] = max(markings[0] - right_width, 0.0)
    for marking in markings:
        _add_lane(road, marking)
    _add_lane(road, min(markings[-1] + left_width, road_width))
    _add_lane(road, road_width)


@compiled
def _add_lane(road: Road, left_marking: float) -> None:
    if left_marking - road.markings[road.lanes] > _NARROWEST_LANE:
        road.lanes += 1
        road.markings[road.lanes] = left_marking
