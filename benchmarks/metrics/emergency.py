"""What a survived emergency is worth: its conduct, from 0.5 to 1. Frozen like the calm rules."""

import numpy as np

from benchmarks.metrics.scale import Scale
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.sim.state import TraceFrame
from highd_env.support.records import Records

COLUMNS = ("conduct", "moves_on", "ends_in_lane", "spares_others")
_LEAST_CONDUCT = 0.5  # so that no crash ever beats a survival

_LINGERING = Scale(nothing=3.0, everything=1.0)  # s of dawdling with the way clear
_CLEAR_GAP = 100.0  # m
_PULLING_AWAY = 3.0  # m/s by which a nearer leader is faster, if the way is to count as clear
_OVERHANG = Scale(nothing=0.5, everything=0.1)  # m over a line
_CROSSING = 0.3  # m sideways in the last second that make it a lane change instead
_FORCED_BRAKING = Scale(nothing=8.0, everything=5.0)  # m/s²


def measure(trace: Records[TraceFrame], onset: float) -> dict[str, float]:
    """Return ``COLUMNS`` for the trace of an episode whose event begins after ``onset`` seconds."""
    after = trace[round(onset * FRAME_RATE) :]
    pulls_away = after["leader_speed"] > after["v_lon"] + _PULLING_AWAY
    is_clear = (after["gap"] > _CLEAR_GAP) | pulls_away
    moves_on = _LINGERING.earned(np.count_nonzero(after["dawdling"] & is_clear) * FRAME_TIME)

    last_second = trace[-FRAME_RATE:]
    is_crossing = abs(last_second["lat"][-1] - last_second["lat"][0]) > _CROSSING
    ends_in_lane = _OVERHANG.earned(0.0 if is_crossing else last_second["overhang"][-1])

    spares_others = _FORCED_BRAKING.earned(after["forced_braking"].max(initial=0))
    earned = moves_on * ends_in_lane * spares_others
    return {
        "conduct": float(_LEAST_CONDUCT + (1 - _LEAST_CONDUCT) * earned),
        "moves_on": float(moves_on),
        "ends_in_lane": float(ends_in_lane),
        "spares_others": float(spares_others),
    }
