"""What each mode steers towards, and the path that it then takes."""

from highd_env.models.kinematics import Axis, coast
from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled
from predictors.model import ACCEL, LAT, LON, POSITION, REFERENCE, SPEED, Channel
from predictors.modes import CHANGE, DISTANCE, FUSED, KEEP, OWN, kind_of, lane_of

_ORDINARY_BRAKING = 1.5  # m/s²
_HOLDING_GAIN = 1.5  # 1/s, about what the feedback takes off an acceleration


@compiled
def behaviour_of(mode: int, axis: int) -> int:
    if axis == LON:
        return kind_of(mode)
    return KEEP if lane_of(mode) == OWN else CHANGE


@compiled
def follow(loop: Array, state: Axis, before: Axis, after: Axis) -> Axis:
    """One step of a closed loop, while its reference moves from ``before`` to ``after``."""
    p, v, a = state[0] - before[0], state[1] - before[1], state[2] - before[2]
    return (
        after[0] + loop[0, 0] * p + loop[0, 1] * v + loop[0, 2] * a,
        after[1] + loop[1, 0] * p + loop[1, 1] * v + loop[1, 2] * a,
        after[2] + loop[2, 0] * p + loop[2, 1] * v + loop[2, 2] * a,
    )


@compiled
def behind(model: Record, own: Record, leader: Record, state: Axis, time_gap: float) -> Axis:
    """The state of a vehicle that follows a leader in ``state`` at exactly ``time_gap``."""
    spacing = (own.length + leader.length) / 2 + time_gap * (state[SPEED] + model.creep_speed)
    return state[POSITION] - spacing, state[SPEED], state[ACCEL]


@compiled
def present_reference(
    model: Record, filters: Array, own: Record, mode: int, axis: int, value: float
) -> Axis:
    """A mode's reference right now, if its fourth state has ``value``."""
    lane = lane_of(mode)
    if axis == LAT:
        return own.centres[lane] + (value if lane == OWN else 0.0), 0.0, 0.0
    if kind_of(mode) != DISTANCE:
        return 0.0, value, 0.0  # velocity tracking has no gain on position
    leader = filters[own.leaders[lane]]
    seen = leader.measured[LON]
    return behind(model, own, leader, (seen[POSITION], max(seen[SPEED], 0.0), seen[ACCEL]), value)


@compiled
def roll_out_lon(
    model: Record, filters: Array, paths: Array, index: int, mode: int, start: Array, out: Array
) -> None:
    """Predict from ``start`` (4,) into ``out`` (steps, 4). The result is linear in ``start``."""
    own, kind, time = filters[index], kind_of(mode), 0.0
    ahead = own.leaders[lane_of(mode)]
    state = start[POSITION], start[SPEED], start[ACCEL]
    before = present_reference(model, filters, own, mode, LON, start[REFERENCE])
    for step in range(model.steps):
        after = coast(before[0], before[1], before[2], 0.0, model.times[step] - time)
        state = follow(model.step_loops[step, kind], state, before, after)
        out[step, Channel.LON], out[step, Channel.SPEED], out[step, Channel.ACCEL] = state
        time, before = model.times[step], after
        if kind == DISTANCE:
            point = paths[ahead, FUSED, step]
            predicted = point[Channel.LON], point[Channel.SPEED], point[Channel.ACCEL]
            before = behind(model, own, filters[ahead], predicted, start[REFERENCE])


@compiled
def trend_of(model: Record, own: Record) -> float:
    """The jerk along the road that is taken to last, beside each mode's feedback."""
    latest = min(max(own.accel_change / model.dt, -model.trend_limit), model.trend_limit)
    speed = max(own.measured[LON, SPEED], 0.0)
    share = 1.0 if speed >= model.trend_speed else speed / model.trend_speed
    # The feedback is fitted to ordinary driving, and would soon let go of the brake.
    beyond_ordinary = min(own.measured[LON, ACCEL] + _ORDINARY_BRAKING, 0.0)
    return model.trend_trust * share * latest + _HOLDING_GAIN * beyond_ordinary


@compiled
def add_trend(model: Record, own: Record, mode: int, path: Array) -> None:
    for step in range(model.steps):
        response = model.trend_response[kind_of(mode), step]
        path[step, Channel.LON] += own.trend * response[POSITION]
        path[step, Channel.SPEED] += own.trend * response[SPEED]
        path[step, Channel.ACCEL] += own.trend * response[ACCEL]


@compiled
def roll_out_lat(model: Record, filters: Array, own: Record, mode: int, out: Array) -> None:
    start, behaviour = own.mean[mode, LAT], behaviour_of(mode, LAT)
    target = present_reference(model, filters, own, mode, LAT, start[REFERENCE])[POSITION]
    p, v, a = start[POSITION] - target, start[SPEED], start[ACCEL]
    for step in range(model.steps):
        row = model.horizon_loops[step, behaviour, POSITION]
        out[step, Channel.LAT] = target + row[POSITION] * p + row[SPEED] * v + row[ACCEL] * a


@compiled
def forbid_reversing(path: Array, lon: float) -> None:
    """Hold a linear prediction (steps, 4) that starts at ``lon`` still where it would back up."""
    for step in range(len(path)):
        lon = path[step, Channel.LON] = max(path[step, Channel.LON], lon)
        if path[step, Channel.SPEED] < 0:
            path[step, Channel.SPEED] = path[step, Channel.ACCEL] = 0.0
