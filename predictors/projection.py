"""Posing the no-collision projection, and using its result.

The longitudinal estimate is changed by ``L w``, where ``L Lᵀ`` is its covariance, so that the
weighted size of the change is ``|w|²``. The prediction is linear in ``w``.
"""

import math

from highd_env.support.arrays import Array, Record
from highd_env.support.jit import compiled
from predictors.behaviour import roll_out_lon
from predictors.interaction import is_possible
from predictors.kalman import cholesky
from predictors.miqp import MAX_RIVALS
from predictors.model import LON, REFERENCE, Channel
from predictors.modes import DISTANCE, FUSED, MODE_COUNT, kind_of

_CLEARANCE = 0.5  # m
_UNMOVED = 4


@compiled
def pose_projection(
    model: Record,
    filters: Array,
    paths: Array,
    superiors: Array,
    index: int,
    mode: int,
    problem: Record,
) -> bool:
    """Fill in ``problem`` and return True, unless the path is free of collisions already."""
    own, path = filters[index], paths[index, mode]
    if not model.projects or (mode != FUSED and not is_possible(own, mode)):
        return False
    span, collides = lateral_span(path), False
    for other in superiors:
        if not collides and _may_touch(own, span, filters[other]):
            collides = _margin(own, path, filters[other], paths[other, FUSED], problem, 0.0) < 0
    if not collides:
        return False

    _sensitivity(model, filters, paths, index, mode, problem)
    problem.steps, problem.bound, problem.rivals = model.steps, model.projection_bound, 0
    for other in superiors:
        rival, theirs = filters[other], paths[other, FUSED]
        if problem.rivals == MAX_RIVALS or not _may_touch(own, span, rival):
            continue
        if _margin(own, path, rival, theirs, problem, problem.bound) < 0:
            for step in range(model.steps):
                behind, ahead = _room(own, path, rival, theirs, step)
                problem.at_most[problem.rivals, step] = behind
                problem.at_least[problem.rivals, step] = -ahead
            problem.rivals += 1
    return True


@compiled
def lateral_span(path: Array) -> tuple[float, float]:
    rightmost, leftmost = math.inf, -math.inf
    for step in range(len(path)):
        lat = path[step, Channel.LAT]
        rightmost, leftmost = min(rightmost, lat), max(leftmost, lat)
    return rightmost, leftmost


@compiled
def _may_touch(own: Record, span: tuple[float, float], rival: Record) -> bool:
    """A quick test that rules out most rivals, since they stay in other lanes."""
    rightmost, leftmost = span
    apart = max(rival.rightmost - leftmost, rightmost - rival.leftmost)
    return apart < (own.width + rival.width) / 2


@compiled
def _room(own: Record, path: Array, rival: Record, theirs: Array, step: int) -> tuple[float, float]:
    """By how much a path clears a rival at one step: as its follower, and as its leader."""
    if abs(path[step, Channel.LAT] - theirs[step, Channel.LAT]) >= (own.width + rival.width) / 2:
        return math.inf, math.inf
    apart = theirs[step, Channel.LON] - path[step, Channel.LON]
    needed = (own.length + rival.length) / 2 + _CLEARANCE
    return apart - needed, -apart - needed


@compiled
def _margin(
    own: Record, path: Array, rival: Record, theirs: Array, problem: Record, change: float
) -> float:
    """The least room on the better side of a rival, under any change of the given size."""
    least_behind = least_ahead = math.inf
    for step in range(len(path)):
        behind, ahead = _room(own, path, rival, theirs, step)
        reach = change * problem.reach[step]
        least_behind = min(least_behind, behind - reach)
        least_ahead = min(least_ahead, ahead - reach)
    return max(least_behind, least_ahead)


@compiled
def _sensitivity(
    model: Record, filters: Array, paths: Array, index: int, mode: int, problem: Record
) -> None:
    """How the path moves with ``w``. The fused path moves as all of its modes do together."""
    own, steps = filters[index], model.steps
    for step in range(steps):
        for channel in range(4):
            for column in range(4):
                problem.response[step, channel, column] = 0.0
    for part in range(MODE_COUNT):
        share = own.chance[part] if mode == FUSED else 1.0 * (part == mode)
        if share == 0:
            continue
        if not own.varied[part]:
            _vary(model, filters, paths, index, part, problem)
        varied = problem.varied[part]
        for step in range(steps):
            for channel in range(4):
                for column in range(4):
                    shift = varied[column, step, channel] - varied[_UNMOVED, step, channel]
                    problem.response[step, channel, column] += share * shift
    for step in range(steps):
        row = problem.response[step, Channel.LON]
        problem.reach[step] = math.sqrt(row[0] ** 2 + row[1] ** 2 + row[2] ** 2 + row[3] ** 2)


@compiled
def _vary(
    model: Record, filters: Array, paths: Array, index: int, mode: int, problem: Record
) -> None:
    """Roll a mode out for a unit of each entry of ``w``, and last for none."""
    own = filters[index]
    cholesky(own.covariance[mode, LON], problem.root)
    if kind_of(mode) == DISTANCE:  # a shorter time gap, like a higher speed, means further on
        problem.root[REFERENCE, REFERENCE] *= -1
    for column in range(_UNMOVED + 1):
        start = problem.starts[column]
        for entry in range(4):
            change = 0.0 if column == _UNMOVED else problem.root[entry, column]
            start[entry] = own.mean[mode, LON, entry] + change
        roll_out_lon(model, filters, paths, index, mode, start, problem.varied[mode, column])
    own.varied[mode] = True


@compiled
def apply_projection(own: Record, paths: Array, mode: int, problem: Record) -> None:
    """Move the path, and add the change to the mode's residual. The estimate stays as it is."""
    for step in range(problem.steps):
        for channel in range(4):
            for column in range(4):
                shift = problem.response[step, channel, column] * problem.change[column]
                paths[mode, step, channel] += shift
    if mode != FUSED:
        own.log_weight[mode] -= problem.cost / 2
