"""One episode that is looked at, and not counted."""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.runner.agents import AgentSet
from benchmarks.runner.episodes import EpisodeRunner
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import parse_hazard
from highd_env.sim.simulator import Simulator


def choose_episode(agents: AgentSet, episode_id: str | None) -> str:
    """Check the episode, or without one let the agents' seed draw it."""
    if parse_hazard(agents.config.hazard).is_staged and agents.has_human:
        raise InputError("agent 'human' never saw the hazard, and cannot be shown in it")
    simulator = Simulator(agents.dataset, agents.config.settings())
    simulator.require_episodes()
    hosts = simulator.episode_ids[simulator.hosts]
    episode_id = episode_id or np.random.default_rng(agents.seed).choice(hosts)
    return str(simulator.episode_ids[simulator.order_for({"episode_id": episode_id})])


def moments(agents: AgentSet, name: str, episode_id: str) -> Iterator[tuple[Simulator, str]]:
    """The simulator before each step, and after the last one with how the episode ended."""
    runner = EpisodeRunner(agents.dataset, agents.config, agents.seed)
    for _ in runner.steps(episode_id, agents.policy(name)):
        yield runner.simulator, ""
    row = runner.row
    if row["error"]:
        warnings.warn(f"{name} failed: {row['error']}", stacklevel=1)
    words = row["outcome"], row["collision_type"], "at fault" * row["at_fault"]
    yield runner.simulator, ", ".join(filter(None, words)).replace("_", " ")
