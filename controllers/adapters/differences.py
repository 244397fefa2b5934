"""Where an environment differs from the one that a policy was made or trained for."""

from typing import Any

from controllers.adapters.policy import Policy
from highd_env.config import EnvConfig, name_of_limits, plain

MIXED = "mixed"  # the traffic or sensors of a model that was trained with both kinds


def differences(policy: Policy, config: EnvConfig) -> list[str]:
    """Return a phrase for each differing setting, to follow the policy's name.

    Only the policy itself is compared, and none that it wraps.
    """
    if policy.trained_with:
        verb = "trained"
        expected = policy.trained_with
    elif policy.config is not None:
        verb = "made"
        expected = _known_to_policies(policy.config)
    else:
        return []
    phrases = []
    for name, used in _known_to_policies(config).items():
        if name in expected and expected[name] not in (used, MIXED):
            phrases.append(difference(verb, name, expected[name], used))
    return phrases


def difference(verb: str, name: str, expected: Any, used: Any) -> str:
    """Return a phrase such as "was made with dt=0.4, but this run has 0.2"."""
    if name == "limits":
        expected = name_of_limits(expected)
        used = name_of_limits(used)
    return f"was {verb} with {name}={expected}, but this run has {used}"


def _known_to_policies(config: EnvConfig) -> dict[str, Any]:
    """Return the settings that shape a policy. The traffic, hazard and reward do not."""
    return {
        "dt": config.dt,
        "limits": plain(config.limits),
        "sensors": config.sensors,
        "noise": plain(config.noise),
        "delay": config.delay,
    }
