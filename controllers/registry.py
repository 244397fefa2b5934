"""From an agent's name to a policy."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from controllers.adapters.translation import Dialect, translated
from controllers.adapters.user_code import load_user_policy
from controllers.learned.models import SHIPPED_PPO, load_model
from controllers.learned.sb3 import SB3Policy
from controllers.safety.records import assumed_leader_braking
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import SCMPCSettings, paper_settings
from controllers.shield import Shielded
from controllers.simple import IDM, Coast, Random
from highd_env.config import EnvConfig
from highd_env.env import config_of
from highd_env.errors import InputError
from highd_env.support.arrays import Array

SHIELD_SUFFIX = "+shield"
_SCMPC_VARIANTS: dict[str, Callable[[], SCMPCSettings]] = {
    "scmpc": SCMPCSettings,
    "scmpc-paper": paper_settings,
    "scmpc-cv": lambda: SCMPCSettings(prediction="cv"),
}
_SIMPLE: dict[str, Any] = {"idm": IDM, "coast": Coast, "random": Random}


class Policy(Protocol):
    def __call__(self, observation: Array, /) -> Array: ...

    def reset(self) -> None: ...


class _WithReset:
    def __init__(self, policy: Callable[[Array], Array]) -> None:
        self._policy, self.batched = policy, getattr(policy, "batched", False)

    def __call__(self, observation: Array) -> Array:
        return self._policy(observation)

    def reset(self) -> None:
        """The policy keeps no state."""


def make_policy(
    agent: str | Callable[[Array], Array], env: Any, *, action: str | None = None, **options: Any
) -> Policy:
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
    return translated(*load_agent(agent, theirs, **options), config)


def load_agent(agent: Any, config: EnvConfig, **options: Any) -> tuple[Policy, Dialect]:
    """An agent as it is. ``config.action`` is the kind of one that does not tell its own."""
    if isinstance(agent, str) and agent.endswith(SHIELD_SUFFIX):
        inner = load_agent(agent.removesuffix(SHIELD_SUFFIX), config, **options)
        return Shielded(for_jerks(*inner, config), config), Dialect()
    policy, action = _build(agent, config, options)
    dialect = Dialect(action, isinstance(policy, SB3Policy) and policy.masked)
    return policy if hasattr(policy, "reset") else _WithReset(policy), dialect


def for_jerks(policy: Policy, dialect: Dialect, config: EnvConfig) -> Policy:
    """The shield and the benchmark take jerks, whatever ``config.action`` is."""
    return translated(policy, dialect, replace(config, action="jerk"))


def model_file(agent: str) -> Path | None:
    """The file that a learned agent is stored in."""
    name = agent.removesuffix(SHIELD_SUFFIX)
    if name == "ppo":
        return SHIPPED_PPO
    return Path(name).expanduser() if name.endswith((".zip", ".npz")) else None


def takes_scmpc_options(agent: object) -> bool:
    return isinstance(agent, str) and agent.removesuffix(SHIELD_SUFFIX) in _SCMPC_VARIANTS


def _build(agent: Any, config: EnvConfig, options: dict[str, Any]) -> tuple[Any, str]:
    """The policy, and the kind of action that it returns."""
    name, action = agent if isinstance(agent, str) else "", config.action
    known = vars(SCMPCSettings()) if name in _SCMPC_VARIANTS else ["seed"] * (name == "random")
    if unknown := [option for option in options if option not in known]:
        raise InputError(f"agent {agent!r} has no option {', '.join(unknown)}")
    if callable(agent):
        return agent, action
    if name in _SCMPC_VARIANTS:
        if name != "scmpc-paper":
            options = {"leader_braking": assumed_leader_braking(config), **options}
        return SCMPC(config, replace(_SCMPC_VARIANTS[name](), **options)), "jerk"
    if name in _SIMPLE:
        return _SIMPLE[name](config, **options), "jerk"
    if path := model_file(name):
        model, own = load_model(path, config)
        return model, own or ("jerk" if action == "discrete" else action)
    if ":" in name:
        return load_user_policy(name), action
    if name == "human":
        raise InputError("agent 'human' is a recording and no policy; only the benchmark runs it")
    raise InputError(
        f"unknown agent {agent!r}; choose from {', '.join([*_SCMPC_VARIANTS, *_SIMPLE])}, ppo, "
        f"human, a model.zip or module:attr, each but human also with {SHIELD_SUFFIX}"
    )
