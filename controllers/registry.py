"""From an agent's name to a policy."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from controllers.adapters.policy import Policy
from controllers.adapters.translation import translated
from controllers.adapters.user_code import UserPolicy, import_callable, predictor_named
from controllers.learned.models import SHIPPED_PPO, load_model
from controllers.safety.records import assumed_leader_braking
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import SCMPCSettings, paper_settings
from controllers.shield import Shielded
from controllers.simple import IDM, Coast, Random
from highd_env.config import EnvConfig, config_of
from highd_env.errors import InputError
from highd_env.support.arrays import Array

HUMAN = "human"
_SHIELD = "+shield"
_SCMPC_VARIANTS: dict[str, Callable[[], SCMPCSettings]] = {
    "scmpc": SCMPCSettings,
    "scmpc-paper": paper_settings,
    "scmpc-cv": lambda: SCMPCSettings(prediction="cv"),
}
_SIMPLE: dict[str, Any] = {"idm": IDM, "coast": Coast, "random": Random}


def make_policy(
    agent: str | Callable[[Array], Array], env: Any, *, action: str | None = None, **options: Any
) -> Any:
    """Make an agent for an environment, of which it reads only the configuration.

    Args:
        agent: ``scmpc``, ``scmpc-paper``, ``scmpc-cv``, ``idm``, ``coast``, ``random``, ``ppo``,
            ``scmpc@PREDICTOR``, the path of a ``.zip`` or ``.npz`` model, or ``module:attr``; any
            of them with ``+shield``; or a callable.
        env: ``HighD-v0``, wrapped or not. For a vector one, make a policy for each environment.
        action: The kind of action that a callable returns, or a model whose file does not tell.
            The default is the environment's. The policy always returns the environment's kind.
        **options: Fields of ``SCMPCSettings`` for the SCMPCs, and ``seed`` for ``random``.
            ``prediction`` takes a predictor's name, or the function itself.
    """
    config = env if isinstance(env, EnvConfig) else config_of(env)
    theirs = config if action is None else replace(config, action=action)
    spec = AgentSpec.parse(agent)
    policy = translated(spec.shield(spec.load(theirs, **options), config), config, config.action)
    # A user's object that has all that it needs is handed back as it is.
    own = policy.function if isinstance(policy, UserPolicy) else None
    return own if hasattr(own, "reset") else policy


@dataclass(frozen=True)
class AgentSpec:
    """What an agent is. Either it has a ``name``, here without ``+shield``, or a ``function``."""

    name: str = ""
    function: Any = None
    shielded: bool = False

    @classmethod
    def parse(cls, agent: Any) -> "AgentSpec":
        if callable(agent):
            return cls(function=agent)
        name = re.sub(f"({re.escape(_SHIELD)})+$", "", str(agent))
        return cls(name, shielded=name != str(agent))

    def __str__(self) -> str:
        if self.function is None:
            return self.name + _SHIELD * self.shielded
        return getattr(self.function, "__qualname__", type(self.function).__qualname__)

    @property
    def is_human(self) -> bool:
        return self.name == HUMAN and not self.shielded

    @property
    def variant(self) -> str | None:
        """Which SCMPC it is, without its ``@PREDICTOR``."""
        name = self.name.partition("@")[0]
        return name if name in _SCMPC_VARIANTS and not self.model_file else None

    @property
    def model_file(self) -> Path | None:
        if self.name == "ppo":
            return SHIPPED_PPO
        return Path(self.name).expanduser() if self.name.endswith((".zip", ".npz")) else None

    @property
    def module(self) -> str | None:
        """That of ``module:attr``, which is the agent or its predictor."""
        name = self.name.partition("@")[2] if self.variant else self.name
        return name.partition(":")[0] if ":" in name and not self.model_file else None

    @property
    def runs_users_code(self) -> bool:
        return self.function is not None or bool(self.module) or self.name.endswith(".zip")

    @property
    def is_shipped(self) -> bool:
        return self.name in (*_SIMPLE, "ppo", HUMAN) or bool(self.variant and not self.module)

    @property
    def options(self) -> list[str]:
        """Those that ``load`` takes."""
        if self.variant:
            return [setting.name for setting in fields(SCMPCSettings)]
        return ["seed"] * (self.name == "random")

    def load(self, config: EnvConfig, **options: Any) -> Policy:
        """Without its shield. ``config.action`` is the kind of one that does not tell its own."""
        if unknown := [option for option in options if option not in self.options]:
            raise InputError(f"agent '{self}' has no option {', '.join(unknown)}")
        policy = self._make(config, options)
        policy.config = config
        return policy

    def _make(self, config: EnvConfig, options: dict[str, Any]) -> Policy:
        if self.variant:
            return SCMPC(config, self._settings(self.variant, config, options))
        if self.name in _SIMPLE:
            return _SIMPLE[self.name](config, **options)
        if self.model_file:
            return load_model(self.model_file, config)
        if self.runs_users_code:
            function = import_callable(self.name) if self.module else self.function
            return UserPolicy(function, config.action)
        if self.name == HUMAN:
            raise InputError("agent 'human' is a recording, and only the benchmark runs it")
        raise InputError(
            f"unknown agent {self.name!r}; choose from {', '.join([*_SCMPC_VARIANTS, *_SIMPLE])}, "
            "scmpc@PREDICTOR, ppo, human, a model.zip or module:attr, "
            f"each but human also with {_SHIELD}"
        )

    def _settings(self, variant: str, config: EnvConfig, options: dict[str, Any]) -> SCMPCSettings:
        if variant != "scmpc-paper":
            options = {"leader_braking": assumed_leader_braking(config), **options}
        if "@" in self.name:
            if "prediction" in options:
                raise InputError(f"agent '{self}' names its predictor, so give no prediction")
            options = options | {"prediction": self.name.partition("@")[2]}
        if isinstance(options.get("prediction"), str):
            options = options | {"prediction": predictor_named(options["prediction"])}
        return replace(_SCMPC_VARIANTS[variant](), **options)

    def shield(self, policy: Policy, config: EnvConfig) -> Policy:
        if not self.shielded:
            return policy
        shielded = Shielded(policy, config)
        shielded.config = config
        return shielded
