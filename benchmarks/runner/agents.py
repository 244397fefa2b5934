"""The agents of a run, and the data that they drive in."""

import copy
import hashlib
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.runner.guards import InProcessGuard, SubprocessGuard
from benchmarks.runner.options import RunOptions
from controllers.adapters.policy import Policy
from controllers.adapters.user_code import source_file
from controllers.learned.models import read_card
from controllers.learned.sb3 import normalisation_of
from controllers.registry import AgentSpec
from highd_env.errors import InputError, require_choice
from highd_env.support.arrays import Array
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
        self._isolated = False
        self._policies: dict[str, Policy] = {}
        self._sources: dict[str, Path | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policies": {}}

    @property
    def has_human(self) -> bool:
        return any(spec.is_human for spec in self.specs.values())

    def with_baseline(self) -> tuple["AgentSet", str]:
        """A set that also has ``scmpc``, and its name there."""
        baseline, extended = AgentSpec(BASELINE), copy.copy(self)
        name = BASELINE if self.specs.get(BASELINE, baseline) == baseline else "baseline"
        extended.specs, extended._policies = self.specs | {name: baseline}, self._policies
        return extended, name

    def policy(self, name: str) -> Policy | None:
        """None for the recorded driver. Conditions differ in nothing that a policy may know."""
        spec = self.specs[name]
        if name not in self._policies and not spec.is_human:
            self._policies[name] = spec.shield(self._load(name, spec), self.config)
        return self._policies.get(name)

    def isolate(self) -> None:
        """Give every guarded agent a process of its own, as it has with a worker."""
        self._isolated = True
        for name, spec in self.specs.items():
            if self._is_guarded(spec) and _stays_with_caller(spec):
                self._policies.pop(name, None)

    def _is_guarded(self, spec: AgentSpec) -> bool:
        return spec.runs_users_code and self._timeout < math.inf

    def _load(self, name: str, spec: AgentSpec) -> Policy:
        if self._is_guarded(spec) and (self._isolated or not _stays_with_caller(spec)):
            guard = SubprocessGuard(name, spec, self.config, self._timeout)
            self._sources[name] = guard.source
            return guard
        offered = self.scmpc_options | {"seed": self.seed}
        options = {key: value for key, value in offered.items() if key in spec.options}
        policy = spec.load(self.config, **options)
        self._sources[name] = source_file(spec.module) if spec.module else None
        return InProcessGuard(policy, self._timeout) if self._is_guarded(spec) else policy

    def definition(self, name: str) -> list[str]:
        """What an agent is, with a digest of each file that is known to define it."""
        spec, files = self.specs[name], [self._sources.get(name)]
        if spec.model_file:
            files = [spec.model_file, normalisation_of(spec.model_file).file]
        digests = (hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files if file)
        return [str(spec), *digests]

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
        return [*notes, *filter(None, statistics)]


def _stays_with_caller(spec: AgentSpec) -> bool:
    """The caller may have set up a module that it has imported, as it may a callable."""
    return spec.module is None or spec.module in sys.modules


def _named(agents: Agents) -> dict[str, Agent]:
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
