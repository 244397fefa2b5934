"""Whether an event is dangerous and avoidable, by trying a fixed library of manoeuvres."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.kinematics import hold_within
from highd_env.models.steering import accelerate, swerve
from highd_env.sim.hazards.catalogue import REACTION_TIME
from highd_env.sim.kernel import RUNNING_EPISODE
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION, COMPLETED
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled

REACTION_FRAMES = round(REACTION_TIME * FRAME_RATE)


class Manoeuvre(NamedTuple):
    """Move ``shift`` m to the left. Use the share ``first`` of the throttle, or if negative of the
    brakes, for ``seconds``, and after that the share ``then``."""

    shift: float
    first: float
    seconds: float = math.inf
    then: float = 0.0


HOLD = Manoeuvre(0.0, 0.0)
_SHIFTS = (0.0, 3.6, -3.6, 2.4, -2.4, 1.2, -1.2, 0.6, -0.6)
_PEDALS = ((-1.0,), (0.0, 2.0, -0.5), (-0.5,), (-1.0, 1.6), (0.0,), (1.0, 1.6, -0.3), (1.0, 3.0))
LIBRARY = tuple(
    Manoeuvre(shift, *pedals)
    for pedals, shift in product(_PEDALS, _SHIFTS)
    if Manoeuvre(shift, *pedals) != HOLD
)


def is_due(simulator: Simulator) -> Array:
    """(batch,) whether the witness would take the wheel by now."""
    return simulator.envs["frame"] >= simulator.envs["onset"] + REACTION_FRAMES


def is_dangerous(simulator: Simulator, chosen: Array) -> Array:
    """(batch,) which of the ``chosen`` hit the event's actor if they hold their speed and line."""
    outcome, other = _try(simulator, chosen, HOLD)
    return chosen & (outcome == COLLISION) & (other == simulator.envs["actor"])


def find_escapes(simulator: Simulator, chosen: Array) -> Array:
    """(batch,) the first of ``LIBRARY`` that gets each of the ``chosen`` through, or -1."""
    found = np.full(len(chosen), -1)
    for number, manoeuvre in enumerate(LIBRARY):
        if (left := chosen & (found < 0)).any():
            found[left & (_try(simulator, left, manoeuvre)[0] == COMPLETED)] = number
    return found


def perform(simulator: Simulator, chosen: Array, manoeuvre: Manoeuvre) -> Iterator[None]:
    """Drive the ``chosen`` to their ends from where they are, pausing before each step."""
    settings, done = simulator.settings[RUNNING_EPISODE], simulator.envs["done"]
    settings["recorded_driver"][: len(chosen)][chosen] = False
    targets = simulator.cars["lat"][: len(chosen), 0] + manoeuvre.shift
    dt, elapsed = simulator.config.dt, 0.0
    while (running := chosen & ~done[: len(chosen)]).any():
        pedal = manoeuvre.first if elapsed < manoeuvre.seconds - 1e-9 else manoeuvre.then
        _steer(settings, simulator.cars, running, targets, pedal, simulator.actions)
        yield
        simulator.step_only(running)
        elapsed += dt


def _try(simulator: Simulator, chosen: Array, manoeuvre: Manoeuvre) -> tuple[Array, Array]:
    """The outcomes and the tracks that were hit. The simulator is left as it was."""
    snapshot = simulator.snapshot(np.flatnonzero(chosen))
    for _ in perform(simulator, chosen, manoeuvre):
        pass
    results = simulator.results[0, : len(chosen)].copy()
    simulator.restore(snapshot)
    return results["outcome"], results["other"]


@compiled
def _steer(
    settings: Array, cars: Array, running: Array, targets: Array, pedal: float, actions: Array
) -> None:
    for index in range(len(running)):
        if running[index]:
            limits, ego = settings[index], cars[index, 0]
            hold_within(limits, ego)  # a recorded driver may hand over a state beyond them
            dt = limits.frames_per_step * FRAME_TIME
            wanted = pedal * (limits.accel_lon if pedal > 0 else limits.braking)
            actions[index, 0] = accelerate(limits, ego, wanted, dt) / limits.jerk_lon
            actions[index, 1] = swerve(limits, ego, targets[index], dt) / limits.jerk_lat
