"""The function behind ``highd evaluate``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.evaluation.page import write_report
from benchmarks.evaluation.summary import summarise
from benchmarks.runner.agents import Agents
from benchmarks.runner.conditions import Condition, ConditionRun
from benchmarks.runner.drawing import checked_count, draw
from benchmarks.runner.episodes import Scene
from benchmarks.runner.options import PathArgument, RunOptions, takes_options
from benchmarks.support.folders import IDENTITY_FILE, read_json
from highd_env.config import EnvConfig
from highd_env.errors import InputError
from highd_env.sim.hazards.catalogue import KINDS
from highd_env.sim.simulator import Simulator

DEFAULT_AGENTS = ("scmpc", "idm", "human")
_LADDERS = tuple(f"{name}:{step:g}" for name, kind in KINDS.items() for step in kind.ladder)
_OLD_RULES = "version 0.1.0 drove some or all of these episodes; its faults and hazards differ"


@takes_options("source", "staging", "episode", "running", "trajectories")
def evaluate(
    agents: Agents = DEFAULT_AGENTS,
    *,
    episodes: int | str = 200,
    suite: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Drive the same episodes with every agent, and return what ``summary.json`` holds.

    Args:
        agents: Names as for ``make_policy``, ``"human"``, or callables; or a mapping from a name
            of your choice to any of these.
        episodes: How many to draw for each condition, or ``"all"``.
        suite: Run replay, reactive traffic, and a ladder of severities for each hazard.
        **options: The arguments of ``HighD-v0``, where ``action`` is the kind that callables
            return, and the flags that ``highd evaluate --help`` explains. ``filter_file`` is
            ``--filter``. Without an ``out`` folder, nothing is kept.
    """
    return Evaluation(agents, RunOptions(**options), episodes, suite).complete(options.get("out"))


class Evaluation(ConditionRun):
    command = "evaluate"
    summarise, write_page = summarise, write_report

    def __init__(
        self, agents: Agents, options: RunOptions, episodes: int | str, suite: bool = False
    ) -> None:
        episodes = checked_count("episodes", episodes)
        if suite and (options.hazard is not None or options.traffic != "replay"):
            raise InputError(
                "suite runs every traffic mode and hazard; leave out traffic and hazard"
            )
        super().__init__(agents, options)
        configs = [self.config]
        if suite:
            configs += [replace(self.config, traffic="reactive")]
            configs += [replace(self.config, hazard=hazard) for hazard in _LADDERS]
        self.conditions = [self._draw(config, episodes) for config in configs]
        self.size = {"conditions": [each.name for each in self.conditions], "episodes": episodes}
        if self.agents.has_human and self.conditions[-1].staged:
            self.notes.append(
                "human is not scored on hazards, which the recorded drivers never saw"
            )
        if next(self.tasks(), None) is None:
            raise InputError(self.notes[-1])

    def _draw(self, config: EnvConfig, episodes: int | str) -> Condition:
        """Return the condition, with scenes from the episodes that can host its hazard."""
        simulator = Simulator(self.dataset, config.settings())
        if config == self.config:
            simulator.require_episodes()
        chosen = draw(simulator.hosts, episodes, self.agents.seed)
        scenes = list(map(Scene, simulator.episode_ids[chosen]))
        return Condition(config.hazard or config.traffic, config, scenes, len(simulator.hosts))

    def complete(self, out: PathArgument | None) -> dict[str, Any]:
        """An unfinished run of format 1 with our own agents goes on under its own identity."""
        folder = Path(out or "").expanduser()
        stored = {} if out is None else read_json(folder / IDENTITY_FILE)
        if min(len(stored.get("conditions", ())), len(self.conditions)) > 1:
            self.rules += ("conditions",)  # the suite grows with each kind of event
        is_ours = all(spec.is_shipped for spec in self.agents.specs.values())
        if stored.get("format") == 1 and is_ours and not (folder / self.result).exists():
            self.identity |= {"format": 1}
            self.batched, self.notes = set(), [*self.notes, _OLD_RULES]
        return super().complete(out)
