"""What a run consists of, settled before any agent drives."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.evaluation.episode import HUMAN
from benchmarks.provenance import describe_data
from controllers import make_policy
from controllers.learned import normalisation_file, read_card
from controllers.registry import SHIELD_SUFFIX, Policy, model_file, takes_scmpc_options
from controllers.user_code import source_file
from highd_env.arrays import Array
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError, require_choice, require_count
from highd_env.sim.simulator import Simulator
from predictors import FilterParameters
from predictors.predictor import BACKENDS

FORMAT = 1
BASELINE = "scmpc"
HAZARD_LADDERS = (
    *(f"lead_brake:{braking}" for braking in (2, 3, 4, 6, 8)),
    *(f"cut_in:{time:g}" for time in (3, 2, 1, 0.5)),
    *(f"stopped_vehicle:{distance}" for distance in (200, 150, 100, 50)),
)
_EPISODES_PER_TASK = 16

Agent = str | Callable[[Array], Array]
Agents = Agent | Sequence[Agent] | Mapping[str, Agent]
PathArgument = str | os.PathLike[str]


class Condition(NamedTuple):
    """One kind of traffic or hazard, the episodes driven in it, and how many scenes can host it."""

    config: EnvConfig
    episode_ids: list[str]
    hosts: int

    @property
    def name(self) -> str:
        return self.config.hazard or self.config.traffic


class Task(NamedTuple):
    """A few episodes of one agent: the unit of work, and of saving it."""

    config: EnvConfig
    agent: str
    episode_ids: list[str]


@dataclass(frozen=True)
class Cast:
    """All that a worker needs besides its tasks."""

    dataset: Dataset
    agents: dict[str, Agent]
    seed: int
    scmpc_options: dict[str, Any]
    filter_file: str | None

    def policy(self, name: str, config: EnvConfig) -> Policy | None:
        agent = self.agents[name]
        if agent == HUMAN:
            return None
        options = self.scmpc_options if takes_scmpc_options(agent) else {}
        if isinstance(agent, str) and agent.removesuffix(SHIELD_SUFFIX) == "random":
            options = {"seed": self.seed}
        return make_policy(agent, config, **options)


@dataclass(frozen=True)
class Plan:
    cast: Cast
    conditions: list[Condition]
    episodes: int | str
    notes: list[str]

    def agents_in(self, condition: Condition) -> list[str]:
        """The recorded driver never saw a staged event, so it is not scored on one."""
        staged = condition.config.hazard is not None
        return [name for name, agent in self.cast.agents.items() if not (staged and agent == HUMAN)]

    def tasks(self) -> Iterator[Task]:
        for condition in self.conditions:
            for agent in self.agents_in(condition):
                for start in range(0, len(condition.episode_ids), _EPISODES_PER_TASK):
                    chunk = condition.episode_ids[start : start + _EPISODES_PER_TASK]
                    yield Task(condition.config, agent, chunk)

    def configuration(self) -> dict[str, Any]:
        first = asdict(self.conditions[0].config)
        options = self.cast.scmpc_options
        return {
            "agents": list(self.cast.agents),
            "conditions": [condition.name for condition in self.conditions],
            "episodes": self.episodes,
            "seed": self.cast.seed,
            **first,
            "scmpc": {name: getattr(value, "__dict__", value) for name, value in options.items()},
        }

    def identity(self) -> dict[str, Any]:
        """Equal for two runs exactly if one may go on from the other's results."""
        return {
            "command": "evaluate",
            "format": FORMAT,
            **self.configuration(),
            "data": describe_data(self.cast.dataset)["fingerprint"],
            "definitions": {name: _definition(agent) for name, agent in self.cast.agents.items()},
        }


def make_cast(
    agents: Agents, dataset: Dataset, seed: int, backend: str, filter_file: PathArgument | None
) -> Cast:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    require_choice("backend", backend, BACKENDS)
    options: dict[str, Any] = {"backend": backend}
    if filter_file:
        options["filter"] = FilterParameters.load(filter_file)
    return Cast(
        dataset, _name_agents(agents), int(seed), options, str(filter_file) if filter_file else None
    )


def _name_agents(agents: Agents) -> dict[str, Agent]:
    if isinstance(agents, Mapping):
        named = dict(agents)
    else:
        listed = [agents] if isinstance(agents, str) or callable(agents) else list(agents)
        names = [
            x if isinstance(x, str) else getattr(x, "__name__", type(x).__name__) for x in listed
        ]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"agents: {twice[0]!r} is given twice")
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise InputError("agents: give at least one")
    return named


def make_plan(cast: Cast, config: EnvConfig, episodes: int | str, *, suite: bool) -> Plan:
    """Check everything that can be checked, and draw the episodes."""
    if episodes != "all":
        require_count("episodes (a number, or 'all')", episodes)
        episodes = int(episodes)
    configs = [config]
    if suite:
        if config.hazard is not None or config.traffic != "replay":
            raise InputError(
                "suite runs every traffic mode and hazard; leave out traffic and hazard"
            )
        configs = [config, replace(config, traffic="reactive")]
        configs += [replace(config, hazard=hazard) for hazard in HAZARD_LADDERS]
    for name in cast.agents:
        cast.policy(name, config)

    conditions = []
    for each in configs:
        simulator = Simulator(cast.dataset, each, batch=1)
        if each is configs[0]:
            simulator.require_episodes()
        # A prefix of one permutation, so that a larger run contains a smaller one.
        drawn = np.random.default_rng(cast.seed).permutation(len(simulator.episodes))
        chosen = np.sort(drawn if episodes == "all" else drawn[: int(episodes)])
        conditions.append(Condition(each, list(simulator.episode_ids[chosen]), len(drawn)))

    notes = _leaks(cast)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    if HUMAN in cast.agents.values() and configs[-1].hazard is not None:
        notes.append("human is not scored on hazards, which the recorded drivers never saw")
    plan = Plan(cast, conditions, episodes, notes)
    if next(plan.tasks(), None) is None:
        raise InputError(notes[-1])
    return plan


def _leaks(cast: Cast) -> list[str]:
    notes = []
    for name, agent in cast.agents.items():
        path = model_file(agent) if isinstance(agent, str) else None
        card = read_card(path) if path else {}
        for key, verb in ("trained_on", "trained"), ("validated_on", "selected"):
            if seen := [r.id for r in cast.dataset.recordings if r.digest in card.get(key, ())]:
                notes.append(
                    f"{name} was {verb} on recordings {seen}, so its score is too kind; "
                    "use --split test"
                )
    return notes


def _definition(agent: Agent) -> list[str]:
    """What an agent is, with a digest of each file that is known to define it."""
    files: list[Path | None] = []
    if not isinstance(agent, str):
        agent = getattr(agent, "__qualname__", type(agent).__qualname__)
    elif path := model_file(agent):
        files = [path, normalisation_file(path)]
    elif ":" in agent:
        files = [source_file(agent)]
    return [agent, *(hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files if file)]
