"""The IMM's interaction step: each mode starts a cycle from a mixture of all modes' estimates.

A mixture goes from ``source`` modes to a ``target`` mode.
"""

import math

from highd_env.models.bodies import NOBODY
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from predictors.intent import LEAD_TIME, lean
from predictors.interaction import is_possible
from predictors.modes import DISTANCE, MODE_COUNT, OWN, VELOCITY, kind_of, lane_of, mode_of
from predictors.records import AXES, LON, REFERENCE, STATES, Filter, Model, Scratch


@compiled
def mix(model: Model, own: Filter, scratch: Scratch) -> None:
    """Mix a vehicle's estimates, and set each mode's weight to its predicted probability."""
    lean(own.probability, own.intents, model.dt / LEAD_TIME)
    for source in range(MODE_COUNT):
        # No mode switches to a lane that does not exist.
        total = 0.0
        for target in range(MODE_COUNT):
            if is_possible(own, mode_of(VELOCITY, lane_of(target))):
                total += model.transition[source, target]
        scratch.shares[source] = own.probability[source] / total

    for target in range(MODE_COUNT):
        predicted = 0.0
        for source in range(MODE_COUNT):
            chance = chance_of(own, target, model.transition[source])
            scratch.weights[source] = chance * scratch.shares[source]
            predicted += scratch.weights[source]
        own.log_weight[target] = math.log(predicted)
        for source in range(MODE_COUNT):
            scratch.weights[source] *= 1 / predicted
        for axis in range(AXES):
            if _is_needed(own, target, axis):
                _mix_axis(own, target, axis, scratch)

    for mode in range(MODE_COUNT):
        for axis in range(AXES):
            for i in range(STATES):
                own.estimate[mode, axis, i] = scratch.estimate[mode, axis, i]
                for j in range(i + 1):
                    value = scratch.covariance[mode, axis, i, j]
                    own.covariance[mode, axis, i, j] = own.covariance[mode, axis, j, i] = value


@compiled
def chance_of(own: Filter, mode: int, chances: Array) -> float:
    """Return a mode's entry of ``chances`` (6,). With nobody to follow, VT also gets DK's."""
    following = mode_of(DISTANCE, lane_of(mode))
    if mode != following and not is_possible(own, following):
        return chances[mode] + chances[following]
    return chances[mode]


@compiled
def _is_needed(own: Filter, mode: int, axis: int) -> bool:
    """Return whether a mode's estimate on an axis may be used again.

    Of an impossible mode towards another lane, only the reference speed or time gap lives on.
    """
    lane = lane_of(mode)
    if lane == OWN or is_possible(own, mode):
        return True
    return axis == LON and (kind_of(mode) == VELOCITY or own.leaders[lane] != NOBODY)


@compiled
def _mix_axis(own: Filter, target: int, axis: int, scratch: Scratch) -> None:
    """Put one axis of a mode's mixed estimate, and its covariance's lower half, in ``scratch``."""
    weights = scratch.weights
    deviations = scratch.deviations
    for i in range(STATES):
        mean = 0.0
        for source in range(MODE_COUNT):
            deviations[source, i] = own.estimate[_donor(source, target, axis, i), axis, i]
            mean += weights[source] * deviations[source, i]
        for source in range(MODE_COUNT):
            deviations[source, i] -= mean
        scratch.estimate[target, axis, i] = mean

    for i in range(STATES):
        for j in range(i + 1):
            total = 0.0
            for source in range(MODE_COUNT):
                donor = _donor(source, target, axis, i)
                # The target's own reference has nothing in common with the source's other states.
                is_related = i == j or donor == source
                within = own.covariance[donor, axis, i, j] if is_related else 0.0
                total += weights[source] * (within + deviations[source, i] * deviations[source, j])
            scratch.covariance[target, axis, i, j] = total


@compiled
def _donor(source: int, target: int, axis: int, entry: int) -> int:
    """Return the mode that gives a state in place of ``source``.

    A speed and a time gap never mix, so across kinds the target keeps its own reference.
    """
    if entry == REFERENCE and axis == LON and kind_of(source) != kind_of(target):
        return target
    return source
