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
from highd_env.interface.actuator import Actuator
from highd_env.sim.layout import size_for
from highd_env.support.arrays import Array


class Recorder(Task):
    """A task whose rows also have the episodes' ``steps_taken``."""

    def run(self, runner: EpisodeRunner, policy: Policy | None) -> Rows:
        labels = {"agent": self.agent, "condition": self.condition}
        driver = policy or PathFollower(runner.simulator, self.config)
        return [labels | _record(runner, scene.episode_id, driver) for scene in self.scenes]


def unpack(row: dict[str, Any]) -> dict[str, Array]:
    """Return an episode's arrays. ``observations`` has one row more than the others."""
    with np.load(io.BytesIO(base64.b64decode(row["steps_taken"]))) as arrays:
        return dict(arrays)


def _record(runner: EpisodeRunner, episode_id: str, policy: Policy) -> dict[str, Any]:
    """Drive an episode, and return its row, with its steps unless the agent failed."""
    simulator = runner.simulator
    actuator = Actuator(simulator, runner.config)
    kind = actuator.actions
    space = kind.space()
    driver = Translated(policy, runner.config, "jerk")
    observations = []
    actions = []
    results = []  # the first is the reset's
    for jerks in runner.steps(episode_id, driver):
        ahead = actuator.observe_ahead()[0]
        if policy.action == runner.config.action:
            chosen = driver.chosen
        else:
            chosen = kind.from_jerk(ahead, np.ravel(jerks).astype(float))
        action = np.array(chosen, space.dtype).reshape(space.shape or ())
        if isinstance(space, Box):
            # The step takes the action as it is stored, so that the stored one repeats it.
            action = np.clip(action, -1, 1)
            simulator.act(0, kind.to_jerk(ahead, action, np.empty(1)))
        observations.append(simulator.observe(0))
        actions.append(action)
        results.append(simulator.latest[:1].copy())
    if runner.row["error"]:
        return dict(runner.row)
    observations.append(simulator.observe(0))
    results.append(simulator.latest[:1])
    steps = np.concatenate(results[1:])
    size = size_for(runner.config.slots)  # a model may have been shown more
    packed = io.BytesIO()
    np.savez_compressed(
        packed,
        observations=np.array(observations)[:, :size],
        actions=np.array(actions),
        rewards=steps["reward"],
        costs=steps["cost"],
        terminals=steps["terminated"],
        timeouts=steps["truncated"],
    )
    return runner.row | {"steps_taken": base64.b64encode(packed.getvalue()).decode()}
