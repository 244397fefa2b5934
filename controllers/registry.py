"""From an agent's name to a policy."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from controllers.adapters.allowance import DelayAllowance
from controllers.adapters.policy import Policy
from controllers.adapters.translation import translated
from controllers.adapters.user_code import UserPolicy, import_callable, predictor_named
from controllers.idm import IDM
from controllers.learned.models import SHIPPED_PPO, load_model
from controllers.rss import RSS
from controllers.safety.records import assumed_leader_braking
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import SCMPCSettings, paper_settings
from controllers.shield import Shielded
from controllers.simple import Coast, Random
from highd_env.config import EnvConfig, config_of
from highd_env.errors import InputError
from highd_env.support.arrays import Array

HUMAN = "human"
_SHIELD = "+shield"
_ALLOWANCE = "+allowance"
_SCMPC_VARIANTS: dict[str, Callable[[], SCMPCSettings]] = {
    "scmpc": SCMPCSettings,
    "scmpc-paper": paper_settings,
    "scmpc-cv": lambda: SCMPCSettings(prediction="cv"),
}
_SIMPLE: dict[str, Any] = {"idm": IDM, "rss": RSS, "coast": Coast, "random": Random}


def make_policy(
    agent: str | Callable[[Array], Array], env: Any, *, action: str | None = None, **options: Any
) -> Any:
    """Make an agent for an environment, of which it reads only the configuration.

    Args:
        agent: ``scmpc``, ``scmpc-paper``, ``scmpc-cv``, ``idm``, ``rss``, ``coast``, ``random``,
            ``ppo``, ``scmpc@PREDICTOR``, the path of a ``.zip`` or ``.npz`` model, or
            ``module:attr``; any of them with ``+shield``, or ``+allowance`` for a
            ``DelayAllowance``; or a callable.
        env: ``HighD-v0``, wrapped or not. For a vector one, make a policy for each environment.
        action: The kind of action that a callable returns, or a model whose file does not tell.
            The default is the environment's. The policy always returns the environment's kind.
        **options: Fields of ``SCMPCSettings`` for the SCMPCs, and ``seed`` for ``random``.
            ``prediction`` takes a predictor's name, or the function itself.
    """
    config = config_of(env)
    theirs = config if action is None else replace(config, action=action)
    spec = AgentSpec.parse(agent)
    policy = spec.load(theirs, **options)
    if policy.slots > config.slots:
        raise InputError(
            f"agent '{spec}' was trained with slots={policy.slots}, so make the environment with "
            f"as many, and not {config.slots}"
        )
    policy = spec.equip(policy, config)
    policy = translated(policy, config, config.action)
    if isinstance(policy, UserPolicy) and hasattr(policy.function, "reset"):
        return policy.function  # the user's object has all that it needs
    return policy


@dataclass(frozen=True)
class AgentSpec:
    """What an agent is. Either it has a ``name``, here without its suffixes, or a ``function``."""

    name: str = ""
    function: Any = None
    shielded: bool = False
    with_allowance: bool = False

    @classmethod
    def parse(cls, agent: Any) -> "AgentSpec":
        """Return the description of a callable, or of an agent's name."""
        if callable(agent):
            return cls(function=agent)
        name = str(agent)
        suffixes = set()
        while name.endswith((_SHIELD, _ALLOWANCE)):
            name, _, suffix = name.rpartition("+")
            suffixes.add(f"+{suffix}")
        return cls(name, shielded=_SHIELD in suffixes, with_allowance=_ALLOWANCE in suffixes)

    def __str__(self) -> str:
        if self.function is not None:
            return getattr(self.function, "__qualname__", type(self.function).__qualname__)
        name = self.name + _ALLOWANCE if self.with_allowance else self.name
        return name + _SHIELD if self.shielded else name

    @property
    def is_human(self) -> bool:
        return self.name == HUMAN and not (self.shielded or self.with_allowance)

    @property
    def variant(self) -> str | None:
        """Which SCMPC it is, without its ``@PREDICTOR``."""
        name = self.name.partition("@")[0]
        return name if name in _SCMPC_VARIANTS and not self.model_file else None

    @property
    def model_file(self) -> Path | None:
        if self.name == "ppo":
            return SHIPPED_PPO
        if self.name.endswith((".zip", ".npz")):
            return Path(self.name).expanduser()
        return None

    @property
    def module(self) -> str | None:
        """The module of ``module:attr``, which is the agent or its predictor."""
        name = self._predictor if self.variant else self.name
        if self.model_file or ":" not in name:
            return None
        return name.partition(":")[0]

    @property
    def _predictor(self) -> str:
        return self.name.partition("@")[2]

    @property
    def runs_users_code(self) -> bool:
        return self.function is not None or bool(self.module) or self.name.endswith(".zip")

    @property
    def is_shipped(self) -> bool:
        """Whether it is wholly ours, so that it changes only with this project."""
        if self.variant:
            return not self.module
        return self.name in (*_SIMPLE, "ppo", HUMAN)

    @property
    def allows_for_delay(self) -> bool:
        """Whether it is shown observations that are carried forward. Users' agents must ask."""
        return self.with_allowance or self.is_shipped or self.variant is not None

    @property
    def options(self) -> list[str]:
        """The names of the options that ``load`` takes."""
        if self.variant:
            return [setting.name for setting in fields(SCMPCSettings)]
        return ["seed"] if self.name == "random" else []

    def load(self, config: EnvConfig, **options: Any) -> Policy:
        """Return the agent's policy, without its shield and its allowance for delay.

        One that does not tell its own kind of action is taken to give ``config.action``.
        """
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
            return load_model(self.model_file, config, has_allowance=self.allows_for_delay)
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
            options = options | {"prediction": self._predictor}
        if isinstance(options.get("prediction"), str):
            options = options | {"prediction": predictor_named(options["prediction"])}
        return replace(_SCMPC_VARIANTS[variant](), **options)

    def equip(self, policy: Policy, config: EnvConfig) -> Policy:
        """Return the policy with its allowance for delay and its shield, as far as it has them."""
        if config.delay > 0 and self.allows_for_delay:
            policy = DelayAllowance(policy, config)
        return Shielded(policy, config) if self.shielded else policy
