"""What the ego does: the SCMPC, simple and learned agents, and the shield."""

from controllers.adapters.allowance import DelayAllowance
from controllers.registry import make_policy
from controllers.scmpc.decision import Decision
from controllers.scmpc.settings import SCMPCSettings
from controllers.shield import ShieldWrapper, VectorShieldWrapper

__all__ = [
    "Decision",
    "DelayAllowance",
    "SCMPCSettings",
    "ShieldWrapper",
    "VectorShieldWrapper",
    "make_policy",
]
