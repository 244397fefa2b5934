"""The single environment behind ``gym.make("HighD-v0")``."""

from typing import Any

import gymnasium as gym
import numpy as np

from highd_env import config
from highd_env.base import BaseEnv, SavedState
from highd_env.data.dataset import DataArgument, RecordingsArgument
from highd_env.data.tags import TagsArgument
from highd_env.errors import require_choice
from highd_env.interface.actions import checked_action
from highd_env.interface.full_info import full_info
from highd_env.interface.numeric_info import numeric_info
from highd_env.interface.observation import observation_space
from highd_env.interface.screen import RENDER_MODES, Screen
from highd_env.scenarios.dataset import ScenariosArgument, load_traffic
from highd_env.sim.kernel import LATEST
from highd_env.support.arrays import Array


class HighDEnv(BaseEnv, gym.Env[Array, Any]):
    """Recorded motorway traffic around an ego car that is driven by jerk.

    ## Action
    ``Box(-1, 1, (2,))``: longitudinal and lateral jerk, as shares of ``limits``. Positive is
    forward and to the left. Acceleration saturates, and the ego never reverses. With
    ``action="acceleration"`` the two are target accelerations, and ``action="discrete"`` has
    0 left, 1 keep, 2 right, 3 faster and 4 slower. Both drive the same jerk model.

    ## Observation
    One flat ``float32`` Box of order one: the ego, its desired speed, the lanes, and neighbours in
    slots by role. ``highd_env.decode_observation`` turns it into named SI arrays.

    ## Reward
    The sum of ``info["reward_terms"]``: progress, comfort, lane_keeping, headway and crash.
    ``info["cost"]`` is 1.0 on a step that ends in a collision or off the road, and otherwise 0.0.

    ## Start
    The ego takes over a recorded vehicle at its first frame. ``reset`` draws one at random, or
    takes ``options={"episode_id": "01:17"}`` for vehicle 17 of recording 01.

    ## End
    A collision or leaving the road terminates. The end of the section or of the driver's track
    truncates; with a hazard, a time that the scene fixes does. The last ``info`` has ``outcome``,
    ``collision_type`` and ``at_fault``. With a hazard it also has ``event``, the kind that was
    played, and ``replaced``, which is true if the ordered kind had no room.

    Args:
        data: A folder, zip or file of highD recordings. The default is ``$HIGHD_DATA``, or else
            ``"builtin"``, the synthetic traffic.
        recordings: Ids, such as ``[1, 2]`` or ``"1,4-6"``. The default is all.
        split: ``"all"``, ``"train"``, ``"validation"`` or ``"test"``.
        tags: Only the episodes that have all of these, such as ``"cut_in"`` or ``"jam,truck"``.
        scenarios: A ``highd_env.scenarios.Scenario``, or a list of them, in place of recordings.
        dt: Seconds per step, a whole number of frames of 0.04 s.
        traffic: ``"replay"`` or ``"reactive"``. A hazard always makes it reactive.
        hazard: ``"lead_brake:A"``, ``"cut_in:T"``, ``"side_swipe:V"``, ``"stopped_vehicle:D"``,
            ``"chain_brake:A"`` or ``"pull_out:T"``, each optionally with more parameters, as in
            ``"lead_brake:6,drop=0.5,onset=4"``; an event's calm twin, as in ``"calm:pull_out:2"``;
            ``"calm"``; ``"surprise"`` for the mix of the score's exam; or None.
        limits: The ego's vehicle: ``"paper"``, ``"car"``, either with changes as in
            ``"car,braking=4"``, or ``Limits``.
        reward: The ``RewardWeights``.
        noise: ``SensorNoise``, which is off by default. These three may also be plain mappings.
        action: ``"jerk"``, ``"acceleration"`` or ``"discrete"``.
        sensors: ``"exact"``, or ``"onboard"`` for a car's range, occlusion, delay and noise.
        delay: Seconds from an action to its effect, a multiple of 0.04 up to 1. Until the first
            action arrives, the jerk is zero.
        slots: How many vehicles the observation holds, from 16 to 64. Those beyond the 16 named
            roles are the nearest others within two lanes.
        info: ``"full"``, or ``"numeric"`` for the same flat keys at every step, each a number.
        render_mode: ``"rgb_array"``, ``"human"`` or None.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 5}  # noqa: RUF012

    def __init__(
        self,
        data: DataArgument = None,
        *,
        recordings: RecordingsArgument = None,
        split: str = "all",
        tags: TagsArgument = None,
        scenarios: ScenariosArgument = None,
        dt: float = 0.2,
        traffic: str = "replay",
        hazard: str | None = None,
        limits: config.LimitsArgument = "paper",
        reward: config.RewardArgument = config.RewardWeights(),
        noise: config.NoiseArgument = config.SensorNoise(),
        action: str = "jerk",
        sensors: str = "exact",
        delay: float = 0.0,
        slots: int = 16,
        info: str = "full",
        render_mode: str | None = None,
    ) -> None:
        require_choice("render_mode", render_mode, (None, *self.metadata["render_modes"]))
        settings: dict[str, Any] = {
            "dt": dt,
            "traffic": traffic,
            "hazard": hazard,
            "limits": limits,
            "reward": reward,
            "noise": noise,
            "action": action,
            "sensors": sensors,
            "delay": delay,
            "slots": slots,
        }
        checked = config.EnvConfig(**settings)
        dataset = load_traffic(scenarios, data, recordings, split, tags)
        super().__init__(checked, traffic, dataset, info)
        self.metadata = {**self.metadata, "render_fps": 1 / self.config.dt}
        self.render_mode = render_mode
        self.action_space = self.actuator.actions.space()
        self.observation_space = observation_space(self.config.slots)
        self._seeded_from: np.random.Generator | None = None
        self._episode_id = ""
        self._running = False
        self._takes_jerks = action == "jerk"
        self._screen = Screen(self._simulator, 0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        simulator = self._simulator
        order = simulator.order_for(options)
        super().reset(seed=seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            simulator.seed(0, self.np_random)
        simulator.carry_out(np.array([order]))
        self._note_episode()
        self.actuator.aims[0] = np.nan
        self._started = True
        self._running = True
        observation, *_, info = self._transition()
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        if self._takes_jerks:  # which need no translation, and that saves a tenth of a step
            simulator.actions[0] = checked_action(action)
        else:
            self.actuator.apply(action, 0)
        simulator.step(0, 1)
        return self._transition()

    def restore(self, state: SavedState) -> Array:
        """Go back to a ``snapshot()``, and return its observation."""
        self._restore(state)
        self._note_episode()
        self._running = not self._simulator.done[0]
        return self._simulator.observe(0)

    def _note_episode(self) -> None:
        simulator = self._simulator
        self._episode_id = simulator.episode_ids[simulator.results["episode"].item(0)]

    def _transition(self) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Return what ``step`` does, for the step or reset that the kernel has just carried out."""
        simulator = self._simulator
        result = simulator.results.item(0)
        _, _, reward, _, terminated, truncated = result[:6]
        if terminated or truncated:
            self._running = False
        if self.has_numeric_info:
            info = numeric_info(simulator.results[LATEST, 0], simulator.episodes)
        else:
            info = full_info(result, self._episode_id)
        if self.render_mode == "human":
            self.render()
        return simulator.observations[LATEST, 0].copy(), reward, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is not None:
            self.require_reset("render")
        return self._screen.render(self.render_mode)

    def close(self) -> None:
        self._screen.close()
