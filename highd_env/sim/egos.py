"""The egos of a scene, and the world that they share.

A single ego and its world are one row of the kernel's arrays. Several egos have a row each, and
the row after theirs is the world, whose cars begin with the egos from back to front. Only the world
is moved. At each frame an ego gets a copy of it with itself first, so that it is sensed, judged and
rewarded exactly as a single ego is. Its row stays as it was when its episode ended.
"""

from typing import NamedTuple

import numpy as np

from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.sim.road import Road, recorded_row
from highd_env.sim.sensors.onboard import Sensors
from highd_env.sim.settings import Settings
from highd_env.sim.state import Car, Env, EventState, Result, SceneState, TraceFrame
from highd_env.sim.traffic.scripted import Plan
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records


class World(NamedTuple):
    """The records in which a scene's vehicles are moved."""

    scene: SceneState
    event: EventState
    cars: Records[Car]
    plans: Records[Plan]
    road: Road
    settings: Settings


class Egos(NamedTuple):
    """A scene's rows of the kernel's arrays, one for each ego."""

    envs: Records[Env]
    cars: Records[Car]  # (egos, capacity)
    sensors: Records[Sensors]
    settings: Records[Settings]
    actions: Array
    observations: Array
    results: Records[Result]
    traces: Records[TraceFrame]  # (egos, frames)


@compiled
def join(world: World, tracks: Array, number: int, own: SceneState) -> None:
    """Give one of the egos that take over ``tracks`` its place among the world's cars.

    Its place and its noise depend on where it starts, and not on its ``number``.
    """
    row = recorded_row(world.road, tracks[number], own.frame)
    own.place = 0
    for track in tracks:
        other = recorded_row(world.road, track, own.frame)
        own.place += (other.lon, other.lat) < (row.lon, row.lat)
    own.within_episode.state += np.uint64(own.place)
    ego = world.cars[own.place]
    ego.drift_began = own.frame
    ego.drift_from = row.lat


@compiled
def number_at(egos: Egos, place: int) -> int:
    """Return the number of the ego that has this place among the world's cars."""
    number = 0
    while egos.envs[number].scene.place != place:
        number += 1
    return number


@compiled
def copy_world(world: World, own: SceneState, cars: Records[Car]) -> None:
    """Bring an ego's own row up to the world's frame."""
    own.frame = world.scene.frame
    own.simulated = world.scene.simulated
    own.count = world.scene.count
    for index in range(own.count):
        cars[index] = world.cars[index]
    cars[own.place] = world.cars[EGO]
    cars[EGO] = world.cars[own.place]
    for index in range(FIRST_OTHER, own.egos):
        cars[index].as_recorded = False  # so that no question of fault is put to its recording
