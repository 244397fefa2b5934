"""Driving episodes and keeping every step, as rows that the runner's journal can hold."""

import base64
import io
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from benchmarks.collect.follower import PathFollower
from benchmarks.runner.episodes import EpisodeRunner, Rows
from benchmarks.runner.workers import Task
from controllers.adapters.policy import Policy
from controllers.adapters.translation import Translated
from highd_env.interface.actions import action_type
from highd_env.support.arrays import Array


class Recorder(Task):
    """Its rows also have the episodes' ``steps_taken``."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        labels = {"agent": self.agent, "condition": self.condition}
        driver = policy or PathFollower(runner.simulator, self.config.limits)
        return [labels | _record(runner, scene.episode_id, driver) for scene in self.scenes]


def unpack(row: dict[str, Any]) -> dict[str, Array]:
    """An episode's arrays. ``observations`` has one row more than the others."""
    with np.load(io.BytesIO(base64.b64decode(row["steps_taken"]))) as arrays:
        return dict(arrays)


def _record(runner: EpisodeRunner, episode_id: str, policy: Policy) -> dict[str, Any]:
    simulator, kind = runner.simulator, action_type(runner.config)
    space, observations, actions, results = kind.space(), [], [], []
    driver = Translated(policy, runner.config, "jerk")
    for jerks in runner.steps(episode_id, driver):
        observations.append(seen := simulator.observe(0))
        results.append(simulator.latest[:1].copy())
        is_own = policy.action == runner.config.action
        action = driver.chosen if is_own else kind.from_jerk(seen, np.ravel(jerks).astype(float))
        actions.append(np.array(action, space.dtype).reshape(space.shape or ()))
        if isinstance(space, Box):  # the step takes the action as it is stored, to be repeatable
            np.clip(actions[-1], -1, 1, out=actions[-1])
            simulator.act(0, kind.to_jerk(seen, actions[-1], np.empty(1)))
    if runner.row["error"]:
        return dict(runner.row)
    steps = np.concatenate([*results[1:], simulator.latest[:1]])
    np.savez_compressed(
        packed := io.BytesIO(),
        observations=np.array([*observations, simulator.observe(0)]),
        actions=np.array(actions),
        rewards=steps["reward"],
        costs=steps["cost"],
        terminals=steps["terminated"],
        timeouts=steps["truncated"],
    )
    return runner.row | {"steps_taken": base64.b64encode(packed.getvalue()).decode()}
