"""The interaction-aware IMM Kalman filter: one cycle for all vehicles, in order of priority."""

import math
from collections.abc import Callable

from highd_env.models.kinematics import Axis, coast
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Record, Records
from predictors import behaviour, kalman
from predictors.intent import find_intents, lean
from predictors.interaction import find_leaders, is_possible, locate, rank, restart_reference
from predictors.miqp import Problem, solve_miqp
from predictors.mixing import chance_of, mix
from predictors.modes import (
    DISTANCE,
    FUSED,
    LANE_COUNT,
    MODE_COUNT,
    OWN,
    VELOCITY,
    kind_of,
    mode_of,
)
from predictors.projection import apply_projection, lateral_span, pose_projection
from predictors.records import (
    ACCEL,
    AXES,
    CHANNELS,
    LAT,
    LON,
    MEASURED,
    POSITION,
    REFERENCE,
    SPEED,
    Channel,
    Filter,
    Model,
    Scratch,
)

_BLUR_AT_HAND = 50.0  # m of range whose blur even the nearest vehicle has


class Workspace(Record):
    """What a predictor keeps for its cycles, beside the vehicles' filters."""

    model: Model  # which never changes
    scratch: Scratch  # of the filter
    problem: Problem  # of the projection


def cycle_with(solve: Callable[[Problem], None], module: str) -> Callable[..., None]:
    """Return a module's ``run_cycle``: the filter's cycle, around a solver of the projection."""

    def cycle(
        workspaces: Records[Workspace],
        filters: Records[Filter],
        markings: Array,
        order: Array,
        paths: Array,
        probabilities: Array,
        mode_paths: Array,
        fused_paths: Array,
    ) -> None:
        """Update the measured ``filters``, and fill in the last three, as in a ``Prediction``.

        ``workspaces`` has one record. ``order`` (vehicles,) and ``paths`` are room to work in.
        """
        model = workspaces[0].model
        scratch = workspaces[0].scratch
        problem = workspaces[0].problem
        _prepare(model, filters, markings, order, paths)
        for place in range(len(order)):
            index: int = order[place]
            own = filters[index]
            superiors = order[:place]
            _filter_modes(model, filters, paths, index, scratch)
            # The modes are projected first, since that changes their weights in the fused path.
            for mode in range(FUSED + 1):
                if mode == FUSED:
                    _fuse(own, paths[index])
                if pose_projection(model, filters, paths, superiors, index, mode, problem):
                    solve(problem)
                    apply_projection(own, paths[index], mode, problem)
            _finish(own, paths[index], probabilities[index], mode_paths[index], fused_paths[index])

    # This is where pickle finds it.
    cycle.__module__ = module
    cycle.__qualname__ = "run_cycle"
    return cycle


run_cycle = compiled(cycle_with(solve_miqp, __name__))


@compiled
def _prepare(
    model: Model, filters: Records[Filter], markings: Array, order: Array, paths: Array
) -> None:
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
            point[Channel.SPEED] = speed
            point[Channel.ACCEL] = 0.0
    for own in filters:
        find_leaders(model, filters, own)
        find_intents(model, filters, own)
    rank(filters, order)


@compiled
def _filter_modes(
    model: Model, filters: Records[Filter], paths: Array, index: int, scratch: Scratch
) -> None:
    """Mix, predict and update one vehicle's modes, and roll each of them out."""
    own = filters[index]
    if own.is_new:
        _start(model, own)
    else:
        mix(model, own, scratch)
    _fill_variance(model, own, scratch.variance)
    for mode in range(MODE_COUNT):
        own.is_varied[mode] = False
        if not is_possible(own, mode):
            own.log_weight[mode] = -math.inf
            continue
        for axis in range(AXES):
            scratch.evidence[mode, axis] = 0.0
            if not own.is_new:
                _predict(model, filters, own, mode, axis, scratch)
                scratch.evidence[mode, axis] = kalman.update(
                    own.estimate[mode, axis],
                    own.covariance[mode, axis],
                    own.measured[axis],
                    scratch.variance[axis],
                )
        path = paths[index, mode]
        behaviour.roll_out_lon(model, filters, paths, own, mode, own.estimate[mode, LON], path)
        behaviour.add_trend(model, own, mode, path)
        behaviour.roll_out_lat(model, filters, own, mode, path)
    for lane in range(LANE_COUNT):
        _weigh(own, lane, scratch.evidence)


@compiled
def _start(model: Model, own: Filter) -> None:
    """Begin a track at its first measurement. ``find_leaders`` has set the time gaps."""
    offset = own.measured[LAT, POSITION] - own.centres[OWN]
    for mode in range(MODE_COUNT):
        own.log_weight[mode] = math.log(chance_of(own, mode, model.prior))
        for axis in range(AXES):
            for entry in range(MEASURED):
                own.estimate[mode, axis, entry] = own.measured[axis, entry]
                own.covariance[mode, axis, entry, entry] = model.measurement_variance[axis, entry]
        restart_reference(own, mode, LAT, offset, model.offset_variance)
        if kind_of(mode) == VELOCITY:
            restart_reference(own, mode, LON, own.measured[LON, SPEED], model.speed_variance)


