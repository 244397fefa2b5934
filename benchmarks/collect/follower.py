"""The jerks that make the ego follow its recorded driver."""

import numpy as np

from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig, frames_in, frames_of_delay
from highd_env.data.recording import FRAME_TIME, STATE, states_of
from highd_env.interface.delay import ego_after_delay
from highd_env.models.bodies import EGO
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

_PREVIEW = 2.4  # s
_FEWEST_STEPS = 4  # of the preview
_RESPONSE_TIME = 0.4  # s in which an error fades. A shorter one follows the recording's noise.
_POSITIONS = [STATE.index("lon"), STATE.index("lat")]
_VELOCITIES = [STATE.index("v_lon"), STATE.index("v_lat")]


class PathFollower(Policy):
    """Plans the smoothest jerks that stay on the recorded path, and takes the first.

    It reads the recording's future, so it is no agent of the benchmark.
    """

    def __init__(self, simulator: Simulator, config: EnvConfig) -> None:
        self._simulator = simulator
        self._limits = np.array([config.limits.jerk_lon, config.limits.jerk_lat])
        dt = simulator.dt
        count = max(round(_PREVIEW / dt), _FEWEST_STEPS)
        steps = np.arange(1, count + 1)
        times = steps * dt
        self._frames = frames_of_delay(config.delay) + steps * frames_in(dt)
        # (steps, 3): from a position, velocity and acceleration to the positions without jerk.
        self._coasting = np.column_stack([np.ones(count), times, times**2 / 2])
        self._gains = _first_jerk_gains(times, dt)

    def reset(self) -> None:
        """Read the driver's path, and go on along the road where it ends."""
        view = self._simulator.view()
        states = view.road.vehicle(view.vehicles[EGO].track).states
        recorded = states[:, _POSITIONS]
        seconds_beyond = np.arange(1, self._frames[-1] + 1) * FRAME_TIME
        extended = recorded[-1] + states[-1, _VELOCITIES] * seconds_beyond[:, None]
        self._path = np.vstack([recorded, extended])

    def __call__(self, observation: Array) -> Array:
        view = self._simulator.view()
        by_axis = states_of(ego_after_delay(self._simulator)).reshape(2, 3)
        coasted = self._coasting @ by_axis.T
        errors = self._path[view.age + self._frames] - coasted
        return np.clip(self._gains @ errors / self._limits, -1, 1)


def _first_jerk_gains(times: Array, dt: float) -> Array:
    """Return (steps,) gains from the position errors at ``times`` to the best first jerk.

    The best jerks minimise the squared errors plus their own weighted squares.
    """
    starts = times - dt
    since_start = np.maximum(times[:, None] - starts, 0)
    since_end = np.maximum(since_start - dt, 0)
    effect = (since_start**3 - since_end**3) / 6  # of each jerk on each position
    effort = _RESPONSE_TIME**6 * np.eye(len(times))
    return np.linalg.solve(effect.T @ effect + effort, effect.T)[0]
