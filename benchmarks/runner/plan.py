"""What a run consists of, settled before any agent drives."""

import hashlib
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from benchmarks.runner.episodes import COLUMNS, HUMAN, Rows, Scene, Stage
from benchmarks.runner.guards import TIMEOUT, Alarmed, Apart, is_batched
from benchmarks.support.provenance import describe_data
from controllers.adapters.translation import Dialect
from controllers.adapters.user_code import source_file
from controllers.learned.models import read_card
from controllers.learned.sb3 import normalisation_of
from controllers.registry import (
    SHIELD_SUFFIX,
    Policy,
    for_jerks,
    load_agent,
    model_file,
    takes_scmpc_options,
)
from controllers.shield import Shielded
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError, require_choice, require_count, require_number
from highd_env.sim.hazards.catalogue import KINDS
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array
from predictors import FilterParameters
from predictors.predictor import BACKENDS

FORMAT = 2
BASELINE = "scmpc"
HAZARD_LADDERS = tuple(f"{name}:{step:g}" for name, kind in KINDS.items() for step in kind.ladder)
_SCENES_PER_TASK, BATCH = 16, 128  # the second for agents that take batches

Agent = str | Callable[[Array], Array]
Agents = Agent | Sequence[Agent] | Mapping[str, Agent]
PathArgument = str | os.PathLike[str]


class Condition(NamedTuple):
    """One kind of traffic or hazard, the scenes driven in it, and how many episodes can host it."""

    name: str
    config: EnvConfig
    scenes: list[Scene]
    hosts: int

    @property
    def staged(self) -> bool:
        hazards = {scene.hazard or self.config.hazard for scene in self.scenes[:1]}
        return bool((hazards or {self.config.hazard}) - {None, "calm"})


class Task(NamedTuple):
    """A few scenes of one agent: the unit of work, and of saving it."""

    condition: str
    config: EnvConfig
    agent: str
    scenes: list[Scene]

    def run(self, stage: Stage, policy: Policy | None) -> Rows:
        labels = {"agent": self.agent, "condition": self.condition}
        return [labels | row for row in stage.drive_all(self.scenes, policy)]


@dataclass(frozen=True)
class Cast:
    """All that a worker needs besides its tasks.

    Attributes:
        timeout: Seconds for one call of a user's agent. If infinite, no agent is guarded.
        all_apart: Whether even the agents that the caller holds get a process of their own.
    """

    dataset: Dataset
    agents: dict[str, Agent]
    seed: int
    scmpc_options: dict[str, Any]
    filter_file: str | None
    timeout: float = TIMEOUT
    all_apart: bool = False
    processes: dict[str, Apart] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"processes": {}}

    def policy(self, name: str, config: EnvConfig) -> Policy | None:
        agent = self.agents[name]
        if agent == HUMAN:
            return None
        if self.timeout < math.inf and _runs_users_code(agent):
            bare = agent.removesuffix(SHIELD_SUFFIX) if isinstance(agent, str) else agent
            guarded = for_jerks(*self._guarded(name, bare, config), config)
            return (
                Shielded(guarded, config) if isinstance(agent, str) and agent != bare else guarded
            )
        options = self.scmpc_options if takes_scmpc_options(agent) else {}
        if isinstance(agent, str) and agent.removesuffix(SHIELD_SUFFIX) == "random":
            options = {"seed": self.seed}
        return for_jerks(*load_agent(agent, config, **options), config)

    def configuration(self, config: EnvConfig, **size: Any) -> dict[str, Any]:
        options = self.scmpc_options
        return {
            "agents": list(self.agents),
            **size,
            "seed": self.seed,
            **config.plain(),
            "scmpc": {name: x.identity() if name == "filter" else x for name, x in options.items()},
        }

    def identity(self) -> dict[str, Any]:
        return {
            "data": describe_data(self.dataset)["fingerprint"],
            "definitions": {name: _definition(self, name) for name in self.agents},
        }

    def _guarded(self, name: str, agent: Agent, config: EnvConfig) -> tuple[Policy, Dialect]:
        if name not in self.processes:
            if _stays_with_caller(agent) and not self.all_apart:
                policy, dialect = load_agent(agent, config)
                return Alarmed(policy, self.timeout), dialect
            self.processes[name] = Apart(name, pack((agent, config)), self.timeout)
        return self.processes[name], self.processes[name].dialect


