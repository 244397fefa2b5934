"""The native vector environment behind ``gym.make_vec("HighD-v0", num_envs=N)``."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from highd_env.base import BaseEnv, SavedState
from highd_env.config import EnvConfig
from highd_env.data.dataset import DataArgument, RecordingsArgument
from highd_env.data.tags import TagsArgument
from highd_env.errors import InputError, require_choice, require_count
from highd_env.interface.numeric_info import numeric_info
from highd_env.interface.observation import observation_space
from highd_env.scenarios.dataset import ScenariosArgument, load_traffic
from highd_env.sim.hazards.catalogue import NAMES, NO_HAZARD
from highd_env.sim.kernel import BEFORE_RESET, LATEST, LEAVE_ALONE
from highd_env.sim.settings import AUTORESET_MODES, REWARD_TERMS
from highd_env.sim.state import COLLISION_TYPES, NEVER, OUTCOMES, RUNNING, Result
from highd_env.support.arrays import Array
from highd_env.support.cores import usable_cores
from highd_env.support.records import Records

_OUTCOMES = np.array(OUTCOMES, object)
_COLLISION_TYPES = np.array(COLLISION_TYPES, object)
_EVENTS = np.array([NAMES.get(code) for code in range(max(NAMES) + 1)], object)


class HighDVectorEnv(BaseEnv, VectorEnv):
    """Many ``HighDEnv``s stepped by one call of the kernel, which also resets them.

    With ``reset(seed=s)``, environment ``i`` equals a single one that was seeded with ``s + i``.

    Args:
        num_envs: The number of environments.
        autoreset_mode: Gymnasium's ``AutoresetMode``, or its value: ``"NextStep"``,
            ``"SameStep"`` or ``"Disabled"``.
        threads: How many threads share a step, or ``"all"`` for one on each core that this
            process may use.
        render_mode: ``"rgb_array"`` or None.
        max_episode_steps: Truncates episodes, as it does in ``gym.make``.
        disable_env_checker: Accepted as in ``gym.make``; vector environments have no checker.
        **settings: ``dt``, ``traffic``, ``hazard``, ``limits``, ``reward``, ``noise``, ``action``,
            ``sensors``, ``delay`` and ``slots``. These, ``info``, ``scenarios`` and the choice of
            data are as in ``HighDEnv``.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        *,
        data: DataArgument = None,
        recordings: RecordingsArgument = None,
        split: str = "all",
        tags: TagsArgument = None,
        scenarios: ScenariosArgument = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | str = 1,
        info: str = "full",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **settings: Any,
    ) -> None:
        self._pools: dict[int, ThreadPoolExecutor] = {}  # first, since close() may follow an error
        if threads == "all":
            threads = usable_cores()
        require_count("num_envs", num_envs)
        require_count("threads", threads)
        require_choice("render_mode", render_mode, (None, "rgb_array"))
        name = getattr(autoreset_mode, "value", autoreset_mode)
        require_choice("autoreset_mode", name, AUTORESET_MODES)
        self.autoreset_mode = AutoresetMode(name)
        config = EnvConfig(**settings)
        traffic = settings.get("traffic", "replay")
        dataset = load_traffic(scenarios, data, recordings, split, tags)
        fields = {"autoreset": AUTORESET_MODES.index(name)}
        if max_episode_steps is not None and max_episode_steps != -1:
            require_count("max_episode_steps", max_episode_steps)
            fields["max_steps"] = min(max_episode_steps, NEVER)
        super().__init__(config, traffic, dataset, info, num_envs, **fields)
        self.num_envs = num_envs
        self.render_mode = render_mode
        self.metadata = {
            **self.metadata,
            "autoreset_mode": self.autoreset_mode,
            "render_fps": 1 / self.config.dt,
        }
        self.single_action_space = self.actuator.actions.space()
        self.single_observation_space = observation_space(config.slots)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        edges = np.linspace(0, num_envs, min(int(threads), num_envs) + 1).astype(int)
        self._shares = list(pairwise(edges.tolist()))  # each thread's range of environments

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset all environments, or those of ``options["reset_mask"]``."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if not (self._started or chosen.all()):
            raise InputError("reset_mask: the first reset must reset every environment")
        order = self._simulator.order_for(options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must be one number, or a list of {self.num_envs}")
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None or not self._started:
                self._simulator.seed(index, seeding.np_random(seeds[index])[0])
        self._started = True
        self._simulator.carry_out(np.where(chosen, order, LEAVE_ALONE))
        info = self._info(self._simulator.results[LATEST, :], chosen)
        return self._simulator.observations[LATEST].copy(), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator = self._simulator
        is_manual = self.autoreset_mode == AutoresetMode.DISABLED
        if not self._started or (is_manual and simulator.done.any()):
            raise gym.error.ResetNeeded("an environment has no episode running; call reset()")
        if self.config.action == "discrete":
            self.actuator.aims[:] = self.actuator.current_aims()
        self.actuator.apply(actions, slice(None))
        self._step_shares()

        is_same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        stepped = simulator.results[BEFORE_RESET if is_same_step else LATEST, :]
        terminated = stepped["terminated"].copy()
        truncated = stepped["truncated"].copy()
        info = self._info(simulator.results[LATEST, :], np.ones(self.num_envs, bool))
        if is_same_step and (ended := terminated | truncated).any():
            final = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(ended):
                final[index] = simulator.observations[BEFORE_RESET, index].copy()
            info |= masked(ended, final_obs=final, final_info=self._info(stepped, ended))
        observations = simulator.observations[LATEST].copy()
        return observations, stepped["reward"].copy(), terminated, truncated, info

    def restore(self, state: SavedState) -> Array:
        """Put all environments back to a ``snapshot()``, and return its observations."""
        self._restore(state)
        return self._simulator.observations[LATEST].copy()

    def _step_shares(self) -> None:
        """Step the first share of the environments on this thread, and the others in a pool."""
        first, *others = self._shares
        if others and os.getpid() not in self._pools:  # threads do not survive a fork
            self._pools = {os.getpid(): ThreadPoolExecutor(len(others))}
        jobs = [self._pools[os.getpid()].submit(self._simulator.step, *share) for share in others]
        self._simulator.step(*first)
        for job in jobs:
            job.result()

    def _info(self, results: Records[Result], valid: Array) -> dict[str, Any]:
        """Return the single environment's info in Gymnasium's vector form, with masks."""
        if self.has_numeric_info:
            return masked(valid, **numeric_info(results, self._simulator.episodes))
        terms = dict(zip(REWARD_TERMS, results["terms"].T.copy(), strict=True))
        info = masked(
            valid,
            episode_id=self._simulator.episode_ids[results["episode"]],
            ego_state=results["ego"].copy(),
            cost=results["cost"].copy(),
            reward_terms=masked(valid, **terms),
        )
        ended = valid & (results["outcome"] != RUNNING)
        if ended.any():
            info |= masked(
                ended,
                outcome=_OUTCOMES[results["outcome"]],
                collision_type=_COLLISION_TYPES[results["collision_type"]],
                at_fault=results["at_fault"].copy(),
            )
            had_hazard = ended & (results["played"] != NO_HAZARD)
            if had_hazard.any():
                events = _EVENTS[results["played"]]
                info |= masked(had_hazard, event=events, replaced=results["replaced"].copy())
        return info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self.require_reset("render")
        from highd_env.interface.rendering import draw, to_array

        return tuple(to_array(draw(self._simulator, index)) for index in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pools": {}}


def masked(valid: Array, **values: Any) -> dict[str, Any]:
    """Return the ``values`` as a vector's info has them: each with a mask under ``_key``."""
    return values | {f"_{key}": valid.copy() for key in values}
