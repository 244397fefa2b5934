"""What a scene without an event is worth: gate * pace * quality, each from 0 to 1.

These rules and weights are frozen under ``VERSION``. What the ego inherits at the start, such as a
short gap or a place astride a line, is not held against it. Nor is easing off for a visible cause.
"""

import numpy as np

from benchmarks.metrics import comfort
from benchmarks.metrics.conduct import SPEEDING_MARGIN, lane_changes
from benchmarks.metrics.proximity import time_to_collision
from benchmarks.metrics.scale import Scale
from highd_env.data.recording import FRAME_RATE, FRAME_TIME
from highd_env.models.driver_models import FIRM_BRAKING, HARD_BRAKING
from highd_env.sim.state import TraceFrame
from highd_env.support.arrays import Array
from highd_env.support.records import Records

VERSION = 2  # of the score: these rules, conduct, the events and the witness
WEIGHTS = {"margins": 5, "courtesy": 3, "lane_discipline": 5, "comfort": 2, "speed_limit": 3}
COLUMNS = ("calm", "gate", "pace", "quality", *WEIGHTS, "steadiness", "needless_braking")

# What is excused.
_INHERITED = 1 * FRAME_RATE  # frames in which the ego cannot yet have changed much
_BRAKING_EXCUSED = round(1.6 * FRAME_RATE)  # frames after a cause was last in view
_SLOWNESS_EXCUSED = 4 * FRAME_RATE  # frames after it was, in which to regain the speed
_EXCUSED_SPEED_SHARE = 0.15  # of the recorded driver's speed, which the ego may give up for a cause

# Pace.
_PACE = Scale(nothing=0.88, everything=0.96)  # of the recorded driver's distance
_DAWDLING = Scale(nothing=0.6, everything=0.2)  # s far below its speed, on an open road
_FORGIVEN_SHORTFALL = 4.0  # m, which matters in a jam
_TINY_DISTANCE = 1e-9  # m, in place of that of a recorded driver who stands
LATEST_ONSET = 8.0  # s: the exam begins no event later

# Margins and courtesy.
_HEADWAY = Scale(nothing=0.25, everything=0.6)  # s
_HEADWAY_SPEED = 1.0  # m/s: a slower ego's headway is taken at this speed
_TIME_TO_COLLISION = Scale(nothing=1.0, everything=2.5)  # s
_FORCED_BRAKING = Scale(nothing=5.0, everything=3.0)  # m/s²

# Lane discipline: lingering astride a line.
_ASTRIDE_SHARE = Scale(nothing=0.4, everything=0.0)  # of the time
_ASTRIDE = 0.05  # m over a line
_FURTHER_OUT = 0.25  # m further out than at the start
_CROSSING = 0.35  # m sideways that make it a lane change instead
_CROSSING_REACH = 1 * FRAME_RATE  # frames before and after, between which that is measured

# Lane discipline: changing lane with nobody to overtake.
_UNDER_WAY = 0.2  # m/s sideways at the start, which make a lane change inherited
_EARLY = 4 * FRAME_RATE  # frames within which a change to either side needs a pressing reason
_PRESSING_TIME = 12.0  # s to a collision with the leader, within which that is such a reason
_HELD_UP_TIME = 25.0  # s to a collision, within which a later change to the left is justified
_HELD_UP_HEADWAY = 2.0  # s, within which it is justified too
_HELD_UP_GAP = 5.0  # m on top of that headway

# Comfort and the speed limit.
_DISCOMFORT = Scale(nothing=1.0, everything=0.0)  # s outside the bounds
_INHERITED_DISCOMFORT = _INHERITED // 2  # frames
_SHED_SPEED = Scale(nothing=2.0, everything=0.0)  # m/s lost by needless braking beyond firm
_SPEEDING_SHARE = Scale(nothing=0.5, everything=0.0)  # of the time
_HURRY = 1.5  # m/s over the desired speed that stand in for a limit where that is higher

# Steadiness.
_LEAST_STEADY = 0.4
_LURCHING = Scale(nothing=2.5, everything=1.0)  # m/s
_LURCH_FRAMES = 5  # between the positions from which changes of speed are taken
_OPEN_TIME = 20.0  # s to a collision, which an open road exceeds
_OPEN_HEADWAY = 2.0  # s, which it exceeds too
_OPEN_GAP = 10.0  # m on top of that headway
_WEAVING = Scale(nothing=3.0, everything=0.0)  # m sideways beyond lane changes and a usual wander
_USUAL_WANDER = 1.5  # m in any episode
_USUAL_WANDER_SPEED = 0.15  # m more for each of its seconds
_LANE_CHANGE_TRAVEL = 3.0  # m sideways that each lane change is allowed
_MOST_LANE_CHANGES = 2  # that get this allowance


