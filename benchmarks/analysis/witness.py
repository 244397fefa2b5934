"""Whether an event is dangerous and avoidable, by trying a fixed library of manoeuvres."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_RATE, STATE
from highd_env.sim.hazards.kind import REACTION_TIME
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION, COMPLETED
from highd_env.support.arrays import Array

_REACTION_FRAMES = round(REACTION_TIME * FRAME_RATE)
AT_CAUSE, AT_THREAT = ("cause", _REACTION_FRAMES), ("threat", _REACTION_FRAMES)


class Evasion(NamedTuple):
    """Move ``shift`` m to the left. Use the share ``first`` of the throttle, or if negative of the
    brakes, for ``seconds``, and after that the share ``then``."""

    shift: float
    first: float
    seconds: float = math.inf
    then: float = 0.0


HOLD, FULL_STOP = Evasion(0.0, 0.0), Evasion(0.0, -1.0)
HEEDING = Evasion(0.0, -0.35, 4.0, -1.0), FULL_STOP  # what a driver does about a cause in view
_SHIFTS = (0.0, 3.6, -3.6, 2.4, -2.4, 1.2, -1.2, 0.6, -0.6)
_PEDALS = ((-1.0,), (0.0, 2.0, -0.5), (-0.5,), (-1.0, 1.6), (0.0,), (1.0, 1.6, -0.3), (1.0, 3.0))
LIBRARY = HEEDING + tuple(
    Evasion(shift, *pedals)
    for pedals, shift in product(_PEDALS, _SHIFTS)
    if Evasion(shift, *pedals) not in (HOLD, FULL_STOP)
)


def exam_config(config: EnvConfig) -> EnvConfig:
    """What is avoidable depends on the vehicle, but not on how often or how well an agent sees."""
    return replace(config, dt=EnvConfig.dt, noise=SensorNoise(), sensors="exact")


def is_due(simulator: Simulator) -> Array:
    """(batch,) whether the witness would take the wheel by now."""
    return simulator.since("cause") >= _REACTION_FRAMES


def admits(simulator: Simulator, chosen: Array, *, foresight: bool) -> tuple[Array, Array]:
    """(batch,) twice: which events of the ``chosen``, just reset, are fit for the exam, and which
    are too late for the brakes once they threaten.

    One of ``foresight`` has to be too late, and to need no swerve if its cause is heeded.
    """
    chosen = simulator.skip_to(chosen, AT_CAUSE)
    at_cause = simulator.snapshot(np.flatnonzero(chosen))
    chosen = is_dangerous(simulator, simulator.skip_to(chosen, AT_THREAT))
    too_late = chosen & ~gets_through(simulator, chosen, FULL_STOP)
    simulator.restore(at_cause)
    tried = (too_late, HEEDING) if foresight else (chosen, LIBRARY)
    return find_escapes(simulator, *tried) >= 0, too_late


def is_dangerous(simulator: Simulator, chosen: Array) -> Array:
    """(batch,) which of the ``chosen`` hit the event's actor if they hold their speed and line."""
    results = _try(simulator, chosen, HOLD)
    return chosen & (results["outcome"] == COLLISION) & (results["other"] == simulator.actors)


def gets_through(simulator: Simulator, chosen: Array, evasion: Evasion) -> Array:
    return chosen & (_try(simulator, chosen, evasion)["outcome"] == COMPLETED)


def find_escapes(
    simulator: Simulator, chosen: Array, library: Sequence[Evasion] = LIBRARY
) -> Array:
    """(batch,) the first of the ``library`` that gets each of the ``chosen`` through, or -1."""
    found = np.full(len(chosen), -1)
    for number, evasion in enumerate(library):
        if (left := chosen & (found < 0)).any():
            found[gets_through(simulator, left, evasion)] = number
    return found


def perform(simulator: Simulator, chosen: Array, evasion: Evasion) -> Iterator[None]:
    """Drive the ``chosen`` to their ends from where they are, pausing before each step."""
    targets = simulator.latest["ego"][:, STATE.index("lat")] + evasion.shift
    for step, running in enumerate(simulator.drive(chosen)):
        is_early = step * simulator.dt < evasion.seconds - 1e-9
        simulator.steer(running, targets, evasion.first if is_early else evasion.then)
        yield


def _try(simulator: Simulator, chosen: Array, evasion: Evasion) -> Array:
    """The last ``RESULT`` of each. The simulator is left as it was."""
    snapshot = simulator.snapshot(np.flatnonzero(chosen))
    for _ in perform(simulator, chosen, evasion):
        pass
    results = simulator.latest[: len(chosen)]
    simulator.restore(snapshot)
    return results