def _runs_users_code(agent: Agent) -> bool:
    if not isinstance(agent, str):
        return True
    return path.suffix == ".zip" if (path := model_file(agent)) else ":" in agent


def _stays_with_caller(agent: Agent) -> bool:
    """The caller may have set up a module that it has imported, as it may a callable."""
    if not isinstance(agent, str) or model_file(agent):
        return True
    return agent.partition(":")[0] in sys.modules


def pack(value: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # pickling runs the user's code
        raise InputError(f"agents: cannot be sent to workers ({error}); use one worker") from None


@dataclass(frozen=True)
class Plan:
    """A run of ``command``.

    Attributes:
        size: The options that say how many scenes there are.
        batched: The agents that take batches of observations.
        summarise: Makes ``summary.json`` from the plan, its table and the decision times.
        columns: Those of ``episodes.csv``.
    """

    command: str
    cast: Cast
    conditions: list[Condition]
    size: dict[str, Any]
    notes: list[str]
    batched: set[str]
    summarise: Callable[..., dict[str, Any]]
    columns: tuple[str, ...] = COLUMNS

    def agents_in(self, condition: Condition) -> list[str]:
        """The recorded driver never saw a staged event, so it is not scored on one."""
        agents = self.cast.agents.items()
        return [name for name, agent in agents if not (condition.staged and agent == HUMAN)]

    def tasks(self) -> Iterator[Task]:
        for condition in self.conditions:
            for agent in self.agents_in(condition):
                size = BATCH if agent in self.batched else _SCENES_PER_TASK
                for start in range(0, len(condition.scenes), size):
                    scenes = condition.scenes[start : start + size]
                    yield Task(condition.name, condition.config, agent, scenes)

    def configuration(self) -> dict[str, Any]:
        names = [condition.name for condition in self.conditions]
        return self.cast.configuration(self.conditions[0].config, conditions=names, **self.size)

    def identity(self) -> dict[str, Any]:
        """Equal for two runs exactly if one may go on from the other's results."""
        own = {"command": self.command, "format": FORMAT}
        return own | self.configuration() | self.cast.identity()


def make_cast(
    agents: Agents,
    dataset: Dataset,
    seed: int,
    backend: str,
    filter_file: PathArgument | None,
    timeout: float = TIMEOUT,
) -> Cast:
    if timeout != math.inf:
        require_number("timeout", timeout, positive=True)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    require_choice("backend", backend, BACKENDS)
    options: dict[str, Any] = {"backend": backend}
    if filter_file:
        options["filter"] = FilterParameters.load(filter_file)
    filter_name = str(filter_file) if filter_file else None
    return Cast(dataset, _name_agents(agents), int(seed), options, filter_name, float(timeout))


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


def check_agents(cast: Cast, config: EnvConfig) -> tuple[list[str], set[str]]:
    """Make each agent once. Returns what to note about them, and those that take batches."""
    policies = {name: cast.policy(name, config) for name in cast.agents}
    notes = _leaks(cast)
    for note in notes:
        warnings.warn(note, stacklevel=4)
    files = [model_file(agent) for agent in cast.agents.values() if isinstance(agent, str)]
    notes += filter(None, (normalisation_of(file).note for file in dict.fromkeys(files) if file))
    return notes, {name for name, own in policies.items() if own is None or is_batched(own)}


def draw_condition(cast: Cast, config: EnvConfig, episodes: int | str) -> Condition:
    """A prefix of one permutation of the hosts, so that a larger run contains a smaller one."""
    if episodes != "all":
        require_count("episodes (a number, or 'all')", episodes)
    simulator = Simulator(cast.dataset, config, batch=1)
    drawn = np.random.default_rng(cast.seed).permutation(simulator.hosts)
    chosen = np.sort(drawn if episodes == "all" else drawn[: int(episodes)])
    scenes = list(map(Scene, simulator.episode_ids[chosen]))
    return Condition(config.hazard or config.traffic, config, scenes, len(drawn))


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


def _definition(cast: Cast, name: str) -> list[str]:
    """What an agent is, with a digest of each file that is known to define it."""
    agent, files = cast.agents[name], list[Path | None]()
    if not isinstance(agent, str):
        agent = getattr(agent, "__qualname__", type(agent).__qualname__)
    elif path := model_file(agent):
        files = [path, normalisation_of(path).file]
    elif ":" in agent:
        files = [cast.processes[name].source if name in cast.processes else source_file(agent)]
    return [agent, *(hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files if file)]
