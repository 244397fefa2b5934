"""Whether an event is dangerous and avoidable, by trying a fixed library of manoeuvres."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_RATE, STATE
from highd_env.sim.hazards.kind import REACTION_TIME
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import COLLISION, COMPLETED, Result
from highd_env.support.arrays import Array
from highd_env.support.records import Records

REACTION_FRAMES = round(REACTION_TIME * FRAME_RATE)
_ROUNDING = 1e-9  # s

# The moments at which the witness takes the wheel: a reaction time after each.
AT_CAUSE = ("cause", REACTION_FRAMES)
AT_THREAT = ("threat", REACTION_FRAMES)


class Evasion(NamedTuple):
    """A manoeuvre. A pedal is a share of the throttle or, if negative, of the brakes."""

    shift: float  # m to the left
    first: float  # the pedal at first
    seconds: float = math.inf  # for which that is held
    then: float = 0.0  # the pedal after that


HOLD = Evasion(shift=0.0, first=0.0)
FULL_STOP = Evasion(shift=0.0, first=-1.0)
# What a driver does about a cause that is in view.
HEEDING = (Evasion(shift=0.0, first=-0.35, seconds=4.0, then=-1.0), FULL_STOP)

_SHIFTS = (0.0, 3.6, -3.6, 2.4, -2.4, 1.2, -1.2, 0.6, -0.6)  # m
_IN_LINE = (
    FULL_STOP,
    Evasion(shift=0.0, first=0.0, seconds=2.0, then=-0.5),
    Evasion(shift=0.0, first=-0.5),
    Evasion(shift=0.0, first=-1.0, seconds=1.6),
    HOLD,
    Evasion(shift=0.0, first=1.0, seconds=1.6, then=-0.3),
    Evasion(shift=0.0, first=1.0, seconds=3.0),
)


def _library() -> tuple[Evasion, ...]:
    """Return every use of the pedals with every shift. Stored results name them by their index."""
    library = list(HEEDING)
    for in_line in _IN_LINE:
        for shift in _SHIFTS:
            evasion = in_line._replace(shift=shift)
            if evasion != HOLD and evasion not in library:
                library.append(evasion)
    return tuple(library)


LIBRARY = _library()
NO_ESCAPE = -1


def exam_config(config: EnvConfig) -> EnvConfig:
    """Return the configuration in which the witness drives.

    What is avoidable depends on the vehicle, but not on how often or how well an agent sees, nor on
    how late it acts.
    """
    return replace(config, dt=EnvConfig.dt, noise=SensorNoise(), sensors="exact", delay=0.0)


def is_due(simulator: Simulator) -> Array:
    """Return (batch,) whether the witness would take the wheel by now."""
    return simulator.since("cause") >= REACTION_FRAMES


def admits(simulator: Simulator, chosen: Array, *, foresight: bool) -> tuple[Array, Array]:
    """Judge the events of the ``chosen`` environments, which have just been reset.

    An event is fit for the exam if it is dangerous, and the witness escapes it from its cause on.
    One that tests ``foresight`` has to be too late for the brakes once it threatens, and to need
    no swerve if its cause is heeded.

    Returns:
        (batch,) whether each is fit, and (batch,) whether it is too late for the brakes.
    """
    reach_cause = simulator.skip_to(chosen, AT_CAUSE)
    at_cause = simulator.snapshot(np.flatnonzero(reach_cause))
    reach_threat = simulator.skip_to(reach_cause, AT_THREAT)
    dangerous = is_dangerous(simulator, reach_threat)
    too_late = dangerous & ~gets_through(simulator, dangerous, FULL_STOP)
    simulator.restore(at_cause)
    if foresight:
        escapes = find_escapes(simulator, too_late, HEEDING)
    else:
        escapes = find_escapes(simulator, dangerous, LIBRARY)
    return escapes != NO_ESCAPE, too_late


def is_dangerous(simulator: Simulator, chosen: Array) -> Array:
    """Return (batch,) which of the ``chosen`` hit the event's actor if they merely ``HOLD``."""
    results = _try(simulator, chosen, HOLD)
    return chosen & (results["outcome"] == COLLISION) & (results["other"] == simulator.actors)


def gets_through(simulator: Simulator, chosen: Array, evasion: Evasion) -> Array:
    """Return (batch,) which of the ``chosen`` complete their episodes with this evasion."""
    return chosen & (_try(simulator, chosen, evasion)["outcome"] == COMPLETED)


def find_escapes(
    simulator: Simulator, chosen: Array, library: Sequence[Evasion] = LIBRARY
) -> Array:
    """Return (batch,) the index of the first evasion that gets each through, or ``NO_ESCAPE``."""
    found = np.full(len(chosen), NO_ESCAPE)
    for number, evasion in enumerate(library):
        unsaved = chosen & (found == NO_ESCAPE)
        if not unsaved.any():
            break
        found[gets_through(simulator, unsaved, evasion)] = number
    return found


def perform(simulator: Simulator, chosen: Array, evasion: Evasion) -> Iterator[None]:
    """Drive the ``chosen`` to their ends from where they are, pausing before each step."""
    targets = simulator.latest["ego"][:, STATE.index("lat")] + evasion.shift
    for step, running in enumerate(simulator.drive(chosen)):
        is_early = step * simulator.dt < evasion.seconds - _ROUNDING
        pedal = evasion.first if is_early else evasion.then
        simulator.steer(running, targets, pedal)
        yield


def _try(simulator: Simulator, chosen: Array, evasion: Evasion) -> Records[Result]:
    """Return each one's last result under an evasion, and leave the simulator as it was."""
    snapshot = simulator.snapshot(np.flatnonzero(chosen))
    for _ in perform(simulator, chosen, evasion):
        pass
    results = simulator.latest[: len(chosen)]
    simulator.restore(snapshot)
    return results
