"""The interaction-aware IMM Kalman filter: one cycle for all vehicles, in order of priority.

``paths`` is (vehicles, 7, steps, 4) throughout: each mode's prediction, and then the fused one.
"""

import math
from collections.abc import Callable

from highd_env.models.kinematics import coast
from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled
from predictors import behaviour
from predictors.intent import LEAD_TIME, intent_of, lean_left
from predictors.interaction import find_leaders, is_possible, locate, rank, restart_reference
from predictors.kalman import propagate, update
from predictors.miqp import solve_miqp
from predictors.model import LAT, LON, POSITION, REFERENCE, SPEED, Channel
from predictors.modes import DISTANCE, FUSED, MODE_COUNT, OWN, VELOCITY, kind_of, lane_of, mode_of
from predictors.projection import apply_projection, lateral_span, pose_projection

_BLUR_AT_HAND = 50.0  # m of range whose blur even the nearest vehicle has

Arrays = tuple[Array, ...]
SCRATCH = record(
    ("mean", "f8", (MODE_COUNT, 2, 4)),
    ("covariance", "f8", (MODE_COUNT, 2, 4, 4)),
    ("weights", "f8", MODE_COUNT),
    ("apart", "f8", (MODE_COUNT, 4)),
    ("shares", "f8", MODE_COUNT),
    ("evidence", "f8", (MODE_COUNT, 2)),
    ("variance", "f8", (2, 3)),
    ("transition", "f8", (4, 4)),
    ("product", "f8", (4, 4)),
)


def cycle_with(solve: Callable[[Record], None], module: str) -> Callable[..., None]:
    """A module's ``run_cycle``: the filter's cycle, around a solver of the projection's MIQP."""

    def cycle(filters: Array, markings: Array, fixed: Arrays, work: Arrays, out: Arrays) -> None:
        """From measured ``filters`` to a ``Prediction``'s probabilities, paths and fused paths."""
        model, scratch, problem, (order, paths) = fixed[0][0], fixed[1][0], fixed[2][0], work
        prepare(model, filters, markings, order, paths)
        for place in range(len(order)):
            index = order[place]
            own = filters[index]
            filter_modes(model, filters, paths, index, scratch)
            for mode in range(FUSED + 1):
                if mode == FUSED:
                    fuse(own, paths[index])
                if pose_projection(model, filters, paths, order[:place], index, mode, problem):
                    solve(problem)
                    apply_projection(own, paths[index], mode, problem)
            finish(own, paths[index], out[0][index], out[1][index], out[2][index])

    cycle.__module__, cycle.__qualname__ = module, "run_cycle"  # where pickle finds it
    return cycle


run_cycle = compiled(cycle_with(solve_miqp, __name__))


@compiled
def prepare(model: Record, filters: Array, markings: Array, order: Array, paths: Array) -> None:
    """Find each vehicle's lanes, trend, leaders and intent, and fill ``order``."""
    for index in range(len(filters)):
        own = filters[index]
        locate(own, markings)
        own.trend = behaviour.trend_of(model, own)
        # Until its turn comes, a vehicle of lower priority is taken to hold its speed.
        speed = max(own.measured[LON, SPEED], 0.0)
        for step in range(model.steps):
            point = paths[index, FUSED, step]
            point[Channel.LON] = own.measured[LON, POSITION] + speed * model.times[step]
            point[Channel.SPEED], point[Channel.ACCEL] = speed, 0.0
    for index in range(len(filters)):
        find_leaders(model, filters, index)
        filters[index].intent = intent_of(model, filters, filters[index])
    rank(filters, order)


@compiled
def filter_modes(model: Record, filters: Array, paths: Array, index: int, scratch: Record) -> None:
    """Mix, predict and update one vehicle's modes, and roll each of them out."""
    own = filters[index]
    if own.new:
        _start(model, own)
    else:
        _mix(model, own, scratch)
    _fill_variance(model, own, scratch.variance)
    for mode in range(MODE_COUNT):
        own.varied[mode] = False
        if not is_possible(own, mode):
            own.log_weight[mode] = -math.inf
            continue
        for axis in range(2):
            scratch.evidence[mode, axis] = 0.0
            if not own.new:
                _predict(model, filters, own, mode, axis, scratch)
                scratch.evidence[mode, axis] = update(
                    own.mean[mode, axis],
                    own.covariance[mode, axis],
                    own.measured[axis],
                    scratch.variance[axis],
                )
        path = paths[index, mode]
        behaviour.roll_out_lon(model, filters, paths, index, mode, own.mean[mode, LON], path)
        behaviour.add_trend(model, own, mode, path)
        behaviour.roll_out_lat(model, filters, own, mode, path)
    for lane in range(3):
        _weigh(own, lane, scratch.evidence)


