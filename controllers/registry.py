"""From an agent's name to a policy."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from controllers.learned import SHIPPED_PPO, load_model
from controllers.sb3 import SB3Policy
from controllers.scene import assumed_leader_braking
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.settings import SCMPCSettings, paper_settings
from controllers.shield import Shielded
from controllers.simple import IDM, Coast, Random
from controllers.translation import Translated
from controllers.user_code import load_user_policy
from highd_env.arrays import Array
from highd_env.config import ACTIONS, EnvConfig
from highd_env.env import config_of
from highd_env.errors import InputError, require_choice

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
    action = config.action if action is None else action
    require_choice("action", action, ACTIONS)
    if isinstance(agent, str) and agent.endswith(SHIELD_SUFFIX):
        inner = agent.removesuffix(SHIELD_SUFFIX)
        policy = Shielded(
            make_jerk_policy(inner, replace(config, action=action), **options), config
        )
        action = "jerk"
    else:
        policy, action = _build(agent, config, action, options)
    policy = policy if hasattr(policy, "reset") else _WithReset(policy)
    if config.action == "discrete" != action:
        raise InputError(
            f"agent {agent!r} gives {action}s, which an environment with action='discrete' cannot "
            "take; make one with the default action, in which every agent can drive"
        )
    if action == config.action and not (isinstance(policy, SB3Policy) and policy.masked):
        return policy
    return Translated(policy, action, config)


def make_jerk_policy(agent: Any, config: EnvConfig, **options: Any) -> Policy:
    """For the benchmark, where ``config.action`` is that of agents which do not tell their own."""
    return make_policy(agent, replace(config, action="jerk"), action=config.action, **options)


def model_file(agent: str) -> Path | None:
    """The file that a learned agent is stored in."""
    name = agent.removesuffix(SHIELD_SUFFIX)
    if name == "ppo":
        return SHIPPED_PPO
    return Path(name).expanduser() if name.endswith((".zip", ".npz")) else None


def takes_scmpc_options(agent: object) -> bool:
    return isinstance(agent, str) and agent.removesuffix(SHIELD_SUFFIX) in _SCMPC_VARIANTS


def _build(agent: Any, config: EnvConfig, action: str, options: dict[str, Any]) -> tuple[Any, str]:
    """The policy, and the kind of action that it returns."""
    name = agent if isinstance(agent, str) else ""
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
        model, known = load_model(path, config)
        return model, known or ("jerk" if action == "discrete" else action)
    if ":" in name:
        return load_user_policy(name), action
    if name == "human":
        raise InputError("agent 'human' is a recording and no policy; only the benchmark runs it")
    raise InputError(
        f"unknown agent {agent!r}; choose from {', '.join([*_SCMPC_VARIANTS, *_SIMPLE])}, ppo, "
        f"human, a model.zip or module:attr, each but human also with {SHIELD_SUFFIX}"
    )
