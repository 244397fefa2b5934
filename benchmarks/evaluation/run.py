"""The function behind ``highd evaluate``."""

from collections.abc import Iterable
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

EpisodesArgument = int | str | Iterable[str]

DEFAULT_AGENTS = ("scmpc", "idm", "human")
_LADDERS = tuple(f"{name}:{step:g}" for name, kind in KINDS.items() for step in kind.ladder)
_HUMAN_IN_HAZARDS = "human is not scored on hazards, which the recorded drivers never saw"
_HUMAN_AS_OTHERS = "the other egos follow their recordings, so they do not react to the first"
_OLD_RULES = "version 0.1.0 drove some or all of these episodes; its faults and hazards differ"


@takes_options("source", "staging", "company", "episode", "measures", "running", "trajectories")
def evaluate(
    agents: Agents = DEFAULT_AGENTS,
    *,
    episodes: EpisodesArgument = 200,
    suite: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Drive the same episodes with every agent, and return what ``summary.json`` holds.

    Args:
        agents: Names as for ``make_policy``, ``"human"``, or callables; or a mapping from a name
            of your choice to any of these.
        episodes: How many to draw for each condition, or ``"all"``, or a list of their ids.
        suite: Run replay, reactive traffic, and a ladder of severities for each hazard.
        **options: The arguments of ``HighD-v0``, where ``action`` is the kind that callables
            return, and the flags that ``highd evaluate --help`` explains. ``filter_file`` is
            ``--filter``, and ``metrics={"fuel": function}`` is ``--metric``. Without an ``out``
            folder, nothing is kept.
    """
    return Evaluation(agents, RunOptions(**options), episodes, suite).complete(options.get("out"))


class Evaluation(ConditionRun):
    """It has one condition. A suite has one for each traffic, and for each step of a ladder."""

    command = "evaluate"
    summarise = summarise
    write_page = write_report

    def __init__(
        self, agents: Agents, options: RunOptions, episodes: EpisodesArgument, suite: bool = False
    ) -> None:
        if suite and (options.hazard is not None or options.traffic != "replay"):
            raise InputError(
                "suite runs every traffic mode and hazard; leave out traffic and hazard"
            )
        if suite and options.egos > 1:
            raise InputError("suite stages hazards, which are aimed at one ego; leave out egos")
        super().__init__(agents, options)
        episodes = self._checked(episodes)
        configs = [self.config]
        if suite:
            configs.append(replace(self.config, traffic="reactive"))
            configs += [replace(self.config, hazard=hazard) for hazard in _LADDERS]
        self.conditions = [self._draw(config, episodes) for config in configs]
        self.size = {"conditions": [each.name for each in self.conditions], "episodes": episodes}
        if not any(self.agents_in(condition) for condition in self.conditions):
            raise InputError(_HUMAN_IN_HAZARDS)
        if self.agents.has_human and self.conditions[-1].staged:
            self.notes.append(_HUMAN_IN_HAZARDS)
        if self.agents.others is not None and self.agents.others.has_human:
            self.notes.append(_HUMAN_AS_OTHERS)

    def _checked(self, episodes: EpisodesArgument) -> int | str | list[str]:
        """Return a count, or else the ids in the data's own spelling and order."""
        if isinstance(episodes, str) and ":" in episodes:
            episodes = [episodes]
        if isinstance(episodes, str) or not isinstance(episodes, Iterable):
            return checked_count("episodes", episodes)
        simulator = self.agents.runner(self.config).simulator
        orders = {simulator.order_for({"episode_id": str(each)}) for each in episodes}
        if not orders:
            raise InputError("episodes: give at least one id")
        return list(simulator.episode_ids[sorted(orders)])

    def _draw(self, config: EnvConfig, episodes: int | str | list[str]) -> Condition:
        """Return the condition, with scenes from the episodes that can host its hazard."""
        simulator = self.agents.runner(config).simulator
        if config == self.config:
            simulator.require_episodes()
        if isinstance(episodes, list):
            hosts = set(simulator.episode_ids[simulator.hosts])
            chosen = [episode_id for episode_id in episodes if episode_id in hosts]
        else:
            chosen = list(simulator.episode_ids[draw(simulator.hosts, episodes, self.agents.seed)])
        scenes = list(map(Scene, chosen))
        return Condition(config.hazard or config.traffic, config, scenes, len(simulator.hosts))

    def complete(self, out: PathArgument | None) -> dict[str, Any]:
        if out is not None:
            self._allow_for_older_releases(Path(out).expanduser())
        return super().complete(out)

    def _allow_for_older_releases(self, folder: Path) -> None:
        stored = read_json(folder / IDENTITY_FILE)
        was_suite = len(stored.get("conditions", ())) > 1
        if was_suite and len(self.conditions) > 1:
            self.rules += ("conditions",)  # the suite grows with each kind of event
        is_unfinished_format_1 = stored.get("format") == 1 and not self.is_finished(folder)
        if is_unfinished_format_1 and self.agents.are_all_shipped:
            # It goes on under its own identity, and with its own tasks, which had no batches.
            self.identity |= {"format": 1}
            self.batched = set()
            self.notes.append(_OLD_RULES)
