"""Indices into arrays of traffic: the columns of a state, the frame of a row, and runs of flags."""

import numpy as np

from highd_env.data.recording import STATE, Carriageway
from highd_env.support.arrays import Array

# The columns of (frames, 6) states. In world or image axes, x stands for lon and y for lat.
LON, V_LON, A_LON, LAT, V_LAT, A_LAT = range(len(STATE))


def frames_of_rows(road: Carriageway) -> Array:
    """Return (rows,) the frame of each of ``road.rows``."""
    rows_in_frame = np.diff(road.frame_start)
    return np.repeat(np.arange(len(rows_in_frame)), rows_in_frame)


def last_frame_of(road: Carriageway) -> int:
    """Return the last frame in which the road has a vehicle."""
    return len(road.frame_start) - 2


def runs_of(flags: Array) -> Array:
    """Return (n, 2) where each unbroken run of true flags begins, and the index after it."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
