"""What a scene without an event is worth: gate * pace * quality, each from 0 to 1.

These rules and weights are frozen under ``VERSION``. What the ego inherits at the start, such as a
short gap or a place astride a line, is not held against it. Nor is easing off for a visible cause.
"""

from typing import Any

import numpy as np

from benchmarks.metrics import comfort
from benchmarks.metrics.conduct import SPEEDING_MARGIN, lane_changes
from benchmarks.metrics.proximity import time_to_collision
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.driver_models import FIRM_BRAKING, HARD_BRAKING
from highd_env.sim.fault import RELEASE
from highd_env.sim.hazards.kind import ONSET
from highd_env.support.arrays import Array

VERSION = 2  # of the score: these rules, conduct, the events and the witness
WEIGHTS = {"margins": 5, "courtesy": 3, "lane_discipline": 5, "comfort": 2, "speed_limit": 3}
COLUMNS = ("calm", "gate", "pace", "quality", *WEIGHTS, "steadiness", "needless_braking")

# Each pair has the value that earns nothing, and the one that earns everything.
_PACE = 0.88, 0.96  # of the recorded driver's distance
_DAWDLING = 0.6, 0.2  # s far below its speed, on an open road
_WEAVING = 3.0, 0.0  # m sideways beyond lane changes and a usual wander
_HEADWAY, _TIME_TO_COLLISION = (0.25, 0.6), (1.0, 2.5)  # s
_FORCED_BRAKING = 5.0, 3.0  # m/s²
_ASTRIDE_SHARE, _SPEEDING_SHARE = (0.4, 0.0), (0.5, 0.0)  # of the time
_DISCOMFORT = 1.0, 0.0  # s outside the bounds
_LURCHING = 2.5, 1.0  # m/s
_SHED_SPEED = 2.0, 0.0  # m/s lost by needless braking that is firm, if not hard

_LEAST_STEADY = 0.4
_SHORTFALL = 4.0  # m that are forgiven, which matters in a jam
_HURRY = 1.5  # m/s over the desired speed that stand in for a limit where that is higher
_WANDER = 1.5, 0.15  # m + m/s
_OVERHANG, _FURTHER = 0.05, 0.25  # m over a line, and further out than at the start
_CROSSING = 0.35  # m sideways in 2 s that make it a lane change
_EASING, _RECOVERY = 0.15, 4 * FRAME_RATE  # of its speed, for a cause and so many frames after it
_INHERITED = 1 * FRAME_RATE  # frames in which the ego cannot yet have changed much


def earned(value: Array | float, scale: tuple[float, float]) -> Array:
    return np.minimum(np.maximum((value - scale[0]) / (scale[1] - scale[0]), 0.0), 1.0)


def measure(
    trace: Array, speed_limit: float, desired_speed: float, *, completed: bool
) -> dict[str, float]:
    """``trace`` is ``TRACE`` records from the reset on."""
    if len(trace) < 2:
        return {"calm": 0.0, "gate": 0.0}
    signals, trace = comfort.signals(trace), _excused(trace)
    needless = np.where(trace["braking_called_for"], 0.0, np.maximum(-signals["accel_lon"], 0.0))
    terms: dict[str, Any] = {
        "margins": _margins(trace),
        "courtesy": earned(trace["forced_braking"][_INHERITED:].max(initial=0), _FORCED_BRAKING),
        "lane_discipline": _lane_discipline(trace),
        "comfort": _comfort(signals, needless),
        "speed_limit": _speed_limit(trace, min(speed_limit, desired_speed + _HURRY)),
    }
    gate, pace = completed and needless.max() <= HARD_BRAKING, _pace(trace)
    quality = sum(WEIGHTS[name] * value for name, value in terms.items()) / sum(WEIGHTS.values())
    # Restlessness upsets an event's aim, so it has to cost more than any one weight could.
    evenness = _even_speed(trace) * _even_line(trace)
    terms["steadiness"] = _LEAST_STEADY + (1 - _LEAST_STEADY) * evenness
    quality *= terms["steadiness"]
    parts = {"calm": gate * pace * quality, "gate": gate, "pace": pace, "quality": quality}
    return {k: float(v) for k, v in (parts | terms | {"needless_braking": needless.max()}).items()}


def _excused(trace: Array) -> Array:
    """A copy in which a cause in view calls for braking, and lasts until the speed is regained."""
    frames, trace = np.arange(len(trace)), trace.copy()
    since = frames - np.maximum.accumulate(np.where(trace["cause_in_view"], frames, -np.inf))
    trace["braking_called_for"] |= since <= RELEASE
    trace["dawdling"] &= ~trace["braking_called_for"]
    trace["cause_in_view"] = since <= _RECOVERY
    return trace