@compiled
def _fill_variance(model: Record, own: Record, variance: Array) -> None:
    """(2, 3) of a vehicle's measurement. After an observation, its position is its range."""
    for entry in range(3):
        blur = model.blur[entry] * (abs(own.measured[LON, POSITION]) + _BLUR_AT_HAND)
        variance[LON, entry] = model.measurement_variance[LON, entry]
        variance[LAT, entry] = model.measurement_variance[LAT, entry] + blur * blur


@compiled
def _log_sum(one: float, other: float) -> float:
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@compiled
def _weigh(own: Record, lane: int, evidence: Array) -> None:
    """Add the log-likelihoods (modes, axes) to the weights of a lane's two modes.

    Motion along the road only moves weight between those two. Otherwise a driver who brakes for
    no visible reason would be taken to follow someone in the next lane, and so to be cutting in.
    """
    weights, free, following = own.log_weight, mode_of(VELOCITY, lane), mode_of(DISTANCE, lane)
    if is_possible(own, following):
        before = _log_sum(weights[free], weights[following])
        weights[free] += evidence[free, LON]
        weights[following] += evidence[following, LON]
        gained = _log_sum(weights[free], weights[following]) - before
        weights[free] -= gained
        weights[following] += evidence[following, LAT] - gained
    if is_possible(own, free):
        weights[free] += evidence[free, LAT]


@compiled
def _inherit(own: Record, mode: int, chances: Array) -> float:
    """A mode's entry of ``chances``. With nobody to follow, VT also gets its lane's DK."""
    following = mode_of(DISTANCE, lane_of(mode))
    if mode != following and not is_possible(own, following):
        return chances[mode] + chances[following]
    return chances[mode]


@compiled
def _start(model: Record, own: Record) -> None:
    """Begin a track at its first measurement. ``find_leaders`` has set the time gaps."""
    for mode in range(MODE_COUNT):
        own.log_weight[mode] = math.log(_inherit(own, mode, model.prior))
        for axis in range(2):
            for entry in range(3):
                own.mean[mode, axis, entry] = own.measured[axis, entry]
                own.covariance[mode, axis, entry, entry] = model.measurement_variance[axis, entry]
        offset = own.measured[LAT, POSITION] - own.centres[OWN]
        restart_reference(own, mode, LAT, offset, model.reference_variance[2])
        if kind_of(mode) == VELOCITY:
            restart_reference(own, mode, LON, own.measured[LON, SPEED], model.reference_variance[0])


@compiled
def _mix(model: Record, own: Record, scratch: Record) -> None:
    """The IMM's interaction step. Sets each mode's weight to its predicted probability."""
    lean_left(own.probability, own.intent * model.dt / LEAD_TIME)
    for source in range(MODE_COUNT):
        total = 0.0
        for target in range(MODE_COUNT):
            if is_possible(own, mode_of(VELOCITY, lane_of(target))):
                total += model.transition[source, target]
        scratch.shares[source] = own.probability[source] / total
    for target in range(MODE_COUNT):
        predicted = 0.0
        for source in range(MODE_COUNT):
            chance = _inherit(own, target, model.transition[source])
            scratch.weights[source] = chance * scratch.shares[source]
            predicted += scratch.weights[source]
        own.log_weight[target] = math.log(predicted)
        for source in range(MODE_COUNT):
            scratch.weights[source] *= 1 / predicted
        for axis in range(2):
            if _is_needed(own, target, axis):
                _mix_axis(own, target, axis, scratch)
    for mode in range(MODE_COUNT):
        for axis in range(2):
            for i in range(4):
                own.mean[mode, axis, i] = scratch.mean[mode, axis, i]
                for j in range(i + 1):
                    value = scratch.covariance[mode, axis, i, j]
                    own.covariance[mode, axis, i, j] = own.covariance[mode, axis, j, i] = value


