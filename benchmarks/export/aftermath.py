"""The rest of an episode's traffic, after a drive that ended early.

Another simulator's ego may do better than the agent did, and needs the traffic to the end. So a
stand-in drives on, which the export leaves out. An event that is still to come is aimed at it,
and the drivers behind leave room for it.
"""

from collections.abc import Iterator

import numpy as np

from highd_env.config import frames_in
from highd_env.sim.simulator import Simulator
from highd_env.sim.view import EpisodeView


def aftermath(simulator: Simulator) -> Iterator[None]:
    """Run the only environment to its episode's full length, pausing once in each step's time.

    The stand-in holds its speed and its line, or returns to its first line if it left the road.
    """
    view = simulator.view()
    step_frames = frames_in(simulator.dt)
    steps_done = view.age // step_frames
    lats = view.trace["lat"]
    line = lats[0] if view.outcome == "off_road" else lats[-1]
    while steps_done < view.length // step_frames:
        if view.outcome == "collision":
            simulator.limit_speed(0, _touched_speed(view))  # so that it does not pass through
        simulator.steer(np.array([True]), np.array([line]), pedal=0.0)
        simulator.step(0, 1)  # in contact or off the road, a step ends after a single frame
        view = simulator.view()
        if view.age // step_frames > steps_done:
            steps_done = view.age // step_frames
            yield


def _touched_speed(view: EpisodeView) -> float:
    """Return the speed of the vehicle that the stand-in touches."""
    is_touched = view.vehicles["track"] == view.result.other
    return view.vehicles["v_lon"][is_touched].min(initial=np.inf)
