"""Driving episodes and keeping every step, as rows that the runner's journal can hold."""

import base64
import io
import zlib
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box

from benchmarks.collect.follower import Follower
from benchmarks.runner.episodes import Rows, Scene, Stage
from controllers.adapters.translation import Translated
from controllers.registry import Policy
from highd_env.config import EnvConfig
from highd_env.interface.actions import Acceleration, action_type
from highd_env.support.arrays import Array


class Recorder(NamedTuple):
    """A task, like the benchmark's, whose rows also have the episodes' ``steps_taken``."""

    condition: str
    config: EnvConfig
    agent: str
    scenes: list[Scene]

    def run(self, stage: Stage, policy: Policy | None) -> Rows:
        labels = {"agent": self.agent, "condition": self.condition}
        driver = policy or Follower(stage.simulator)
        return [labels | _record(stage, scene.episode_id, driver) for scene in self.scenes]


def reset_seed(seed: int, episode_id: str) -> int:
    """The seed with which ``reset`` gives an episode the chance that it has on a ``Stage``."""
    return seed + (zlib.crc32(episode_id.encode()) << 32)


def is_own(policy: Policy | None, config: EnvConfig) -> bool:
    """Whether a policy was translated to jerks from the kind of action that is to be stored."""
    return isinstance(policy, Translated) and policy.action == config.action


def unpack(row: dict[str, Any]) -> dict[str, Array]:
    """An episode's arrays. ``observations`` has one row more than the others."""
    with np.load(io.BytesIO(base64.b64decode(row["steps_taken"]))) as arrays:
        return dict(arrays)


def _record(stage: Stage, episode_id: str, policy: Policy) -> dict[str, Any]:
    simulator, kind = stage.simulator, action_type(stage.simulator.config)
    space, observations, actions, results = kind.space(), [], [], []
    for _ in stage.steps(episode_id, policy):
        observations.append(seen := simulator.observations[0, 0].copy())
        results.append(simulator.results[0, :1].copy())
        if is_own(policy, simulator.config):
            action = np.reshape(cast(Translated, policy).chosen, space.shape or ())
        elif isinstance(kind, Acceleration):
            action = kind.from_jerk(seen, simulator.actions[0])
        else:
            action = simulator.actions[0]
        actions.append(np.array(action, space.dtype))
        if isinstance(space, Box):  # the step takes the action as it is stored, to be repeatable
            np.clip(actions[-1], -1, 1, out=actions[-1])
            simulator.actions[0] = kind.to_jerk(seen, actions[-1], np.empty(1))
    if stage.row["error"]:
        return dict(stage.row)
    steps = np.concatenate([*results[1:], simulator.results[0, :1]])
    np.savez_compressed(
        packed := io.BytesIO(),
        observations=np.array([*observations, simulator.observations[0, 0]]),
        actions=np.array(actions),
        rewards=steps["reward"],
        costs=steps["cost"],
        terminals=steps["terminated"],
        timeouts=steps["truncated"],
    )
    return stage.row | {"steps_taken": base64.b64encode(packed.getvalue()).decode()}
