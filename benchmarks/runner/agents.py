"""The agents of a run, and the data that they drive in."""

import copy
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.runner.episodes import EpisodeRunner
from benchmarks.runner.fingerprints import files_of, memory_of, named_files
from benchmarks.runner.guards import AgentChanged, InProcessGuard, SubprocessGuard, pack
from benchmarks.runner.mismatches import mismatches_of
from benchmarks.runner.options import Agent, RunOptions
from benchmarks.runner.teams import Team, TeamRunner, unshared
from benchmarks.support.provenance import PROJECT_DIGEST, file_digest, versions
from benchmarks.support.text import printable
from controllers.adapters.policy import Policy
from controllers.adapters.user_code import UserPolicy
from controllers.learned.models import read_card
from controllers.learned.sb3 import normalisation_of
from controllers.registry import AgentSpec
from highd_env.config import EnvConfig
from highd_env.data.dataset import Dataset
from highd_env.errors import InputError, require_choice
from highd_env.scenarios.dataset import ScenarioSet
from highd_env.support.digest import short_hash
from predictors.custom import name_of
from predictors.parameters import FilterParameters
from predictors.predictor import BACKENDS

BASELINE = "scmpc"

Agents = Agent | Sequence[Agent] | Mapping[str, Agent]


class AgentSet:
    """All that a worker needs besides its tasks.

    Attributes:
        specs: Each agent's description, by its name.
        egos: How many a scene has.
        others: The one agent that drives all egos but the first, if there is such.
    """

    def __init__(self, agents: Agents, options: RunOptions) -> None:
        require_choice("backend", options.backend, BACKENDS)
        self.specs = {name: AgentSpec.parse(agent) for name, agent in _named(agents).items()}
        self.config = options.config()
        self.dataset = options.dataset()
        if self.has_human and isinstance(self.dataset, ScenarioSet):
            raise InputError("agent 'human' never drove these scenarios, which are no recordings")
        self.seed = int(options.seed)
        self.scmpc_options: dict[str, Any] = {"backend": options.backend}
        if options.filter_file:
            self.scmpc_options["filter"] = FilterParameters.load(options.filter_file)
        self._timeout = float(options.timeout)
        self.egos = int(options.egos)
        # With several egos: the users' callables in this process that drive one already.
        self._in_use: list[Any] | None = [] if self.egos > 1 else None
        self.others: AgentSet | None = None
        if options.others is not None:
            alone = replace(options, data=self.dataset, egos=1, others=None)
            self.others = AgentSet([options.others], alone)
            self.others._in_use = self._in_use
        self._policies: dict[str, list[Policy]] = {}  # a copy for each ego
        self._recipes: dict[str, bytes] = {}  # of the agents that have a process of their own
        self._file_digests: dict[str, dict[str, str]] = defaultdict(dict)
        self._memory_digests: dict[str, str] = {}
        self._mismatches: dict[str, list[str]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out users' code. A worker gets it only as recipes, and never imports any itself."""
        specs = {name: replace(spec, function=None) for name, spec in self.specs.items()}
        return vars(self) | {"_policies": {}, "_in_use": None, "specs": specs}

    @property
    def has_human(self) -> bool:
        return any(spec.is_human for spec in self.specs.values())

    @property
    def are_all_shipped(self) -> bool:
        return all(map(self.is_shipped, self.specs))

    def is_shipped(self, name: str) -> bool:
        """Return whether an agent's rows change only with this project."""
        return self.specs[name].is_shipped and (self.others is None or self.others.are_all_shipped)

    def company(self) -> dict[str, Any]:
        """Return what files store of several egos: how many, and who drives the others."""
        if self.egos == 1:
            return {}
        return {"egos": self.egos, "others": next(iter(self.others.specs)) if self.others else None}

    def runner(
        self, config: EnvConfig, batch: int = 1, dataset: Dataset | None = None
    ) -> EpisodeRunner:
        """Return what drives these agents' policies, by default in their own data."""
        if self.egos == 1:
            return EpisodeRunner(dataset or self.dataset, config, self.seed, batch)
        return TeamRunner(dataset or self.dataset, config, self.seed, self.egos)

    def with_baseline(self) -> tuple["AgentSet", str]:
        """Return a set that also has ``scmpc``, and its name there."""
        baseline = AgentSpec(BASELINE)
        is_name_taken = BASELINE in self.specs and self.specs[BASELINE] != baseline
        name = "baseline" if is_name_taken else BASELINE
        extended = copy.copy(self)
        extended._policies = self._policies  # which a copy lacks, as a pickle does
        extended.specs = self.specs | {name: baseline}
        return extended, name

    def policy(self, name: str) -> Policy | None:
        """Return an agent's policy, None for the recorded driver, or for several egos a ``Team``.

        It serves all of a run's conditions, which differ in nothing that a policy may know.
        """
        if self.egos == 1:
            return self._copies(name, 1)[0]
        if self.others is None:
            return Team(self._copies(name, self.egos), counted=self.egos)
        (other,) = self.others.specs
        return Team(self._copies(name, 1) + self.others._copies(other, self.egos - 1), counted=1)

    def _copies(self, name: str, count: int) -> list[Policy | None]:
        """Return so many of an agent's policies, which share no state."""
        spec = self.specs[name]
        if spec.is_human:
            return [None] * count
        copies = self._policies.setdefault(name, [])
        while len(copies) < count:
            copies.append(spec.equip(self._load(name, spec), self.config))
        return [*copies[:count]]

    def takes_batches(self, name: str) -> bool:
        """Return whether an agent can drive many episodes at once, as the recorded drivers can."""
        policy = self.policy(name)
        return policy is None or policy.batched

    def isolate(self) -> None:
        """Give each of the user's agents a process of its own, which imports it afresh."""
        if self.others is not None:
            self.others.isolate()
        for name, spec in self.specs.items():
            if spec.runs_users_code and name not in self._recipes:
                self._recipes[name] = self._recipe(spec)
                del self._policies[name]
                del self._file_digests[name]
                self.policy(name)

    def _load(self, name: str, spec: AgentSpec) -> Policy:
        is_guarded = spec.runs_users_code and self._timeout < math.inf
        if is_guarded and not _stays_with_caller(spec):
            self._recipes.setdefault(name, self._recipe(spec))
        if name in self._recipes:
            files = self._file_digests[name]
            guard = SubprocessGuard(name, self._recipes[name], self._timeout, files)
            self._mismatches[name] = guard.mismatches
            return guard
        policy = spec.load(self.config, self._options(spec))
        self._mismatches[name] = mismatches_of(policy, self.config)
        if not spec.is_shipped:
            files = files_of(spec)
            files_at_start = self._file_digests.setdefault(name, files)
            if files != files_at_start:
                raise AgentChanged(f"agent {name!r} is not the one that the run was started with")
            self._memory_digests[name] = memory_of(getattr(policy, "function", None))
        if isinstance(policy, UserPolicy) and self._in_use is not None:
            policy = unshared(name, policy, self._in_use)
        return InProcessGuard(policy, self._timeout) if is_guarded else policy

    def _options(self, spec: AgentSpec) -> dict[str, Any]:
        offered = self.scmpc_options | {"seed": self.seed}
        return {key: value for key, value in offered.items() if key in spec.options}

    def _recipe(self, spec: AgentSpec) -> bytes:
        return pack((spec, self.config, self._options(spec)))

    def definition(self, name: str) -> list[str]:
        """Return what an agent is, with a digest of its own module or model."""
        spec = self.specs[name]
        definition = [str(spec)]
        definition += [file_digest(file) for file in named_files(spec)]
        if module_digest := self._file_digests.get(name, {}).get(f"the module {spec.module}"):
            definition.append(module_digest)
        if self.others is not None:
            definition += self.others.definition(*self.others.specs)
        return definition

    def fingerprint(self, name: str) -> str:
        """Return a digest of all that is known to decide an agent's rows."""
        known: list[Any] = [PROJECT_DIGEST, versions(), self.definition(name)]
        if not self.specs[name].is_shipped:
            known.append(self._timeout)
            known.append(self._file_digests[name])
            known.append(self._memory_digests.get(name))
            known.append(self.takes_batches(name))
        if self.others is not None:
            known.append(self.others.fingerprint(*self.others.specs))
        return short_hash(repr(known))

    def notes(self) -> list[str]:
        """Return what a reader should know about the agents, and warn of what may mislead."""
        models = {name: spec.model_file for name, spec in self.specs.items() if spec.model_file}
        notes = []
        for name, file in models.items():
            notes += self._warn_of_seen_data(name, file)
        for file in dict.fromkeys(models.values()):
            if note := normalisation_of(file).note:
                notes.append(note)
        notes += self.warn_of_mismatches()
        return notes if self.others is None else notes + self.others.notes()

    def _warn_of_seen_data(self, name: str, model: Path) -> list[str]:
        card = read_card(model)
        notes = []
        for key, verb in {"trained_on": "trained", "validated_on": "selected"}.items():
            digests = card.get(key, ())
            seen = [each.id for each in self.dataset.recordings if each.digest in digests]
            if seen:
                notes.append(
                    f"{name} was {verb} on recordings {seen}, "
                    "so its score is too kind; use --split test"
                )
                warnings.warn(notes[-1], stacklevel=1)
        return notes

    def warn_of_mismatches(self) -> list[str]:
        """Warn of each setting that an agent was not made for, and return the warnings."""
        notes = []
        for name, spec in self.specs.items():
            self.policy(name)  # loading finds them
            for phrase in self._mismatches.get(name, []):
                notes.append(f"{name} {phrase}")
                if not spec.model_file:  # loading a model has warned already
                    warnings.warn(notes[-1], stacklevel=1)
        return notes


def _stays_with_caller(spec: AgentSpec) -> bool:
    """Return whether the caller may have set the agent up: a callable, or an imported module."""
    return spec.module is None or spec.module in sys.modules


def _named(agents: Agents) -> dict[str, Agent]:
    """Return the agents by their names, which are printable text, as they are in every file."""
    if isinstance(agents, Mapping):
        pairs = [(str(name), agent) for name, agent in agents.items()]
    elif isinstance(agents, str) or callable(agents):
        pairs = [(_own_name(agents), agents)]
    else:
        pairs = [(_own_name(agent), agent) for agent in agents]
    named: dict[str, Agent] = {}
    for given_name, agent in pairs:
        name = printable(given_name)
        if name in named:
            raise InputError(f"agents: {name!r} is given twice")
        named[name] = agent
    if not named or "" in named:
        raise InputError("agents: give at least one, and each a name")
    return named


def _own_name(agent: Agent) -> str:
    if callable(agent):
        return name_of(agent)
    return AgentSpec.parse(agent).label or str(agent)
