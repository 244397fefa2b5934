"""From an agent's name to a policy."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from controllers.adapters.policy import Policy
from controllers.adapters.translation import translated
from controllers.adapters.user_code import UserPolicy, import_callable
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
            the path of a ``.zip`` or ``.npz`` model, or ``module:attr``; any of them with
            ``+shield``; or a callable.
        env: ``HighD-v0``, wrapped or not. For a vector one, make a policy for each environment.
        action: The kind of action that a callable returns, or a model whose file does not tell.
            The default is the environment's. The policy always returns the environment's kind.
        **options: Fields of ``SCMPCSettings`` for the SCMPCs, and ``seed`` for ``random``.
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
    def model_file(self) -> Path | None:
        if self.name == "ppo":
            return SHIPPED_PPO
        return Path(self.name).expanduser() if self.name.endswith((".zip", ".npz")) else None

    @property
    def module(self) -> str | None:
        """That of ``module:attr``."""
        return self.name.partition(":")[0] if ":" in self.name and not self.model_file else None

    @property
    def runs_users_code(self) -> bool:
        return self.function is not None or bool(self.module) or self.name.endswith(".zip")

    @property
    def is_shipped(self) -> bool:
        return self.name in (*_SCMPC_VARIANTS, *_SIMPLE, "ppo", HUMAN)

    @property
    def options(self) -> list[str]:
        """Those that ``load`` takes."""
        if self.name in _SCMPC_VARIANTS:
            return [setting.name for setting in fields(SCMPCSettings)]
        return ["seed"] * (self.name == "random")

    def load(self, config: EnvConfig, **options: Any) -> Policy:
        """Without its shield. ``config.action`` is the kind of one that does not tell its own."""
        if unknown := [option for option in options if option not in self.options]:
            raise InputError(f"agent '{self}' has no option {', '.join(unknown)}")
        if self.name in _SCMPC_VARIANTS:
            if self.name != "scmpc-paper":
                options = {"leader_braking": assumed_leader_braking(config), **options}
            return SCMPC(config, replace(_SCMPC_VARIANTS[self.name](), **options))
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
            f"ppo, human, a model.zip or module:attr, each but human also with {_SHIELD}"
        )

    def shield(self, policy: Policy, config: EnvConfig) -> Policy:
        return Shielded(policy, config) if self.shielded else policy
