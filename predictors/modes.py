"""A vehicle's six modes: velocity tracking (VT) or distance keeping (DK), towards three lanes."""

from highd_env.support.jit import compilable

MODES = ("VT own", "VT left", "VT right", "DK own", "DK left", "DK right")
MODE_COUNT = len(MODES)
FUSED = MODE_COUNT  # the index of the fused prediction, which is stored after the modes

# A mode's lane.
LANE_COUNT = 3
OWN, LEFT, RIGHT = range(LANE_COUNT)

# The behaviours along the road, which are also a mode's kind, and those across it.
KIND_COUNT = 2
BEHAVIOUR_COUNT = 4
VELOCITY, DISTANCE, KEEP, CHANGE = range(BEHAVIOUR_COUNT)


@compilable
def mode_of(kind: int, lane: int) -> int:
    """Return the index in ``MODES`` of a kind and a lane."""
    return LANE_COUNT * kind + lane


@compilable
def kind_of(mode: int) -> int:
    """Return ``VELOCITY`` or ``DISTANCE``."""
    return mode // LANE_COUNT


@compilable
def lane_of(mode: int) -> int:
    """Return ``OWN``, ``LEFT`` or ``RIGHT``."""
    return mode % LANE_COUNT
