"""Gymnasium's render modes. pygame is imported only when something is drawn."""

from typing import Any

import gymnasium as gym

from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array

RENDER_MODES = ["rgb_array", "human"]


class Screen:
    """Draws a simulator's row as an array, or in a window that it opens on first use."""

    def __init__(self, simulator: Simulator, index: int) -> None:
        self._simulator = simulator
        self._index = index
        self._window: Any = None

    def render(self, mode: str | None) -> Array | None:
        """Return the picture as (height, width, 3) for ``"rgb_array"``, and otherwise None."""
        if mode is None:
            gym.logger.warn("render() does nothing without a render_mode")
            return None
        from highd_env.interface import rendering

        surface = rendering.draw(self._simulator, self._index)
        if mode == "rgb_array":
            return rendering.to_array(surface)
        self._window = self._window or rendering.Window(1 / self._simulator.dt)
        self._window.show(surface)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}
