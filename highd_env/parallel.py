"""Several egos in one scene, behind ``highd_env.parallel_env``."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from highd_env.base import BaseEnv, SavedState
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument, numbers_in
from highd_env.data.tags import TagsArgument
from highd_env.errors import InputError, require_choice
from highd_env.interface.actions import KEEP
from highd_env.interface.full_info import full_info
from highd_env.interface.numeric_info import numeric_info
from highd_env.interface.observation import observation_space
from highd_env.interface.screen import RENDER_MODES, Screen
from highd_env.interface.true_scene import TrueScene, read_scene
from highd_env.scenarios.dataset import ScenariosArgument, ScenarioSet, load_traffic
from highd_env.sim.kernel import LATEST
from highd_env.sim.shared import SharedSimulator
from highd_env.support.arrays import Array

_USUAL_EGOS = 4

ByAgent = dict[str, Any]


class HighDParallelEnv(BaseEnv, ParallelEnv):
    """``HighD-v0`` with the agents ``ego_0``, ``ego_1`` and so on. ``parallel_env`` makes one."""

    metadata: dict[str, Any] = {"name": "highd_v0", "render_modes": RENDER_MODES}  # noqa: RUF012
    _simulator: SharedSimulator

    def __init__(
        self,
        egos: int | None = None,
        *,
        data: DataArgument = None,
        recordings: RecordingsArgument = None,
        split: str = "all",
        tags: TagsArgument = None,
        scenarios: ScenariosArgument = None,
        info: str = "full",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        require_choice("render_mode", render_mode, (None, *RENDER_MODES))
        config = EnvConfig(**settings)
        dataset = load_traffic(scenarios, data, recordings, split, tags)
        if egos is None:
            egos = dataset.egos if isinstance(dataset, ScenarioSet) else _USUAL_EGOS
        super().__init__(config, settings.get("traffic", "replay"), dataset, info, egos=egos)
        self.metadata = {**self.metadata, "render_fps": 1 / config.dt}
        self.render_mode = render_mode
        self.possible_agents = [f"ego_{number}" for number in range(egos)]
        self.agents: list[str] = []
        self._numbers = {agent: number for number, agent in enumerate(self.possible_agents)}
        self.action_spaces = {agent: self.actuator.actions.space() for agent in self._numbers}
        self.observation_spaces = {
            agent: observation_space(config.slots) for agent in self._numbers
        }
        self._episode_ids: list[str] = []
        self._screen = Screen(self._simulator, self._simulator.world)
        rows = len(self._simulator.actions)
        is_discrete = config.action == "discrete"
        self._actions = np.full(rows, KEEP) if is_discrete else np.zeros((rows, 2))

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Begin a scene. The option ``episode_id`` is that of ``ego_0``, or a list for all."""
        simulator = self._simulator
        options = dict(options or {})
        episode_id = options.pop("episode_id", None)
        if options:  # PettingZoo's own test passes one, so this is no error
            warnings.warn(f"unknown reset options {sorted(options)} are ignored", stacklevel=2)
        if seed is not None or not self._started:
            simulator.seed(simulator.world, seeding.np_random(seed)[0])
        if isinstance(episode_id, list | tuple):
            simulator.start_with(episode_id)
        else:
            simulator.start(simulator.order_for({"episode_id": episode_id}))
        self.actuator.aims[:] = np.nan
        self._started = True
        self._note_scene()
        observations, *_, infos = self._transition()
        return observations, infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Let all act at once. Each of ``agents`` needs an action, and the others need none."""
        if not self.agents:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        self._require_all(actions)
        checked = self.actuator.actions.checked
        for agent in self.agents:
            try:
                self._actions[self._numbers[agent]] = checked(actions[agent], ())
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        self.actuator.apply(self._actions, slice(None))
        self._simulator.step_all()
        return self._transition()

    def _require_all(self, actions: ByAgent) -> None:
        if not isinstance(actions, Mapping):
            raise InputError(
                f"actions must map each agent to its action, and not be {actions!r:.80}"
            )
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"actions: there is none for {', '.join(missing)}")
        for agent in actions.keys() - self._numbers:
            require_choice("an agent", agent, self.possible_agents)

    def _note_scene(self) -> None:
        done = self._simulator.done
        self.agents = [agent for agent, number in self._numbers.items() if not done[number]]
        self._episode_ids = self._simulator.vehicle_ids()

    def _transition(self) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Return what ``step`` does, and drop the ``agents`` whose episodes have just ended."""
        simulator = self._simulator
        observations, rewards, terminations, truncations, infos = {}, {}, {}, {}, {}
        going_on = []
        for agent in self.agents:
            number = self._numbers[agent]
            result = simulator.results.item(number)
            _, _, reward, _, terminated, truncated = result[:6]
            observations[agent] = simulator.observations[LATEST, number].copy()
            rewards[agent] = reward
            terminations[agent] = terminated
            truncations[agent] = truncated
            infos[agent] = self._info(number, result)
            if not (terminated or truncated):
                going_on.append(agent)
        self.agents = going_on
        if self.render_mode == "human":
            self.render()
        return observations, rewards, terminations, truncations, infos

    def _info(self, number: int, result: tuple[Any, ...]) -> dict[str, Any]:
        if not self.has_numeric_info:
            return full_info(result, self._episode_ids[number])
        info = numeric_info(self._simulator.results[LATEST, number], self._simulator.episodes)
        _, vehicle = numbers_in(self._episode_ids[number])
        return info | {"vehicle": np.int64(vehicle)}

    def scene(self, index: int | str = 0) -> TrueScene:
        """Return the true state around an agent, or its number, as of its last step."""
        self.require_reset("scene")
        require_choice("the agent", index, [*self.possible_agents, *self._numbers.values()])
        number = self._numbers[index] if isinstance(index, str) else int(index)
        return read_scene(self._simulator.view(number))

    def restore(self, state: SavedState) -> dict[str, Array]:
        """Go back to a ``snapshot()``, and return the observations of its running agents."""
        self._restore(state)
        self._note_scene()
        return {agent: self._simulator.observe(self._numbers[agent]) for agent in self.agents}

    def render(self) -> Any:
        if self.render_mode is not None:
            self.require_reset("render")
        return self._screen.render(self.render_mode)

    def close(self) -> None:
        self._screen.close()
