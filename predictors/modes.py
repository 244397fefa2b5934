"""A vehicle's six modes: velocity tracking (VT) or distance keeping (DK), towards three lanes."""

from highd_env.support.jit import compilable

MODES = ("VT own", "VT left", "VT right", "DK own", "DK left", "DK right")
VELOCITY, DISTANCE, KEEP, CHANGE = range(4)  # behaviours; the first two are also the mode's kind
OWN, LEFT, RIGHT = range(3)
MODE_COUNT = FUSED = len(MODES)  # the fused prediction is stored after the modes


@compilable
def mode_of(kind: int, lane: int) -> int:
    return 3 * kind + lane


@compilable
def kind_of(mode: int) -> int:
    """``VELOCITY`` or ``DISTANCE``."""
    return mode // 3


@compilable
def lane_of(mode: int) -> int:
    """``OWN``, ``LEFT`` or ``RIGHT``."""
    return mode % 3
