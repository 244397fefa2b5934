"""Posing the no-collision projection, and using its result.

The longitudinal estimate is changed by ``L w``, where ``L Lᵀ`` is its covariance, so that the
weighted size of the change is ``|w|²``. The prediction is linear in ``w``.
"""

import math

from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Records
from predictors.behaviour import roll_out_lon
from predictors.interaction import is_possible
from predictors.kalman import cholesky
from predictors.miqp import MAX_RIVALS, VARIATIONS, Problem, dot
from predictors.modes import DISTANCE, FUSED, MODE_COUNT, kind_of
from predictors.records import CHANNELS, LON, REFERENCE, STATES, Channel, Filter, Model

_CLEARANCE = 0.5  # m from bumper to bumper
_UNMOVED = VARIATIONS - 1  # the variation that changes nothing


@compiled
def pose_projection(
    model: Model,
    filters: Records[Filter],
    paths: Array,
    superiors: Array,
    index: int,
    mode: int,
    problem: Problem,
) -> bool:
    """Fill in ``problem`` and return True, unless the path is free of collisions already.

    The path is that of the vehicle at ``index``, in a ``mode`` that may be ``FUSED``. It must clear
    the fused paths of the ``superiors``, which are the indices of the vehicles with priority.
    """
    own = filters[index]
    if not model.projects or (mode != FUSED and not is_possible(own, mode)):
        return False
    path = paths[index, mode]
    span = lateral_span(path)
    collides = False
    for other in superiors:
        rival: Filter = filters[other]
        if _may_touch(own, span, rival):
            collides = _may_collide(own, path, rival, paths[other, FUSED], problem, 0.0)
            if collides:
                break
    if not collides:
        return False

    _fill_response(model, filters, paths, own, mode, problem)
    problem.steps = model.steps
    problem.bound = model.projection_bound
    problem.rivals = 0
    for other in superiors:
        rival = filters[other]
        rival_path = paths[other, FUSED]
        if problem.rivals == MAX_RIVALS or not _may_touch(own, span, rival):
            continue
        if _may_collide(own, path, rival, rival_path, problem, problem.bound):
            for step in range(model.steps):
                behind, ahead = _room(own, path, rival, rival_path, step)
                problem.at_most[problem.rivals, step] = behind
                problem.at_least[problem.rivals, step] = -ahead
            problem.rivals += 1
    return True


@compiled
def apply_projection(own: Filter, paths: Array, mode: int, problem: Problem) -> None:
    """Move a mode's path among one vehicle's ``paths``, and add the change to its residual.

    The estimate stays as it is.
    """
    for step in range(problem.steps):
        for channel in range(CHANNELS):
            for entry in range(STATES):
                shift = problem.response[step, channel, entry] * problem.change[entry]
                paths[mode, step, channel] += shift
    if mode != FUSED:
        own.log_weight[mode] -= problem.cost / 2


@compiled
def lateral_span(path: Array) -> tuple[float, float]:
    """Return the least and the greatest ``lat`` of a path (steps, 4)."""
    rightmost = math.inf
    leftmost = -math.inf
    for step in range(len(path)):
        lat = path[step, Channel.LAT]
        rightmost = min(rightmost, lat)
        leftmost = max(leftmost, lat)
    return rightmost, leftmost


@compiled
def _may_touch(own: Filter, span: tuple[float, float], rival: Filter) -> bool:
    """Return whether two lateral spans overlap. This quickly rules out rivals in other lanes."""
    rightmost, leftmost = span
    apart = max(rival.rightmost - leftmost, rightmost - rival.leftmost)
    return apart < (own.width + rival.width) / 2


@compiled
def _room(
    own: Filter, path: Array, rival: Filter, rival_path: Array, step: int
) -> tuple[float, float]:
    """Return by how much (m) a path clears a rival at a step: as its follower and as its leader."""
    across = abs(path[step, Channel.LAT] - rival_path[step, Channel.LAT])
    if across >= (own.width + rival.width) / 2:
        return math.inf, math.inf
    along = rival_path[step, Channel.LON] - path[step, Channel.LON]
    needed = (own.length + rival.length) / 2 + _CLEARANCE
    return along - needed, -along - needed


@compiled
def _may_collide(
    own: Filter, path: Array, rival: Filter, rival_path: Array, problem: Problem, size: float
) -> bool:
    """Return whether changes with |w| up to ``size`` may cost a path both sides of a rival."""
    least_behind = math.inf
    least_ahead = math.inf
    for step in range(len(path)):
        behind, ahead = _room(own, path, rival, rival_path, step)
        reach = size * problem.reach[step]
        least_behind = min(least_behind, behind - reach)
        least_ahead = min(least_ahead, ahead - reach)
    return max(least_behind, least_ahead) < 0


@compiled
def _fill_response(
    model: Model, filters: Records[Filter], paths: Array, own: Filter, mode: int, problem: Problem
) -> None:
    """Fill in how the path moves with ``w``. The fused path moves as its modes do together."""
    steps = model.steps
    for step in range(steps):
        for channel in range(CHANNELS):
            for entry in range(STATES):
                problem.response[step, channel, entry] = 0.0

    for part in range(MODE_COUNT):
        if mode == FUSED:
            share = own.chance[part]
        elif mode == part:
            share = 1.0
        else:
            share = 0.0
        if share == 0:
            continue
        if not own.is_varied[part]:
            _vary(model, filters, paths, own, part, problem)
        varied = problem.varied[part]
        for step in range(steps):
            for channel in range(CHANNELS):
                for entry in range(STATES):
                    shift = varied[entry, step, channel] - varied[_UNMOVED, step, channel]
                    problem.response[step, channel, entry] += share * shift

    for step in range(steps):
        response = problem.response[step, Channel.LON]
        problem.reach[step] = math.sqrt(dot(response, response))


@compiled
def _vary(
    model: Model, filters: Records[Filter], paths: Array, own: Filter, mode: int, problem: Problem
) -> None:
    """Roll a mode out for a unit of each entry of ``w``, and last for none."""
    cholesky(own.covariance[mode, LON], problem.root)
    if kind_of(mode) == DISTANCE:  # a shorter time gap, like a higher speed, means further on
        problem.root[REFERENCE, REFERENCE] *= -1
    for variation in range(VARIATIONS):
        for entry in range(STATES):
            change = 0.0 if variation == _UNMOVED else problem.root[entry, variation]
            problem.start[entry] = own.estimate[mode, LON, entry] + change
        path = problem.varied[mode, variation]
        roll_out_lon(model, filters, paths, own, mode, problem.start, path)
    own.is_varied[mode] = True