@compiled
def _is_needed(own: Record, mode: int, axis: int) -> bool:
    """Of an impossible mode towards another lane, only the reference speed or time gap lives on."""
    if lane_of(mode) == OWN or is_possible(own, mode):
        return True
    return axis == LON and (kind_of(mode) == VELOCITY or own.leaders[lane_of(mode)] >= 0)


@compiled
def _mix_axis(own: Record, target: int, axis: int, scratch: Record) -> None:
    """A speed and a time gap never mix: across kinds, the target keeps its own reference."""
    weights, apart = scratch.weights, scratch.apart
    for i in range(4):
        mean = 0.0
        for source in range(MODE_COUNT):
            apart[source, i] = own.mean[_donor(source, target, axis, i), axis, i]
            mean += weights[source] * apart[source, i]
        for source in range(MODE_COUNT):
            apart[source, i] -= mean
        scratch.mean[target, axis, i] = mean
    for i in range(4):
        for j in range(4):
            if j <= i:
                total = 0.0
                for source in range(MODE_COUNT):
                    donor = _donor(source, target, axis, i)
                    shared = own.covariance[donor, axis, i, j] if i == j or donor == source else 0.0
                    total += weights[source] * (shared + apart[source, i] * apart[source, j])
                scratch.covariance[target, axis, i, j] = total


@compiled
def _donor(source: int, target: int, axis: int, entry: int) -> int:
    is_foreign = (entry == REFERENCE) & (axis == LON) & (kind_of(source) != kind_of(target))
    return target if is_foreign else source


@compiled
def _predict(
    model: Record, filters: Array, own: Record, mode: int, axis: int, scratch: Record
) -> None:
    kind = behaviour.behaviour_of(mode, axis)
    loop, mean, transition = model.loop[kind], own.mean[mode, axis], scratch.transition
    state = mean[0], mean[1], mean[2]
    # The step is linear in the reference value, so a unit change gives its column of F.
    for unit in (1.0, 0.0):
        now = behaviour.present_reference(model, filters, own, mode, axis, mean[3] + unit)
        moved = behaviour.follow(loop, state, coast(now[0], now[1], now[2], 0.0, -model.dt), now)
        for i in range(3):
            transition[i, 3], mean[i] = mean[i] - moved[i], moved[i]
    for i in range(3):
        for j in range(3):
            transition[i, j] = loop[i, j]
    transition[3, 3] = 1.0
    noise = model.process_noise[kind]
    propagate(own.covariance[mode, axis], transition, noise, scratch.product)


@compiled
def fuse(own: Record, paths: Array) -> None:
    """Turn the weights into probabilities, and average one vehicle's paths (7, steps, 4)."""
    largest, total = -math.inf, 0.0
    for mode in range(MODE_COUNT):
        largest = max(largest, own.log_weight[mode])
    for mode in range(MODE_COUNT):
        own.probability[mode] = math.exp(own.log_weight[mode] - largest)
        total += own.probability[mode]
    for mode in range(MODE_COUNT):
        own.chance[mode] = own.probability[mode] = own.probability[mode] / total
    lean_left(own.chance, own.intent)
    for step in range(paths.shape[1]):
        lon = lat = speed = accel = 0.0
        for mode in range(MODE_COUNT):
            share, point = own.chance[mode], paths[mode, step]
            lon, lat = lon + share * point[Channel.LON], lat + share * point[Channel.LAT]
            speed += share * point[Channel.SPEED]
            accel += share * point[Channel.ACCEL]
        point = paths[FUSED, step]
        point[Channel.LON], point[Channel.LAT] = lon, lat
        point[Channel.SPEED], point[Channel.ACCEL] = speed, accel


@compiled
def finish(own: Record, paths: Array, probabilities: Array, modes: Array, fused: Array) -> None:
    """Write one vehicle's part of the prediction: (6,), (6, steps, 2) and (steps, 2)."""
    own.new = False
    own.rightmost, own.leftmost = lateral_span(paths[FUSED])
    for mode in range(FUSED + 1):
        if mode != FUSED:
            probabilities[mode] = own.chance[mode]
        if mode == FUSED or is_possible(own, mode):
            path, out = paths[mode], fused if mode == FUSED else modes[mode]
            behaviour.forbid_reversing(path, own.measured[LON, POSITION])
            for step in range(len(path)):
                out[step, LON], out[step, LAT] = path[step, Channel.LON], path[step, Channel.LAT]
