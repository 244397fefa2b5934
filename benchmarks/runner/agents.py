"""The agents of a run, and the data that they drive in."""

import copy
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from benchmarks.runner.fingerprints import files_of, memory_of, model_files
from benchmarks.runner.guards import AgentChanged, InProcessGuard, SubprocessGuard, pack
from benchmarks.runner.mismatches import mismatches_of
from benchmarks.runner.options import RunOptions
from benchmarks.support.provenance import PROJECT_DIGEST, file_digest, versions
from benchmarks.support.text import printable
from controllers.adapters.policy import Policy
from controllers.learned.models import read_card
from controllers.learned.sb3 import normalisation_of
from controllers.registry import AgentSpec
from highd_env.errors import InputError, require_choice
from highd_env.support.arrays import Array
from highd_env.support.digest import short_hash
from predictors.custom import name_of
from predictors.parameters import FilterParameters
from predictors.predictor import BACKENDS

BASELINE = "scmpc"

Agent = str | Callable[[Array], Array]
Agents = Agent | Sequence[Agent] | Mapping[str, Agent]


class AgentSet:
    """All that a worker needs besides its tasks. ``specs`` describes each agent, by its name."""

    def __init__(self, agents: Agents, options: RunOptions) -> None:
        require_choice("backend", options.backend, BACKENDS)
        self.specs = {name: AgentSpec.parse(agent) for name, agent in _named(agents).items()}
        self.config, self.dataset = options.config(), options.dataset()
        self.seed, self._timeout = int(options.seed), float(options.timeout)
        self.scmpc_options: dict[str, Any] = {"backend": options.backend}
        if options.filter_file:
            self.scmpc_options["filter"] = FilterParameters.load(options.filter_file)
        self._policies: dict[str, Policy] = {}
        self._recipes: dict[str, bytes] = {}  # of the agents that have a process of their own
        self._files: dict[str, dict[str, str]] = defaultdict(dict)
        self._memories: dict[str, str] = {}
        self._mismatches: dict[str, list[str]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets users' code only as recipes, so that it never imports any itself."""
        specs = {name: replace(spec, function=None) for name, spec in self.specs.items()}
        return vars(self) | {"_policies": {}, "specs": specs}

    @property
    def has_human(self) -> bool:
        return any(spec.is_human for spec in self.specs.values())

    def with_baseline(self) -> tuple["AgentSet", str]:
        """A set that also has ``scmpc``, and its name there."""
        baseline, extended = AgentSpec(BASELINE), copy.copy(self)
        name = BASELINE if self.specs.get(BASELINE, baseline) == baseline else "baseline"
        vars(extended).update(vars(self), specs=self.specs | {name: baseline})
        return extended, name

    def policy(self, name: str) -> Policy | None:
        """None for the recorded driver. Conditions differ in nothing that a policy may know."""
        spec = self.specs[name]
        if name not in self._policies and not spec.is_human:
            self._policies[name] = spec.shield(self._load(name, spec), self.config)
        return self._policies.get(name)

    def isolate(self) -> None:
        """Give each of the user's agents a process of its own, which imports it afresh."""
        for name, spec in self.specs.items():
            if spec.runs_users_code and name not in self._recipes:
                self._recipes[name] = self._recipe(spec)
                del self._policies[name], self._files[name]
                self.policy(name)

    def _load(self, name: str, spec: AgentSpec) -> Policy:
        guarded = spec.runs_users_code and self._timeout < math.inf
        if guarded and not _stays_with_caller(spec):
            self._recipes.setdefault(name, self._recipe(spec))
        if name in self._recipes:
            guard = SubprocessGuard(name, self._recipes[name], self._timeout, self._files[name])
            self._mismatches[name] = guard.mismatches
            return guard
        policy = spec.load(self.config, **self._options(spec))
        self._mismatches[name] = mismatches_of(policy, self.config)
        if not spec.is_shipped:
            files = files_of(spec)
            if self._files.setdefault(name, files) != files:
                raise AgentChanged(f"agent {name!r} is not the one that the run was started with")
            self._memories[name] = memory_of(getattr(policy, "function", None))
        return InProcessGuard(policy, self._timeout) if guarded else policy

    def _options(self, spec: AgentSpec) -> dict[str, Any]:
        offered = self.scmpc_options | {"seed": self.seed}
        return {key: value for key, value in offered.items() if key in spec.options}

    def _recipe(self, spec: AgentSpec) -> bytes:
        return pack((spec, self.config, self._options(spec)))

    def definition(self, name: str) -> list[str]:
        """What an agent is, with a digest of its own module or model."""
        spec = self.specs[name]
        module = self._files.get(name, {}).get(f"the module {spec.module}")
        return [str(spec), *map(file_digest, model_files(spec)), *filter(None, [module])]

    def fingerprint(self, name: str) -> str:
        """Of all that is known to decide its rows."""
        known: list[Any] = [PROJECT_DIGEST, versions(), self.definition(name)]
        if not self.specs[name].is_shipped:
            known += [self._timeout, self._files[name], self._memories.get(name)]
            known += [(self.policy(name) or Policy()).batched]
        return short_hash(repr(known))

    def warn_of_mismatches(self) -> list[str]:
        """Warn of each setting that an agent was not made for, and return the warnings."""
        notes = []
        for name, spec in self.specs.items():
            self.policy(name)
            for phrase in self._mismatches.get(name, []):
                notes.append(f"{name} {phrase}")
                if not spec.model_file:  # loading a model has warned already
                    warnings.warn(notes[-1], stacklevel=1)
        return notes

    def notes(self) -> list[str]:
        """What a reader should know about the models. Having seen the data is a warning too."""
        models = {name: spec.model_file for name, spec in self.specs.items() if spec.model_file}
        notes = []
        for name, card in zip(models, map(read_card, models.values()), strict=True):
            for key, verb in ("trained_on", "trained"), ("validated_on", "selected"):
                if seen := [r.id for r in self.dataset.recordings if r.digest in card.get(key, ())]:
                    kind = "so its score is too kind; use --split test"
                    notes.append(f"{name} was {verb} on recordings {seen}, {kind}")
                    warnings.warn(notes[-1], stacklevel=1)
        statistics = (normalisation_of(file).note for file in dict.fromkeys(models.values()))
        return [*notes, *filter(None, statistics), *self.warn_of_mismatches()]


def _stays_with_caller(spec: AgentSpec) -> bool:
    """The caller may have set up a module that it has imported, as it may a callable."""
    return spec.module is None or spec.module in sys.modules


def _named(agents: Agents) -> dict[str, Agent]:
    """Names are text, as they are in every file."""
    if isinstance(agents, Mapping):
        names, listed = [str(name) for name in agents], list(agents.values())
    else:
        listed = [agents] if isinstance(agents, str) or callable(agents) else list(agents)
        names = [name_of(x) if callable(x) else str(x) for x in listed]
    names = [printable(name) for name in names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"agents: {twice[0]!r} is given twice")
    if not names or "" in names:
        raise InputError("agents: give at least one, and each a name")
    return dict(zip(names, listed, strict=True))
