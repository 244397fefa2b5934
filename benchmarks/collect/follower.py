"""The jerks that make the ego follow its recorded driver."""

import numpy as np

from highd_env.config import frames_in
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

_PREVIEW, _FEWEST_STEPS = 2.4, 4  # s, steps
_RESPONSE_TIME = 0.4  # s: in which an error fades. A shorter one follows the recording's noise.


class Follower:
    """Plans the smoothest jerks that stay on the recorded path, and takes the first.

    It reads the recording's future, so it is no agent of the benchmark.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, dt = simulator, simulator.config.dt
        steps = np.arange(1, max(round(_PREVIEW / dt), _FEWEST_STEPS) + 1)
        self._frames, times = steps * frames_in(dt), steps * dt
        self._coasting = np.column_stack([np.ones(len(steps)), times, times**2 / 2])
        since = np.maximum(times[:, None] - (times - dt), 0)
        effect = (since**3 - np.maximum(since - dt, 0) ** 3) / 6  # of each jerk on each position
        effort = _RESPONSE_TIME**6 * np.eye(len(steps))
        self._gains = np.linalg.solve(effect.T @ effect + effort, effect.T)[0]
        limits = simulator.config.limits
        self._limits = np.array([limits.jerk_lon, limits.jerk_lat])

    def reset(self) -> None:
        """Read the driver's path, and go on along the road where it ends."""
        env, ego = self._simulator.envs[0], self._simulator.cars[0, 0]
        road = self._simulator.dataset.carriageways[env["road"]][1]
        track = road.tracks[ego["track"]]
        rows = road.rows[road.by_track[track["start"] : track["start"] + track["frames"]]]
        last, beyond = rows[-1], np.arange(1, self._frames[-1] + 1) * FRAME_TIME
        lon = np.concatenate([rows["lon"], last["lon"] + last["v_lon"] * beyond])
        lat = np.concatenate([rows["lat"], last["lat"] + last["v_lat"] * beyond])
        self._path = np.column_stack([lon, lat])

    def __call__(self, observation: Array) -> Array:
        env, state = self._simulator.envs[0], self._simulator.results["ego"][0, 0]
        wanted = self._path[env["frame"] - env["first_frame"] + self._frames]
        errors = wanted - self._coasting @ state.reshape(2, 3).T
        return np.clip(self._gains @ errors / self._limits, -1, 1)
