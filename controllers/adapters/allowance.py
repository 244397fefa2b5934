"""The allowance for a delay between an action and its effect."""

from collections.abc import Callable
from typing import Any

from controllers.adapters.policy import Policy, Wrapper
from controllers.adapters.translation import Translated
from controllers.adapters.user_code import UserPolicy
from highd_env.config import config_of
from highd_env.errors import InputError
from highd_env.support.arrays import Array


class DelayAllowance(Translated):
    """Shows an agent each observation as it will be when its action takes effect.

    So an agent that knows nothing of ``delay`` can drive with one. The ego is moved by the actions
    that are still on their way, and the other vehicles keep their accelerations. The shipped agents
    have this already. Call ``reset()`` at the start of each episode::

        env = gym.make("HighD-v0", delay=0.2)
        policy = DelayAllowance(my_policy, env)

    Args:
        agent: A callable from an observation to an action of the environment's kind.
        env: ``HighD-v0``, wrapped or not, of which only the configuration is read.
    """

    looks_ahead = True

    def __init__(self, agent: Callable[[Array], Any], env: Any) -> None:
        if not callable(agent):
            raise InputError(f"agent must be a callable, not {agent!r}")
        config = config_of(env)
        policy = agent if isinstance(agent, Policy) else UserPolicy(agent, config.action)
        if _has_allowance(policy):
            raise InputError(
                "agent allows for the delay already, as every shipped agent and the shield do. "
                "For your own behind the shield, name it as in mine:policy+allowance+shield"
            )
        super().__init__(policy, config, policy.action)

    @property
    def decision(self) -> Any:
        """An SCMPC's last ``Decision``, which starts from the moment of its action's effect."""
        return self.last_step().decision

    @property
    def settings(self) -> Any:
        """An SCMPC's."""
        return getattr(self.policy, "settings", None)


def _has_allowance(policy: Policy) -> bool:
    while isinstance(policy, Wrapper):
        if policy.looks_ahead:
            return policy.config is not None and policy.config.delay > 0
        policy = policy.policy
    return False
