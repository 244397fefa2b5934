"""Finding our policies inside an agent, to say which of them were made for another run."""

from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.runner.fingerprints import is_users_module
from controllers.adapters.differences import difference, differences
from controllers.adapters.policy import Policy, Wrapper
from controllers.adapters.user_code import UserPolicy
from highd_env.config import EnvConfig
from highd_env.support.digest import Digester


def mismatches_of(agent: Policy, config: EnvConfig) -> list[str]:
    """Return a phrase for each setting in which a policy that the agent is or holds differs."""
    policies = _policies_in(agent)
    phrases = []
    for policy in policies:
        phrases += differences(policy, config)
    if isinstance(agent, UserPolicy):
        phrases += _other_actions(agent, policies)
    return list(dict.fromkeys(phrases))


def _other_actions(agent: UserPolicy, policies: list[Policy]) -> list[str]:
    """Name the policies whose actions the user's code may pass on as those of another kind."""
    wrapped = [policy.policy for policy in policies if isinstance(policy, Wrapper)]
    phrases = []
    for policy in policies:
        is_outermost = policy.config is not None and policy not in wrapped
        if is_outermost and policy.action != agent.action:
            phrases.append(difference("made", "action", policy.action, agent.action))
    return phrases


def _policies_in(agent: Policy) -> list[Policy]:
    finder = _PolicyFinder(is_users_module)
    with suppress(Exception):  # a user's object can raise anything when it is looked into
        finder(agent)
    return [value for value, _ in finder.met.values() if isinstance(value, Policy)]


class _PolicyFinder(Digester):
    """Follows attributes, containers, closures and globals as a digest does, but reads no array."""

    def __call__(self, value: Any) -> str:
        if isinstance(value, np.ndarray):
            return ""
        return super().__call__(value)
