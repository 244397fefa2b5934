"""From an agent's name to a policy."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from controllers.adapters.allowance import DelayAllowance
from controllers.adapters.policy import Policy
from controllers.adapters.translation import translated
from controllers.adapters.user_code import (
    UserPolicy,
    import_agent,
    import_callable,
    keywords_of,
    predictor_named,
)
from controllers.agent_text import ALLOWANCE, MODEL_SUFFIXES, SHIELD, split_agent, value_of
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
from predictors import FilterParameters

HUMAN = "human"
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
            ``DelayAllowance``; or a callable. Settings may follow a name, as in ``scmpc,steps=8``.
        env: ``HighD-v0``, wrapped or not. For a vector one, make a policy for each environment.
        action: The kind of action that a callable returns, or a model whose file does not tell.
            The default is the environment's. The policy always returns the environment's kind.
        **options: Fields of ``SCMPCSettings`` for the SCMPCs, ``seed`` for ``random``, and the
            keywords of a class of yours. ``prediction`` takes a predictor's name, or the function.
    """
    config = config_of(env)
    theirs = config if action is None else replace(config, action=action)
    spec = AgentSpec.parse(agent)
    if twice := [key for key in options if key in spec.settings]:
        raise InputError(f"agent '{spec}': {twice[0]} is given twice")
    policy = spec.load(theirs, options)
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
    """What an agent is. Either it has a ``name``, here without its suffixes, or a ``function``.

    Attributes:
        settings: Its own, with each value as it was written.
        label: What its setting ``name`` calls it in the results, if it has that.
    """

    name: str = ""
    function: Any = None
    shielded: bool = False
    with_allowance: bool = False
    settings: dict[str, str] = field(default_factory=dict)
    label: str | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, agent: Any) -> "AgentSpec":
        """Return the description of a callable, or of an agent's name."""
        if callable(agent):
            return cls(function=agent)
        name, suffixes, settings = split_agent(str(agent))
        label = settings.pop("name", None)
        return cls(name, None, SHIELD in suffixes, ALLOWANCE in suffixes, settings, label)

    def __str__(self) -> str:
        if self.function is not None:
            return getattr(self.function, "__qualname__", type(self.function).__qualname__)
        text = self.name
        if self.with_allowance:
            text += ALLOWANCE
        if self.shielded:
            text += SHIELD
        for key, value in self.settings.items():
            text += f",{key}={value}"
        return text

    @property
    def is_human(self) -> bool:
        return self.name == HUMAN and not (self.shielded or self.with_allowance or self.settings)

    @property
    def variant(self) -> str | None:
        """Which SCMPC it is, without its ``@PREDICTOR``."""
        name = self.name.partition("@")[0]
        return name if name in _SCMPC_VARIANTS and not self.model_file else None

    @property
    def model_file(self) -> Path | None:
        if self.name == "ppo":
            return SHIPPED_PPO
        if self.name.endswith(MODEL_SUFFIXES):
            return Path(self.name).expanduser()
        return None

    @property
    def filter_file(self) -> Path | None:
        """The file of an SCMPC's own setting ``filter``."""
        if self.variant and "filter" in self.settings:
            return Path(self.settings["filter"]).expanduser()
        return None

    @property
    def module(self) -> str | None:
        """The module of ``module:attr``, which is the agent, or else its predictor or its hook."""
        if self.model_file:
            return None
        names = [self.name]
        if self.variant:
            names = [self._predictor]
            names += [self.settings.get(key, "") for key in ("prediction", "hook")]
        return next((name.partition(":")[0] for name in names if ":" in name), None)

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
        """The names of the settings that it has, if it is one of ours."""
        if self.variant:
            return [setting.name for setting in fields(SCMPCSettings)]
        return ["seed"] if self.name == "random" else []

    def load(self, config: EnvConfig, options: dict[str, Any]) -> Policy:
        """Return the agent's policy, without its shield and its allowance for delay.

        Its own settings take the place of ``options``. One that does not tell its own kind of
        action is taken to give ``config.action``.
        """
        options = options | {key: value_of(text) for key, text in self.settings.items()}
        self._require_known(options)
        if "action" in options:
            config = replace(config, action=options.pop("action"))
        policy = self._make(config, options)
        if "action" in self.settings and policy.action != config.action:
            raise InputError(f"agent '{self}' was made for action={policy.action}")
        policy.config = config
        return policy

    def _require_known(self, options: dict[str, Any]) -> None:
        known = self.options
        if self.module and not self.variant:
            keywords = keywords_of(self.name)
            known = [*(options if keywords is None else keywords), "action"]
        elif self.model_file and not self.is_shipped:
            known = ["action"]
        elif not (self.is_shipped or self.runs_users_code):
            return  # it is the name that is unknown
        if unknown := [key for key in options if key not in known]:
            raise InputError(
                f"agent '{self}' has no option {', '.join(unknown)}; "
                f"it takes {', '.join([*known, 'name'])}"
            )

    def _make(self, config: EnvConfig, options: dict[str, Any]) -> Policy:
        if self.variant:
            return SCMPC(config, self._settings(self.variant, config, options))
        if self.name in _SIMPLE:
            return _SIMPLE[self.name](config, **options)
        if self.model_file:
            return load_model(self.model_file, config, has_allowance=self.allows_for_delay)
        if self.runs_users_code:
            function = import_agent(self.name, config, options) if self.module else self.function
            return UserPolicy(function, config.action)
        if self.name == HUMAN:
            raise InputError("agent 'human' is a recording, and only the benchmark runs it")
        raise InputError(
            f"unknown agent {self.name!r}; choose from {', '.join([*_SCMPC_VARIANTS, *_SIMPLE])}, "
            "scmpc@PREDICTOR, ppo, human, a model.zip or module:attr, "
            f"each but human also with {SHIELD}. Write settings as in scmpc,steps=8"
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
        if isinstance(options.get("hook"), str):
            options = options | {"hook": import_callable(options["hook"], "hook")}
        if self.filter_file:
            options = options | {"filter": FilterParameters.load(self.filter_file)}
        return replace(_SCMPC_VARIANTS[variant](), **options)

    def equip(self, policy: Policy, config: EnvConfig) -> Policy:
        """Return the policy with its allowance for delay and its shield, as far as it has them."""
        if config.delay > 0 and self.allows_for_delay:
            policy = DelayAllowance(policy, config)
        return Shielded(policy, config) if self.shielded else policy