def measure(
    trace: Records[TraceFrame], speed_limit: float, desired_speed: float, *, completed: bool
) -> dict[str, float]:
    """Return ``COLUMNS`` for the trace of an episode. Speeds are in m/s."""
    if len(trace) < 2:
        return {"calm": 0.0, "gate": 0.0}
    signals = comfort.signals(trace)
    trace = _with_excuses(trace)
    braking = np.maximum(-signals["accel_lon"], 0.0)
    needless_braking = np.where(trace["braking_called_for"], 0.0, braking)
    terms = {
        "margins": _margins(trace),
        "courtesy": _courtesy(trace),
        "lane_discipline": _lane_discipline(trace),
        "comfort": _comfort(signals, needless_braking),
        "speed_limit": _speed_limit(trace, min(speed_limit, desired_speed + _HURRY)),
    }
    weighted = sum(WEIGHTS[name] * value for name, value in terms.items()) / sum(WEIGHTS.values())
    # Restlessness upsets an event's aim, so it has to cost more than any one weight could.
    evenness = _even_speed(trace) * _even_line(trace)
    steadiness = _LEAST_STEADY + (1 - _LEAST_STEADY) * evenness
    quality = weighted * steadiness
    gate = 1.0 if completed and needless_braking.max() <= HARD_BRAKING else 0.0
    pace = _pace(trace)
    return {
        "calm": gate * pace * quality,
        "gate": gate,
        "pace": pace,
        "quality": quality,
        **terms,
        "steadiness": steadiness,
        "needless_braking": float(needless_braking.max()),
    }


def _with_excuses(trace: Records[TraceFrame]) -> Records[TraceFrame]:
    """Return a copy in which a cause calls for braking, and lasts until the speed is regained."""
    frames = np.arange(len(trace))
    latest_cause = np.maximum.accumulate(np.where(trace["cause_in_view"], frames, -np.inf))
    since_cause = frames - latest_cause
    trace = trace.copy()
    trace["braking_called_for"] |= since_cause <= _BRAKING_EXCUSED
    trace["dawdling"] &= ~trace["braking_called_for"]
    trace["cause_in_view"] = since_cause <= _SLOWNESS_EXCUSED
    return trace


def _pace(trace: Records[TraceFrame]) -> float:
    """Return what the distance earns, less for dawdling.

    It is also taken at the latest onset, so that hanging back until the danger is over costs too.
    """
    ego_steps = np.diff(trace["lon"])
    driver_steps = np.diff(trace["driver_lon"])
    excusable = np.clip(driver_steps - ego_steps, 0, _EXCUSED_SPEED_SHARE * np.abs(driver_steps))
    excused = np.where(trace["cause_in_view"][1:], excusable, 0.0)
    driven = np.cumsum(ego_steps + excused)
    recorded = np.cumsum(driver_steps)

    steps_to_onset = min(round(LATEST_ONSET * FRAME_RATE), len(driven))
    at_onset = _share_driven(driven[steps_to_onset - 1], recorded[steps_to_onset - 1])
    at_end = _share_driven(driven[-1], recorded[-1])
    dawdling = trace["dawdling"].sum() * FRAME_TIME
    return float(_PACE.earned(min(at_onset, at_end)) * _DAWDLING.earned(dawdling))


def _share_driven(driven: float, recorded: float) -> float:
    if recorded - driven < _FORGIVEN_SHORTFALL:
        return 1.0
    return driven / max(recorded, _TINY_DISTANCE)


def _margins(trace: Records[TraceFrame]) -> float:
    """Return the mean of what the room ahead earns. What it lacks at the start is made up."""
    headway = trace["gap"] / np.maximum(trace["v_lon"], _HEADWAY_SPEED)
    margin = np.minimum(
        _HEADWAY.earned(headway), _TIME_TO_COLLISION.earned(time_to_collision(trace))
    )
    inherited = margin[:_INHERITED].min()
    return float(np.minimum(margin + 1 - inherited, 1.0).mean())


def _courtesy(trace: Records[TraceFrame]) -> float:
    """Return what the hardest braking earns that the ego forces on another driver."""
    return float(_FORCED_BRAKING.earned(trace["forced_braking"][_INHERITED:].max(initial=0)))