def _pace(trace: Array) -> Array:
    """Also taken at the latest onset, so that hanging back until the danger is over costs too."""
    ours, theirs = np.diff(trace["lon"]), np.diff(trace["driver_lon"])
    eased = np.clip(theirs - ours, 0, _EASING * np.abs(theirs)) * trace["cause_in_view"][1:]
    ends = [min(round(ONSET.severe * FRAME_RATE), len(ours)) - 1, -1]
    driven, recorded = np.cumsum(ours + eased)[ends], np.cumsum(theirs)[ends]
    shares = np.maximum(driven / np.maximum(recorded, 1e-9), recorded - driven < _SHORTFALL)
    return earned(shares.min(), _PACE) * earned(trace["dawdling"].sum() * FRAME_TIME, _DAWDLING)


def _margins(trace: Array) -> float:
    headway = trace["gap"] / np.maximum(trace["v_lon"], 1.0)
    margin = np.minimum(
        earned(headway, _HEADWAY), earned(time_to_collision(trace), _TIME_TO_COLLISION)
    )
    inherited = margin[:_INHERITED].min()
    return float(np.minimum(margin + 1 - inherited, 1.0).mean())


def _lane_discipline(trace: Array) -> Array:
    """Time astride a line without crossing it, and changes that no overtaking explains."""
    lat, frames = trace["lat"], np.arange(len(trace))
    later, earlier = (np.clip(frames + s * FRAME_RATE, 0, len(lat) - 1) for s in (1, -1))
    moved = lat[later] - lat[earlier]
    astride = trace["overhang"] > max(trace["overhang"][:_INHERITED].max() + _FURTHER, _OVERHANG)
    lingering = (astride & (np.abs(moved) < _CROSSING)).mean()
    return earned(lingering, _ASTRIDE_SHARE) * (not _hops(trace))


def _even_line(trace: Array) -> Array:
    changes = min(lane_changes(trace["lane"]), 2)
    usual = _WANDER[0] + _WANDER[1] * len(trace) * FRAME_TIME + 3 * changes
    return earned(np.abs(np.diff(trace["lat"])).sum() - usual, _WEAVING)


def _hops(trace: Array) -> bool:
    """A lane change with nobody to overtake: to the left, or either way right at the start."""
    moved = trace["lane"] - trace["lane"][0]
    crossing = int((moved != 0).argmax())
    under_way = trace["v_lat"][0] * moved[crossing] > 0.2 or trace["overhang"][0] > 0
    if not crossing or under_way or trace["cause_in_view"][crossing]:
        return False
    before = trace[:crossing]
    soonest = time_to_collision(before).min()
    if crossing <= 4 * FRAME_RATE:
        return soonest > 12
    held_up = soonest < 25 or (before["gap"] < 5 + 2 * before["v_lon"]).any()
    return moved[crossing] > 0 and not held_up


def _comfort(signals: dict[str, Array], needless: Array) -> Array:
    outside = (~comfort.within_bounds(signals))[_INHERITED // 2 :].sum() * FRAME_TIME
    shed = np.maximum(needless - FIRM_BRAKING, 0).sum() * FRAME_TIME
    return earned(outside, _DISCOMFORT) * earned(shed, _SHED_SPEED)


def _even_speed(trace: Array) -> Array:
    """Speed that is lost on an open road, or lost and regained, beyond what the driver loses."""
    coarse = trace[::5]
    ours, theirs = (np.diff(coarse[lon], 2) / (5 * FRAME_TIME) for lon in ("lon", "driver_lon"))
    ours[coarse["cause_in_view"][1:-1] & (ours < 0)] = 0
    open_road = (coarse["gap"] > 10 + 2 * coarse["v_lon"]) & (time_to_collision(coarse) > 20)
    open_road = (open_road & ~coarse["braking_called_for"])[1:-1]
    undone = min(-ours[ours < 0].sum(), ours[ours > 0].sum())
    idle = max(undone, -ours[(ours < 0) & open_road].sum())
    return earned(idle + theirs[theirs < 0].sum(), _LURCHING)


def _speed_limit(trace: Array, limit: float) -> Array:
    speeding = trace["v_lon"] > max(limit, trace["v_lon"][0]) + SPEEDING_MARGIN
    return earned(speeding.mean(), _SPEEDING_SHARE)