@compiled
def _fill_variance(model: Model, own: Filter, variance: Array) -> None:
    """Fill in the ``variance`` (2, 3) of a vehicle's measurement, whose range is its ``lon``."""
    distance = abs(own.measured[LON, POSITION]) + _BLUR_AT_HAND
    for entry in range(MEASURED):
        blur = model.blur[entry] * distance
        variance[LON, entry] = model.measurement_variance[LON, entry]
        variance[LAT, entry] = model.measurement_variance[LAT, entry] + blur * blur


@compiled
def _predict(
    model: Model, filters: Records[Filter], own: Filter, mode: int, axis: int, scratch: Scratch
) -> None:
    """Move one axis of a mode's estimate and covariance on by ``dt``."""
    its_behaviour = behaviour.behaviour_of(mode, axis)
    loop = model.loop[its_behaviour]
    estimate = own.estimate[mode, axis]
    state = (estimate[POSITION], estimate[SPEED], estimate[ACCEL])
    # The step is linear in the reference, so a unit change in that gives its column of F.
    value = estimate[REFERENCE]
    reference = behaviour.present_reference(model, filters, own, mode, axis, value)
    raised_reference = behaviour.present_reference(model, filters, own, mode, axis, value + 1.0)
    moved = _step_to(loop, state, reference, model.dt)
    raised = _step_to(loop, state, raised_reference, model.dt)

    transition = scratch.transition
    for i in range(MEASURED):
        estimate[i] = moved[i]
        transition[i, REFERENCE] = raised[i] - moved[i]
        for j in range(MEASURED):
            transition[i, j] = loop[i, j]
    transition[REFERENCE, REFERENCE] = 1.0
    noise = model.process_noise[its_behaviour]
    kalman.propagate(own.covariance[mode, axis], transition, noise, scratch.product)


@compiled
def _step_to(loop: Array, state: Axis, reference: Axis, dt: float) -> Axis:
    """Return the state after a step of ``dt``, at whose end a mode has this ``reference``."""
    before = coast(reference[POSITION], reference[SPEED], reference[ACCEL], 0.0, -dt)
    return behaviour.follow(loop, state, before, reference)


@compiled
def _weigh(own: Filter, lane: int, evidence: Array) -> None:
    """Add the log-likelihoods (modes, axes) to the weights of a lane's two modes.

    Motion along the road only moves weight between those two. Otherwise a driver who brakes for
    no visible reason would be taken to follow someone in the next lane, and so to be cutting in.
    """
    weights = own.log_weight
    free = mode_of(VELOCITY, lane)
    following = mode_of(DISTANCE, lane)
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
def _log_sum(one: float, other: float) -> float:
    """Return log(exp(one) + exp(other)), without overflow."""
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@compiled
def _fuse(own: Filter, paths: Array) -> None:
    """Turn the weights into probabilities, and average one vehicle's paths (7, steps, 4)."""
    largest = -math.inf
    for mode in range(MODE_COUNT):
        largest = max(largest, own.log_weight[mode])
    total = 0.0
    for mode in range(MODE_COUNT):
        own.probability[mode] = math.exp(own.log_weight[mode] - largest)
        total += own.probability[mode]
    for mode in range(MODE_COUNT):
        own.probability[mode] /= total
        own.chance[mode] = own.probability[mode]
    lean(own.chance, own.intents, 1.0)

    for step in range(paths.shape[1]):
        for channel in range(CHANNELS):
            mean = 0.0
            for mode in range(MODE_COUNT):
                mean += own.chance[mode] * paths[mode, step, channel]
            paths[FUSED, step, channel] = mean


@compiled
def _finish(
    own: Filter, paths: Array, probabilities: Array, mode_paths: Array, fused_path: Array
) -> None:
    """Write one vehicle's part of the prediction: (6,), (6, steps, 2) and (steps, 2)."""
    own.is_new = False
    own.rightmost, own.leftmost = lateral_span(paths[FUSED])
    for mode in range(MODE_COUNT):
        probabilities[mode] = own.chance[mode]
        if is_possible(own, mode):
            _publish(own, paths[mode], mode_paths[mode])
    _publish(own, paths[FUSED], fused_path)


@compiled
def _publish(own: Filter, path: Array, positions: Array) -> None:
    """Keep a ``path`` (steps, 4) from reversing, and copy it to ``positions`` (steps, 2)."""
    behaviour.forbid_reversing(path, own.measured[LON, POSITION])
    for step in range(len(path)):
        positions[step, LON] = path[step, Channel.LON]
        positions[step, LAT] = path[step, Channel.LAT]