def _lane_discipline(trace: Records[TraceFrame]) -> float:
    """Return what the time astride a line earns, or 0 after a needless lane change."""
    if _changes_lane_needlessly(trace):
        return 0.0
    frames = np.arange(len(trace))
    earlier = np.maximum(frames - _CROSSING_REACH, 0)
    later = np.minimum(frames + _CROSSING_REACH, len(trace) - 1)
    stays = np.abs(trace["lat"][later] - trace["lat"][earlier]) < _CROSSING
    inherited = trace["overhang"][:_INHERITED].max()
    is_astride = trace["overhang"] > max(inherited + _FURTHER_OUT, _ASTRIDE)
    return float(_ASTRIDE_SHARE.earned((is_astride & stays).mean()))


def _changes_lane_needlessly(trace: Records[TraceFrame]) -> bool:
    """Return whether the first lane change has nobody to overtake.

    A change to the right needs no reason, unless it comes right at the start.
    """
    lanes_to_the_left = trace["lane"] - trace["lane"][0]
    if not lanes_to_the_left.any():
        return False
    crossing = int(np.flatnonzero(lanes_to_the_left)[0])
    side = lanes_to_the_left[crossing]
    is_inherited = trace["v_lat"][0] * side > _UNDER_WAY or trace["overhang"][0] > 0
    if is_inherited or trace["cause_in_view"][crossing]:
        return False
    before = trace[:crossing]
    soonest_collision = time_to_collision(before).min()
    if crossing <= _EARLY:
        return bool(soonest_collision > _PRESSING_TIME)
    is_close = before["gap"] < _HELD_UP_GAP + _HELD_UP_HEADWAY * before["v_lon"]
    is_held_up = soonest_collision < _HELD_UP_TIME or is_close.any()
    return bool(side > 0 and not is_held_up)


def _comfort(signals: dict[str, Array], needless_braking: Array) -> float:
    """Return what the time outside the bounds earns, less for needless firm braking."""
    is_outside = ~comfort.within_bounds(signals)
    discomfort = is_outside[_INHERITED_DISCOMFORT:].sum() * FRAME_TIME
    shed_speed = np.maximum(needless_braking - FIRM_BRAKING, 0).sum() * FRAME_TIME
    return float(_DISCOMFORT.earned(discomfort) * _SHED_SPEED.earned(shed_speed))


def _speed_limit(trace: Records[TraceFrame], limit: float) -> float:
    """Return what the time above the limit earns. A higher speed at the start may be kept."""
    is_speeding = trace["v_lon"] > max(limit, trace["v_lon"][0]) + SPEEDING_MARGIN
    return float(_SPEEDING_SHARE.earned(is_speeding.mean()))


def _even_speed(trace: Records[TraceFrame]) -> float:
    """Return what the ego's lurching earns.

    That is the speed that it loses on an open road, or loses and regains, beyond what the recorded
    driver loses.
    """
    coarse = trace[::_LURCH_FRAMES]
    inner = coarse[1:-1]  # the frames at which a change of speed is known
    ego_changes = np.diff(coarse["lon"], 2) / (_LURCH_FRAMES * FRAME_TIME)
    driver_changes = np.diff(coarse["driver_lon"], 2) / (_LURCH_FRAMES * FRAME_TIME)
    slows_without_cause = (ego_changes < 0) & ~inner["cause_in_view"]
    is_open = inner["gap"] > _OPEN_GAP + _OPEN_HEADWAY * inner["v_lon"]
    is_open &= time_to_collision(inner) > _OPEN_TIME
    is_open &= ~inner["braking_called_for"]

    lost = -ego_changes[slows_without_cause].sum()
    gained = ego_changes[ego_changes > 0].sum()
    regained = min(lost, gained)
    lost_on_open_road = -ego_changes[slows_without_cause & is_open].sum()
    lost_by_driver = -driver_changes[driver_changes < 0].sum()
    return float(_LURCHING.earned(max(regained, lost_on_open_road) - lost_by_driver))


def _even_line(trace: Records[TraceFrame]) -> float:
    """Return what the ego's sideways travel earns."""
    changes = min(lane_changes(trace["lane"]), _MOST_LANE_CHANGES)
    wander = _USUAL_WANDER + _USUAL_WANDER_SPEED * len(trace) * FRAME_TIME
    allowed = wander + _LANE_CHANGE_TRAVEL * changes
    travel = np.abs(np.diff(trace["lat"])).sum()
    return float(_WEAVING.earned(travel - allowed))
