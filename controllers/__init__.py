"""What the ego does: the SCMPC, simple and learned agents, and the shield."""

from controllers.registry import Policy, make_policy
from controllers.scmpc.controller import SCMPC
from controllers.scmpc.decision import Decision
from controllers.scmpc.settings import SCMPCSettings
from controllers.shield import ShieldWrapper

__all__ = ["SCMPC", "Decision", "Policy", "SCMPCSettings", "ShieldWrapper", "make_policy"]
