"""Driving an episode again, to record every vehicle for the player.

A film is plain data for ``player.json``:

- ``markings``: The lines' lateral positions in m.
- ``ends``: For each lane the ``lon`` at which it ends, or None. It is absent if no lane ends.
- ``cause``, ``onset``: The times in s at which an event's cause shows and it begins, or None.
  A scenario's cue is its cause.
- ``outcome``: As in ``episodes.csv``.
- ``ego``: Its ``size``, and a series with a value for every frame for each of ``lon``, ``lat``,
  ``v_lon``, ``a_lon`` and ``gap``. The gap is -1 where there is no leader.
- ``frames``: The frames of the shots, at which the other vehicles are recorded.
- ``others``: An entry for each stay of a vehicle in view. It has its ``size``, its ``first`` shot,
  the series ``lon`` and ``lat``, and whether it is an ``actor``, which plays the event or has steps
  in a script. ``braking`` and ``unseen`` list shots, counted from its first. Another ego has
  ``ego``, and is kept however far away it is.
- ``believed``: The same for the vehicles as on-board sensors list them.

A series is in hundredths, each as its difference from the one before, which takes half the room.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.analysis import hindsight, witness
from benchmarks.runner.episodes import EpisodeRunner
from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig, frames_in
from highd_env.data.recording import FRAME_TIME
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import Car, TraceFrame
from highd_env.sim.traffic.vehicles import is_parked
from highd_env.sim.view import is_lane_end
from highd_env.support.arrays import Array
from highd_env.support.records import Records

_FRAMES_APART = 5  # the other vehicles are kept this often at most; the page interpolates
_VIEW_BEHIND = 60.0  # m from the ego: a little more than the player shows
_VIEW_AHEAD = 130.0  # m, likewise
_BRAKE_LIGHTS = -1.0  # m/s² below which they are lit
_NO_LEADER = -1.0  # in place of a gap
_ONLY_ENV = np.array([True])  # the mask of a simulator's one environment

Film = dict[str, Any]


class Escape(NamedTuple):
    """A drive in which the witness gets through."""

    film: Film
    evasion: witness.Evasion
    takeover: float  # s from the start


class _Shot(NamedTuple):
    """The other vehicles at one frame, as the kernel's records."""

    frame: int
    others: Records[Car]
    believed: Records[Car]  # empty with exact sensors


def film_drive(
    runner: EpisodeRunner, policy: Policy | None, episode_id: str, hazard: str | None, ego: int = 0
) -> Film:
    """Return the film of a policy, or of the recorded driver. It follows the scene's ``ego``."""
    shots = _shoot(runner.simulator, runner.steps(episode_id, policy, hazard), ego)
    return _film(runner.simulator, shots, ego)


def film_escape(
    runner: EpisodeRunner, policy: Policy | None, episode_id: str, hazard: str | None
) -> Escape | None:
    """Return how the witness gets through after it takes over from a policy, or None if it cannot.

    Without a policy, it takes over from the recorded driver.
    """
    simulator = runner.simulator
    shots = []
    for _ in runner.steps(episode_id, policy, hazard):
        if witness.is_due(simulator)[0]:
            break
        shots.append(_shot(simulator))
    else:
        return None  # the episode ended before the witness was due
    number = int(witness.find_escapes(simulator, _ONLY_ENV)[0])
    if number < 0:
        return None
    evasion = witness.LIBRARY[number]
    takeover = simulator.view().age * FRAME_TIME
    shots += _shoot(simulator, witness.perform(simulator, _ONLY_ENV, evasion))
    return Escape(_film(simulator, shots), evasion, takeover)


def film_hindsight(
    scenarios: ScenarioSet, config: EnvConfig, drive: hindsight.Drive, verdict: hindsight.Verdict
) -> Escape:
    """Return how the witness gets through a scenario, after it takes over from a ``drive``."""
    simulator = hindsight.simulator_for(scenarios, config, [drive], tracing=True)
    frames = np.array([verdict.cue + witness.REACTION_FRAMES])
    shots = [_shot(simulator) for _ in hindsight.repeat(simulator, [drive], frames)]
    evasion = hindsight.LIBRARY[verdict.evasion]
    takeover = simulator.view().age * FRAME_TIME
    shots += _shoot(simulator, witness.perform(simulator, _ONLY_ENV, evasion))
    return Escape(_film(simulator, shots), evasion, takeover)


def _shoot(simulator: Simulator, steps: Iterator[Any], ego: int = 0) -> list[_Shot]:
    """Return a shot from before each of an ego's steps, and one from after its last."""
    shots = [_shot(simulator, ego) for _ in steps if not simulator.done[ego]]
    return [*shots, _shot(simulator, ego)]


