"""Whether a crash in a scenario could have been avoided.

The drive is repeated from its actions, frame by frame. The witness takes the wheel a reaction
time after the scenario's cue, in whatever state the agent had reached by then.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.analysis import witness
from highd_env.config import EnvConfig
from highd_env.data.dataset import numbers_in
from highd_env.data.indices import runs_of
from highd_env.data.recording import FRAME_TIME
from highd_env.data.scripts import AFTER, is_triggered
from highd_env.models.bodies import EGO
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import NO_TRACK, Car
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array
from highd_env.support.records import Records

# Full braking comes first, so its index says whether that is enough.
LIBRARY = tuple(dict.fromkeys((witness.FULL_STOP, *witness.LIBRARY, witness.HOLD)))
BRAKES_SUFFICE = LIBRARY.index(witness.FULL_STOP)

_BEGUN = 1e-3  # m/s or m/s² from which a move sideways, or braking, has begun
_NOTABLE = 0.2  # m/s or m/s² that it must reach, if it is to be a cue


class Drive(NamedTuple):
    """All that it takes to repeat a drive."""

    episode_id: str
    actions: Array  # (frames, 2) shares of the jerk limits
    hit: int  # the track of the vehicle that the ego hit, or NO_TRACK

    @classmethod
    def of(cls, view: EpisodeView) -> "Drive":
        """Return the drive of a traced episode that has ended."""
        return cls(view.id, view.trace["action"][1:].copy(), int(view.result.other))


class Verdict(NamedTuple):
    cue: int  # frames from the start
    evasion: int  # the index in LIBRARY of the first that gets through, or NO_ESCAPE


def judge(scenarios: ScenarioSet, config: EnvConfig, drives: Sequence[Drive]) -> list[Verdict]:
    """Return a verdict on each of the ``drives``, which did not complete their scenarios."""
    if not drives:
        return []
    simulator = simulator_for(scenarios, config, drives)
    cues = _cues(simulator, drives)
    for _ in repeat(simulator, drives, cues + witness.REACTION_FRAMES):
        pass
    evasions = witness.find_escapes(simulator, np.ones(len(drives), bool), LIBRARY)
    return list(map(Verdict, cues.tolist(), evasions.tolist()))


def simulator_for(
    scenarios: ScenarioSet, config: EnvConfig, drives: Sequence[Drive], *, tracing: bool = False
) -> Simulator:
    """Return a simulator that has an environment for each drive, and steps by single frames."""
    numbers = [numbers_in(drive.episode_id) for drive in drives]
    own = ScenarioSet({key: scenarios.scenarios[key] for key in numbers})
    settings = replace(witness.exam_config(config), dt=FRAME_TIME).settings()
    return Simulator(own, settings, len(drives), tracing=tracing)


def repeat(simulator: Simulator, drives: Sequence[Drive], frames: Array) -> Iterator[Array]:
    """Repeat each drive for at most so many ``frames``. Yield who drives on, before each frame."""
    lengths = np.array([len(drive.actions) for drive in drives])
    actions = np.zeros((len(drives), lengths.max(), 2))
    for index, drive in enumerate(drives):
        actions[index, : len(drive.actions)] = drive.actions
    orders = [simulator.order_for({"episode_id": drive.episode_id}) for drive in drives]
    simulator.reset(np.array(orders))
    until = ("start", np.minimum(frames, lengths))
    for frame, running in enumerate(simulator.drive(np.ones(len(drives), bool), until)):
        simulator.act(running, actions[running, frame])
        yield running


def _cues(simulator: Simulator, drives: Sequence[Drive]) -> Array:
    """Return (drives,) the frame of each cue. One that had not come by the crash is the start."""
    sightings: list[list[tuple[int, Records[Car]]]] = [[] for _ in drives]
    frames = np.array([0 if drive.hit == NO_TRACK else len(drive.actions) for drive in drives])
    for running in repeat(simulator, drives, frames):
        for index in np.flatnonzero(running).tolist():
            view = simulator.view(index)
            (places,) = np.nonzero(view.vehicles["track"] == drives[index].hit)
            if len(places):  # one that follows a path may come later
                sightings[index].append((view.age, view.vehicles[np.array([EGO, places[0]])]))

    cues = np.zeros(len(drives), int)
    for index, drive in enumerate(drives):
        script = simulator.view(index).road.script
        cue = None if script is None else script.cue
        if cue is not None and cue[0] == AFTER:
            waited = np.arange(len(drive.actions)) * FRAME_TIME
            cues[index] = np.argmax(np.append(is_triggered(*cue, waited, 0.0, 0.0), False))
        elif sightings[index]:
            ages, pairs = zip(*sightings[index], strict=True)
            ego, car = np.stack(pairs, axis=1)
            cues[index] = ages[_last_onset(car) if cue is None else _first_firing(cue, ego, car)]
    return cues


def _first_firing(cue: tuple[int, float], ego: Records[Car], car: Records[Car]) -> int:
    """Return the first of two vehicles' frames at which a trigger on their gap holds, or else 0."""
    ahead = car["lon"] - ego["lon"]
    gap = np.abs(ahead) - (car["length"] + ego["length"]) / 2
    closing = (ego["v_lon"] - car["v_lon"]) * np.sign(ahead)
    return int(np.argmax(is_triggered(*cue, 0.0, gap, closing)))


def _last_onset(car: Records[Car]) -> int:
    """Return the last of a vehicle's frames at which it began to brake or to move sideways."""
    last = 0
    for motion in (-car["a_lon"], car["v_lat"], -car["v_lat"]):
        for begin, end in runs_of(motion > _BEGUN).tolist():
            if motion[begin:end].max() > _NOTABLE:
                last = max(last, begin - 1)
    return last
