"""Made-up scenes, in which given vehicles share an otherwise empty road without an end."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from highd_env.data.recording import (
    ELIGIBLE,
    SYNTHETIC_LOCATION,
    TOO_SHORT,
    Carriageway,
    Recording,
    Vehicle,
)
from highd_env.support.arrays import Array


def endless_road(markings: Array, vehicles: Sequence[Vehicle], ego_id: int) -> Carriageway:
    """Return a road whose only episode is the ego's, whatever the ego's own track runs into.

    ``markings`` is (lanes + 1,) in m from the road's right edge.
    """
    road = Carriageway.from_vehicles(markings, vehicles)
    road.tracks["status"] = np.where(road.tracks["id"] == ego_id, ELIGIBLE, TOO_SHORT)
    return replace(road, end=math.inf)


def synthetic_recording(roads: Sequence[Carriageway], number: int = 1) -> Recording:
    """Return a recording of these roads that is marked as synthetic, and has no speed limit."""
    return Recording(number, SYNTHETIC_LOCATION, math.inf, tuple(roads))
