"""Driving an episode again, to record every vehicle for the player."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from benchmarks.analysis import witness
from benchmarks.runner.agents import AgentSet
from benchmarks.runner.episodes import EpisodeRunner
from highd_env.config import EnvConfig, frames_in
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import CAR
from highd_env.support.arrays import Array

_FRAMES_APART = 5  # the other vehicles are kept this often at most; the page interpolates
_BEHIND, _AHEAD = 60.0, 130.0  # m from the ego: a little more than the player shows
_BRAKE_LIGHTS = -1.0  # m/s²
_ONLY = np.array([True])

Film = dict[str, Any]


class FilmRecorder:
    """Films episodes under one configuration."""

    def __init__(self, agents: AgentSet, config: EnvConfig) -> None:
        self._agents = agents
        self._runner, self._exam_runner = (
            EpisodeRunner(agents.dataset, each, agents.seed)
            for each in (config, witness.exam_config(config))
        )

    def drive(
        self, agent: str | None, episode_id: str, hazard: str | None
    ) -> tuple[Film, dict[str, Any]]:
        """The film and the row of ``agent``, or else of the recorded driver."""
        policy = self._agents.policy(agent) if agent else None
        steps = self._runner.steps(episode_id, policy, hazard)
        return _record(self._runner.simulator, steps), self._runner.row

    def escape(
        self, agent: str | None, episode_id: str, hazard: str | None
    ) -> tuple[Film, witness.Evasion] | None:
        """The witness takes over from ``agent``, or else the recorded driver. None if in vain."""
        runner, found = self._runner if agent else self._exam_runner, list[witness.Evasion]()
        simulator, policy = runner.simulator, self._agents.policy(agent) if agent else None

        def steps() -> Iterator[None]:
            for _ in runner.steps(episode_id, policy, hazard):
                if witness.is_due(simulator)[0]:
                    if (number := witness.find_escapes(simulator, _ONLY)[0]) >= 0:
                        found.append(witness.LIBRARY[number])
                        yield from witness.perform(simulator, _ONLY, found[0])
                    return
                yield

        film = _record(simulator, steps())
        return (film, found[0]) if found else None


def _record(simulator: Simulator, steps: Iterator[None]) -> Film:
    """``ego`` has every frame, and ``others`` have those in ``frames``. Series are ``_packed``.

    ``believed`` are the others as on-board sensors list them.
    """
    shots, lists = {}, {}
    for _ in chain(steps, [None]):
        view = simulator.view()
        shots[view.age] = view.vehicles[1:].copy()
        lists[view.age] = view.vehicles[:0] if view.believed is None else view.believed.copy()
    stride = max(_FRAMES_APART // frames_in(simulator.dt), 1)
    frames, trace = sorted({*list(shots)[::stride], max(shots)}), view.trace
    lons = trace["lon"][frames]
    others = _passages([shots[frame] for frame in frames], lons)
    for track, vehicle in others:
        vehicle["actor"] = bool(track == view.actor)
        if view.believed is not None:
            own = frames[vehicle["first"] :][: len(vehicle["lon"])]
            vehicle["unseen"] = [at for at, f in enumerate(own) if track not in lists[f]["track"]]
    return {
        "markings": view.road.markings.round(2).tolist(),
        "onset": view.onset and round(view.onset, 2),
        "outcome": view.outcome,
        "ego": {
            "size": _size(view.vehicles[0]),
            **{name: _packed(trace[name]) for name in ("lon", "lat", "v_lon", "a_lon")},
            "gap": _packed(np.where(np.isfinite(trace["gap"]), np.maximum(trace["gap"], 0), -1)),
        },
        "frames": frames,
        "others": [vehicle for _, vehicle in others],
        "believed": [vehicle for _, vehicle in _passages([lists[f] for f in frames], lons)],
    }


def _passages(shots: list[Array], ego_lons: Array) -> list[tuple[int, dict[str, Any]]]:
    """Each unbroken stay of a vehicle in view, with its track. A shot is ``CAR`` records."""
    cars = np.frombuffer(b"".join(each.tobytes() for each in shots), CAR)
    shot = np.repeat(np.arange(len(shots)), list(map(len, shots)))
    ahead, found = cars["lon"] - ego_lons[shot], []
    seen = (ahead > -_BEHIND) & (ahead < _AHEAD)
    order = np.flatnonzero(seen)[np.argsort(cars["track"][seen], kind="stable")]
    breaks = (np.diff(cars["track"][order]) != 0) | (np.diff(shot[order]) != 1)
    for stay in np.split(order, np.flatnonzero(breaks) + 1) if len(order) else ():
        passage = {name: _packed(cars[name][stay]) for name in ("lon", "lat")}
        braking = np.flatnonzero(cars["a_lon"][stay] < _BRAKE_LIGHTS).tolist()
        about = {"size": _size(cars[stay[-1]]), "first": int(shot[stay[0]]), "braking": braking}
        found.append((cars["track"][stay[0]], about | passage))
    return found


def _size(car: Array) -> list[float]:
    return [round(float(car[name]), 2) for name in ("length", "width")]


def _packed(values: Array) -> list[int]:
    """Hundredths, each as its difference from the last, which takes half the room."""
    hundredths = np.round(100 * values).astype(int)
    hundredths[1:] -= hundredths[:-1].copy()
    return list(hundredths.tolist())
