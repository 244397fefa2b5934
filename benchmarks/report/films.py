"""Driving an episode again, to record every vehicle for the player."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from benchmarks.analysis import witness
from benchmarks.runner.episodes import Stage
from benchmarks.runner.plan import Cast
from controllers.registry import Policy
from highd_env.config import EnvConfig, SensorNoise
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.state import CAR, NEVER, OUTCOMES
from highd_env.support.arrays import Array

_FRAMES_APART = 5  # the other vehicles are kept this often at most; the page interpolates
_BEHIND, _AHEAD = 60.0, 130.0  # m from the ego: a little more than the player shows
_BRAKE_LIGHTS = -1.0  # m/s²
_ONLY = np.array([True])

Film = dict[str, Any]


class Studio:
    """Films episodes under one configuration."""

    def __init__(self, cast: Cast, config: EnvConfig) -> None:
        self._cast, self._config = cast, config
        self._stage = Stage(cast.dataset, config, cast.seed)
        self._policies: dict[str, Policy | None] = {}

    def drive(self, agent: str, episode_id: str, hazard: str | None) -> tuple[Film, dict[str, Any]]:
        """The film and the row of this drive."""
        steps = self._stage.steps(episode_id, self._policy(agent), hazard)
        return _record(self._stage, steps), self._stage.row

    def escape(
        self, agent: str | None, episode_id: str, hazard: str | None
    ) -> tuple[Film, witness.Manoeuvre] | None:
        """The witness takes over from ``agent``, or else the recorded driver. None if in vain."""
        stage, found = self._stage, list[witness.Manoeuvre]()
        if agent is None:  # as in the exam, which ignores how often and how well agents see
            config = replace(self._config, dt=EnvConfig().dt, noise=SensorNoise())
            if config != self._config:
                stage = Stage(self._cast.dataset, config, self._cast.seed)

        def steps() -> Iterator[None]:
            for _ in stage.steps(episode_id, self._policy(agent) if agent else None, hazard):
                if witness.is_due(stage.simulator)[0]:
                    if (number := witness.find_escapes(stage.simulator, _ONLY)[0]) >= 0:
                        found.append(witness.LIBRARY[number])
                        yield from witness.perform(stage.simulator, _ONLY, found[0])
                    return
                yield

        film = _record(stage, steps())
        return (film, found[0]) if found else None

    def _policy(self, agent: str) -> Policy | None:
        if agent not in self._policies:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the plan has given each warning once
                self._policies[agent] = self._cast.policy(agent, self._config)
        return self._policies[agent]


def _record(stage: Stage, steps: Iterator[None]) -> Film:
    """``ego`` has every frame, and ``others`` have those in ``frames``. Series are ``_packed``."""
    simulator, shots = stage.simulator, dict[int, bytes]()
    env, cars = simulator.envs[0], simulator.cars[0]
    for _ in chain(steps, [None]):
        shots[int(env["frame"] - env["first_frame"])] = cars[1 : env["count"]].tobytes()
    stride = max(_FRAMES_APART // int(simulator.settings["frames_per_step"][0, 0]), 1)
    frames, trace = sorted({*list(shots)[::stride], max(shots)}), stage.trace()
    others = np.frombuffer(b"".join(shots[frame] for frame in frames), CAR)
    shot = np.repeat(np.arange(len(frames)), [len(shots[f]) // CAR.itemsize for f in frames])
    ahead = others["lon"] - trace["lon"][frames][shot]
    seen = (ahead > -_BEHIND) & (ahead < _AHEAD)
    staged = env["onset"] != NEVER
    return {
        "markings": simulator.dataset.carriageways[env["road"]][1].markings.round(2).tolist(),
        "onset": round((env["onset"] - env["first_frame"]) * FRAME_TIME, 2) if staged else None,
        "outcome": OUTCOMES[simulator.results["outcome"][0, 0]],
        "ego": {
            "size": _size(cars[0]),
            **{name: _packed(trace[name]) for name in ("lon", "lat", "v_lon", "a_lon")},
            "gap": _packed(np.where(np.isfinite(trace["gap"]), np.maximum(trace["gap"], 0), -1)),
        },
        "frames": frames,
        "others": [
            vehicle | {"actor": bool(staged and track == env["actor"])}
            for track, vehicle in _passages(others, shot, seen)
        ],
    }


def _passages(cars: Array, shot: Array, seen: Array) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each unbroken stay of a vehicle in view. The arguments have an entry per vehicle and shot."""
    order = np.flatnonzero(seen)[np.argsort(cars["track"][seen], kind="stable")]
    breaks = (np.diff(cars["track"][order]) != 0) | (np.diff(shot[order]) != 1)
    for stay in np.split(order, np.flatnonzero(breaks) + 1) if len(order) else ():
        yield (
            cars["track"][stay[0]],
            {
                "size": _size(cars[stay[-1]]),
                "first": int(shot[stay[0]]),
                **{name: _packed(cars[name][stay]) for name in ("lon", "lat")},
                "braking": np.flatnonzero(cars["a_lon"][stay] < _BRAKE_LIGHTS).tolist(),
            },
        )


def _size(car: Array) -> list[float]:
    return [round(float(car[name]), 2) for name in ("length", "width")]


def _packed(values: Array) -> list[int]:
    """Hundredths, each as its difference from the last, which takes half the room."""
    hundredths = np.round(100 * values).astype(int)
    hundredths[1:] -= hundredths[:-1].copy()
    return list(hundredths.tolist())
