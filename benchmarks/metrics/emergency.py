"""What a survived emergency is worth: its conduct, from 0.5 to 1. Frozen like the calm rules."""

import numpy as np

from benchmarks.metrics.calm import earned
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.support.arrays import Array

COLUMNS = "conduct", "moves_on", "ends_in_lane", "spares_others"
_LEAST = 0.5  # so that no crash ever beats a survival

# Each pair has the value that earns nothing, and the one that earns everything.
_LINGERING = 3.0, 1.0  # s of dawdling with the way clear
_OVERHANG = 0.5, 0.1  # m over a line
_FORCED_BRAKING = 8.0, 5.0  # m/s²

_CLEAR_GAP, _PULLING_AWAY = 100.0, 3.0  # m, m/s
_CROSSING = 0.3  # m sideways in the last second that make it a lane change


def measure(trace: Array, onset: float) -> dict[str, float]:
    """``trace`` is ``TRACE`` records from the reset on, and ``onset`` seconds from there."""
    after, last = trace[round(onset * FRAME_RATE) :], trace[-FRAME_RATE:]
    pulls_away = after["leader_speed"] > after["v_lon"] + _PULLING_AWAY
    is_clear = (after["gap"] > _CLEAR_GAP) | pulls_away
    is_crossing = abs(last["lat"][-1] - last["lat"][0]) > _CROSSING
    terms = (
        earned(np.count_nonzero(after["dawdling"] & is_clear) * FRAME_TIME, _LINGERING),
        earned(0.0 if is_crossing else last["overhang"][-1], _OVERHANG),
        earned(after["forced_braking"].max(initial=0), _FORCED_BRAKING),
    )
    conduct = _LEAST + (1 - _LEAST) * np.prod(terms)
    return dict(zip(COLUMNS, map(float, (conduct, *terms)), strict=True))
