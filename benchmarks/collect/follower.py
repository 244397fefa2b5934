"""The jerks that make the ego follow its recorded driver."""

import numpy as np

from controllers.adapters.policy import Policy
from highd_env.config import Limits, frames_in
from highd_env.data.recording import FRAME_TIME
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

_PREVIEW, _FEWEST_STEPS = 2.4, 4  # s, steps
_RESPONSE_TIME = 0.4  # s: in which an error fades. A shorter one follows the recording's noise.


class PathFollower(Policy):
    """Plans the smoothest jerks that stay on the recorded path, and takes the first.

    It reads the recording's future, so it is no agent of the benchmark.
    """

    def __init__(self, simulator: Simulator, limits: Limits) -> None:
        self._simulator, dt = simulator, simulator.dt
        steps = np.arange(1, max(round(_PREVIEW / dt), _FEWEST_STEPS) + 1)
        self._frames, times = steps * frames_in(dt), steps * dt
        self._coasting = np.column_stack([np.ones(len(steps)), times, times**2 / 2])
        since = np.maximum(times[:, None] - (times - dt), 0)
        effect = (since**3 - np.maximum(since - dt, 0) ** 3) / 6  # of each jerk on each position
        effort = _RESPONSE_TIME**6 * np.eye(len(steps))
        self._gains = np.linalg.solve(effect.T @ effect + effort, effect.T)[0]
        self._limits = np.array([limits.jerk_lon, limits.jerk_lat])

    def reset(self) -> None:
        """Read the driver's path, and go on along the road where it ends."""
        view = self._simulator.view()
        states = view.road.vehicle(view.vehicles[0]["track"]).states
        path, beyond = states[:, [0, 3]], np.arange(1, self._frames[-1] + 1) * FRAME_TIME
        self._path = np.vstack([path, path[-1] + states[-1, [1, 4]] * beyond[:, None]])

    def __call__(self, observation: Array) -> Array:
        view = self._simulator.view()
        coasted = self._coasting @ view.result["ego"].reshape(2, 3).T
        errors = self._path[view.age + self._frames] - coasted
        return np.clip(self._gains @ errors / self._limits, -1, 1)
