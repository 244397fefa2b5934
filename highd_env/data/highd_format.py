"""highD's image axes, and how they map to the road frame.

In the files ``y`` points down and (x, y) is a box's upper-left corner. Direction 1 is the upper
carriageway, driving towards -x; direction 2 is the lower. Traffic keeps right on both.
"""

import numpy as np

from highd_env.support.arrays import Array

UPPER = 1
LOWER = 2
MARKING_COLUMNS = {UPPER: "upperLaneMarkings", LOWER: "lowerLaneMarkings"}
STATE_COLUMNS = ("x", "xVelocity", "xAcceleration", "y", "yVelocity", "yAcceleration")
SIZE_COLUMNS = {"length": "width", "width": "height"}  # highD measures a box in the image
SIZE_LIMITS = {"length": (0.1, 100), "width": (0.1, 10)}  # m


def axis_signs(direction: int) -> Array:
    """Return (6,) signs that turn a state in image axes into the road frame, and back."""
    return np.repeat([-1.0, 1.0] if direction == UPPER else [1.0, -1.0], 3)


def corner_to_centre(length: float, width: float) -> Array:
    """Return (6,) what to add to a state in the files to move it to the box's centre."""
    return np.array([length / 2, 0, 0, width / 2, 0, 0])