def _shot(simulator: Simulator, ego: int = 0) -> _Shot:
    view = simulator.view(ego)
    believed = view.vehicles[:0] if view.believed is None else view.believed
    others = view.vehicles[FIRST_OTHER:]
    return _Shot(view.age, others[~is_lane_end(others)], believed.copy())


def _film(simulator: Simulator, every_shot: list[_Shot], ego: int = 0) -> Film:
    """Return the film of an ego's episode that has just ended."""
    view = simulator.view(ego)
    stride = max(_FRAMES_APART // frames_in(simulator.dt), 1)
    shots = [*every_shot[:-1:stride], every_shot[-1]]
    frames = [shot.frame for shot in shots]
    ego_lons = view.trace["lon"][frames]

    actors = [view.actor]
    if view.road.script is not None:
        actors = view.vehicles["track"][view.vehicles["staged"]].tolist()
    others = []
    other_egos = view.vehicles["track"][FIRST_OTHER : view.egos].tolist()
    for track, stay in _stays([shot.others for shot in shots], ego_lons, other_egos):
        stay["actor"] = track in actors
        if track in other_egos:
            stay["ego"] = True
        if view.believed is not None:
            own_shots = shots[stay["first"] : stay["first"] + len(stay["lon"])]
            stay["unseen"] = _shots_without(track, own_shots)
        others.append(stay)
    believed = [stay for _, stay in _stays([shot.believed for shot in shots], ego_lons)]

    cause = onset = None
    if view.onset is not None:
        cause_frame = view.age - int(simulator.since("cause")[0])
        cause = round(cause_frame * FRAME_TIME, 2)
        onset = round(view.onset, 2)
    road = {"markings": view.road.markings.round(2).tolist()}
    if view.road.lane_ends:
        road["ends"] = [view.road.lane_ends.get(lane) for lane in range(view.road.lanes)]
    return road | {
        "cause": cause,
        "onset": onset,
        "outcome": view.outcome,
        "ego": {"size": _size(view.vehicles[EGO])} | _ego_series(view.trace),
        "frames": frames,
        "others": others,
        "believed": believed,
    }


def _ego_series(trace: Records[TraceFrame]) -> dict[str, list[int]]:
    series = {name: _packed(trace[name]) for name in ("lon", "lat", "v_lon", "a_lon")}
    has_leader = np.isfinite(trace["gap"])
    series["gap"] = _packed(np.where(has_leader, np.maximum(trace["gap"], 0), _NO_LEADER))
    return series


def _shots_without(track: int, shots: list[_Shot]) -> list[int]:
    """Return the indices of the shots in which the sensors do not list a vehicle."""
    return [index for index, shot in enumerate(shots) if track not in shot.believed["track"]]


def _stays(
    vehicles: list[Records[Car]], ego_lons: Array, kept: Sequence[int] = ()
) -> list[tuple[int, dict[str, Any]]]:
    """Return each unbroken stay of a vehicle in view, with its track.

    ``vehicles`` has the records of each shot, and ``ego_lons`` the ego's position at each.
    The tracks that are ``kept`` count as in view for as long as they are on the road.
    """
    cars = np.concatenate(vehicles, dtype=Car.dtype)  # or its elements lose their attributes
    shot_of = np.repeat(np.arange(len(vehicles)), [len(each) for each in vehicles])
    ahead = cars["lon"] - ego_lons[shot_of]
    is_kept = np.isin(cars["track"], kept) & ~is_parked(cars["lon"])
    in_view = np.flatnonzero(is_kept | ((ahead > -_VIEW_BEHIND) & (ahead < _VIEW_AHEAD)))
    if len(in_view) == 0:
        return []
    by_track = in_view[np.argsort(cars["track"][in_view], kind="stable")]
    is_other_track = np.diff(cars["track"][by_track]) != 0
    skips_shots = np.diff(shot_of[by_track]) != 1
    starts = np.flatnonzero(is_other_track | skips_shots) + 1

    stays = []
    for indices in np.split(by_track, starts):
        own = cars[indices]
        stay = {
            "size": _size(own[-1]),
            "first": int(shot_of[indices[0]]),
            "braking": np.flatnonzero(own["a_lon"] < _BRAKE_LIGHTS).tolist(),
            "lon": _packed(own["lon"]),
            "lat": _packed(own["lat"]),
        }
        stays.append((int(own["track"][0]), stay))
    return stays


def _size(car: Car) -> list[float]:
    return [round(float(car.length), 2), round(float(car.width), 2)]


def _packed(values: Array) -> list[int]:
    hundredths = np.round(100 * values).astype(int)
    return list(np.diff(hundredths, prepend=0).tolist())
