"""What each mode steers towards, and the path that it then takes."""

from highd_env.arrays import Array, Record
from highd_env.jit import compiled
from highd_env.kinematics import Axis, coast
from predictors.model import (
    CHANGE,
    DISTANCE,
    FUSED,
    KEEP,
    LAT,
    LON,
    OWN,
    PATH_ACCEL,
    PATH_LAT,
    PATH_LON,
    PATH_SPEED,
)


@compiled
def behaviour_of(mode: int, axis: int) -> int:
    if axis == LON:
        return mode // 3
    return KEEP if mode % 3 == OWN else CHANGE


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
    spacing = (own.length + leader.length) / 2 + time_gap * (state[1] + model.creep_speed)
    return state[0] - spacing, state[1], state[2]


@compiled
def present_reference(
    model: Record, filters: Array, own: Record, mode: int, axis: int, value: float
) -> Axis:
    """A mode's reference right now, if its fourth state has ``value``."""
    lane = mode % 3
    if axis == LAT:
        return own.centres[lane] + (value if lane == OWN else 0.0), 0.0, 0.0
    if mode // 3 != DISTANCE:
        return 0.0, value, 0.0  # velocity tracking has no gain on position
    leader = filters[own.leaders[lane]]
    seen = leader.measured[LON]
    return behind(model, own, leader, (seen[0], max(seen[1], 0.0), seen[2]), value)


@compiled
def roll_out_lon(
    model: Record, filters: Array, paths: Array, index: int, mode: int, start: Array, out: Array
) -> None:
    """Predict from ``start`` (4,) into ``out`` (steps, 4). The result is linear in ``start``."""
    own, kind, time = filters[index], mode // 3, 0.0
    ahead = own.leaders[mode % 3]
    state = start[0], start[1], start[2]
    before = present_reference(model, filters, own, mode, LON, start[3])
    for step in range(model.steps):
        after = coast(before[0], before[1], before[2], 0.0, model.times[step] - time)
        state = follow(model.step_loops[step, kind], state, before, after)
        out[step, PATH_LON], out[step, PATH_SPEED], out[step, PATH_ACCEL] = state
        time, before = model.times[step], after
        if kind == DISTANCE:
            point = paths[ahead, FUSED, step]
            predicted = point[PATH_LON], point[PATH_SPEED], point[PATH_ACCEL]
            before = behind(model, own, filters[ahead], predicted, start[3])


@compiled
def roll_out_lat(model: Record, filters: Array, own: Record, mode: int, out: Array) -> None:
    start, behaviour = own.mean[mode, LAT], behaviour_of(mode, LAT)
    state = start[0], start[1], start[2]
    reference = present_reference(model, filters, own, mode, LAT, start[3])
    for step in range(model.steps):
        state = follow(model.step_loops[step, behaviour], state, reference, reference)
        out[step, PATH_LAT] = state[0]


@compiled
def forbid_reversing(path: Array, lon: float) -> None:
    """Hold a linear prediction (steps, 4) that starts at ``lon`` still where it would back up."""
    for step in range(len(path)):
        lon = path[step, PATH_LON] = max(path[step, PATH_LON], lon)
        if path[step, PATH_SPEED] < 0:
            path[step, PATH_SPEED] = path[step, PATH_ACCEL] = 0.0
