"""What each mode steers towards, and the path that it then takes."""

from highd_env.models.kinematics import Axis, coast
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.modes import CHANGE, DISTANCE, FUSED, KEEP, OWN, VELOCITY, kind_of, lane_of
from predictors.records import ACCEL, LAT, LON, POSITION, REFERENCE, SPEED, Channel, Filter, Model

_ORDINARY_BRAKING = 1.5  # m/s²
_HOLDING_GAIN = 1.5  # 1/s, about what the feedback takes off an acceleration


@compiled
def behaviour_of(mode: int, axis: int) -> int:
    """Return a mode's behaviour on an axis: its kind along the road, or KEEP or CHANGE across."""
    if axis == LON:
        return kind_of(mode)
    return KEEP if lane_of(mode) == OWN else CHANGE


@compiled
def follow(loop: Array, state: Axis, before: Axis, after: Axis) -> Axis:
    """Return the state after a closed ``loop``, whose reference moves ``before`` to ``after``."""
    p = state[POSITION] - before[POSITION]
    v = state[SPEED] - before[SPEED]
    a = state[ACCEL] - before[ACCEL]
    return (
        after[0] + loop[0, 0] * p + loop[0, 1] * v + loop[0, 2] * a,
        after[1] + loop[1, 0] * p + loop[1, 1] * v + loop[1, 2] * a,
        after[2] + loop[2, 0] * p + loop[2, 1] * v + loop[2, 2] * a,
    )


@compiled
def _behind(model: Model, own: Filter, leader: Filter, state: Axis, time_gap: float) -> Axis:
    """Return the state of a vehicle that follows a leader in ``state`` at exactly ``time_gap``."""
    lon, speed, accel = state
    spacing = (own.length + leader.length) / 2 + time_gap * (speed + model.creep_speed)
    return lon - spacing, speed, accel


@compiled
def present_reference(
    model: Model, filters: Records[Filter], own: Filter, mode: int, axis: int, value: float
) -> Axis:
    """Return the state that a mode steers towards right now, if its ``REFERENCE`` has ``value``."""
    lane = lane_of(mode)
    if axis == LAT:
        offset = value if lane == OWN else 0.0
        return own.centres[lane] + offset, 0.0, 0.0
    if kind_of(mode) == VELOCITY:
        return 0.0, value, 0.0  # velocity tracking has no gain on position
    leader: Filter = filters[own.leaders[lane]]
    measured = leader.measured[LON]
    state = (measured[POSITION], max(measured[SPEED], 0.0), measured[ACCEL])
    return _behind(model, own, leader, state, value)


@compiled
def roll_out_lon(
    model: Model,
    filters: Records[Filter],
    paths: Array,
    own: Filter,
    mode: int,
    start: Array,
    path: Array,
) -> None:
    """Predict along the road from ``start`` (4,) into ``path`` (steps, 4).

    The result is linear in ``start``. Distance keeping follows its leader's fused path.
    """
    kind = kind_of(mode)
    leader = own.leaders[lane_of(mode)]
    state = (start[POSITION], start[SPEED], start[ACCEL])
    before = present_reference(model, filters, own, mode, LON, start[REFERENCE])
    time = 0.0
    for step in range(model.steps):
        interval = model.times[step] - time
        time = model.times[step]
        after = coast(before[POSITION], before[SPEED], before[ACCEL], 0.0, interval)
        state = follow(model.step_loops[step, kind], state, before, after)
        path[step, Channel.LON], path[step, Channel.SPEED], path[step, Channel.ACCEL] = state
        if kind == DISTANCE:
            point = paths[leader, FUSED, step]
            leader_state = (point[Channel.LON], point[Channel.SPEED], point[Channel.ACCEL])
            before = _behind(model, own, filters[leader], leader_state, start[REFERENCE])
        else:
            before = after


@compiled
def roll_out_lat(
    model: Model, filters: Records[Filter], own: Filter, mode: int, path: Array
) -> None:
    """Predict across the road from a mode's estimate into ``path`` (steps, 4)."""
    start = own.estimate[mode, LAT]
    behaviour = behaviour_of(mode, LAT)
    target = present_reference(model, filters, own, mode, LAT, start[REFERENCE])[POSITION]
    p = start[POSITION] - target
    v = start[SPEED]
    a = start[ACCEL]
    for step in range(model.steps):
        row = model.horizon_loops[step, behaviour, POSITION]
        path[step, Channel.LAT] = target + row[POSITION] * p + row[SPEED] * v + row[ACCEL] * a


@compiled
def trend_of(model: Model, own: Filter) -> float:
    """Return the jerk along the road that is taken to last, beside each mode's feedback."""
    latest_jerk = min(max(own.accel_change / model.dt, -model.trend_limit), model.trend_limit)
    speed = max(own.measured[LON, SPEED], 0.0)
    share = 1.0 if speed >= model.trend_speed else speed / model.trend_speed
    # The feedback is fitted to ordinary driving, and would soon let go of the brake.
    beyond_ordinary = min(own.measured[LON, ACCEL] + _ORDINARY_BRAKING, 0.0)
    return model.trend_trust * share * latest_jerk + _HOLDING_GAIN * beyond_ordinary


@compiled
def add_trend(model: Model, own: Filter, mode: int, path: Array) -> None:
    """Add the effect of a vehicle's trend to a mode's ``path`` (steps, 4)."""
    for step in range(model.steps):
        response = model.trend_response[kind_of(mode), step]
        path[step, Channel.LON] += own.trend * response[POSITION]
        path[step, Channel.SPEED] += own.trend * response[SPEED]
        path[step, Channel.ACCEL] += own.trend * response[ACCEL]


@compiled
def forbid_reversing(path: Array, lon: float) -> None:
    """Hold a linear prediction (steps, 4) that starts at ``lon`` still where it would back up."""
    for step in range(len(path)):
        lon = max(path[step, Channel.LON], lon)
        path[step, Channel.LON] = lon
        if path[step, Channel.SPEED] < 0:
            path[step, Channel.SPEED] = 0.0
            path[step, Channel.ACCEL] = 0.0
