"""One episode that is looked at, and not counted."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.runner.agents import AgentSet
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import parse_hazard


def choose_episode(agents: AgentSet, episode_id: str | None) -> str:
    """Return the episode's id once it is checked, or without one, an id that the seed draws."""
    if parse_hazard(agents.config.hazard).is_staged and agents.has_human:
        raise InputError("agent 'human' never saw the hazard, and cannot be shown in it")
    simulator = agents.runner(agents.config).simulator
    simulator.require_episodes()
    if not episode_id:
        hosts = simulator.episode_ids[simulator.hosts]
        episode_id = np.random.default_rng(agents.seed).choice(hosts)
    order = simulator.order_for({"episode_id": episode_id})
    return str(simulator.episode_ids[order])


class SingleDrive:
    """One agent in one episode. Between its ``steps``, the ``simulator`` shows the scene."""

    def __init__(self, agents: AgentSet, name: str, episode_id: str) -> None:
        self.name = name
        self.policy = agents.policy(name)
        self._episode_id = episode_id
        self._runner = agents.runner(agents.config)
        self.simulator = self._runner.simulator

    def steps(self) -> Iterator[None]:
        """Drive the episode, and pause before each step."""
        for _ in self._runner.steps(self._episode_id, self.policy):
            yield
        for row in self._runner.rows:
            if row["error"]:
                warnings.warn(f"{self.name} failed: {row['error']}", stacklevel=1)
            if row.get("others_error"):
                warnings.warn(f"another ego's agent failed: {row['others_error']}", stacklevel=1)

    @property
    def endings(self) -> list[str]:
        """How the drive of each ego that counts ended, such as "collision, front, at fault"."""
        return [_ending(row) for row in self._runner.rows]

    @property
    def ending(self) -> str:
        """The ``endings`` as one phrase, which names several egos by their numbers."""
        endings = self.endings
        if len(set(endings)) == 1:
            return endings[0]
        return "; ".join(f"{number} {ending}" for number, ending in enumerate(endings))

    def story(self) -> str:
        """Return the ending, and what was played if that is not the event that was ordered."""
        view = self.simulator.view()
        if not view.replaced:
            return self.ending
        return f"{self.ending}. {view.event.name} had no room, and was replaced by {view.played}"


def _ending(row: dict[str, Any]) -> str:
    words = [row["outcome"]]
    if row["collision_type"]:
        words.append(row["collision_type"])
    if row["at_fault"]:
        words.append("at fault")
    return ", ".join(words).replace("_", " ")
