"""The projection's MIQP, solved exactly by branch and bound.

    minimise |w|²  such that for each rival, either at all steps  g·w ≤ at_most  (behind it)
                                             or at all steps      g·w ≥ at_least (ahead of it)

where ``g`` is the step's response in position. If the optimum exceeds ``bound²``, the cost is
``bound²`` and the change is zero.
"""

import math
from typing import Annotated

from highd_env.models.bodies import NOBODY
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Ints, Record
from predictors.modes import MODE_COUNT
from predictors.records import CHANNELS, MAX_STEPS, STATES, Channel

MAX_RIVALS = 32
VARIATIONS = STATES + 1  # of a mode's estimate: by a unit of each entry of w, and by nothing

_MOST_NORMALS = STATES + 1  # of the active constraints, and of the one that is being added
_MOST_ITERATIONS = 100  # of one branch's QP
_TOLERANCE = 1e-7  # m
_LEAST_REST = 1e-18  # a normal whose rest has a smaller squared length depends on the active ones
_INFEASIBLE = -1


class Problem(Record):
    """One projection of one path."""

    steps: int  # of the horizon
    rivals: int  # how many vehicles the path must clear
    bound: float  # the largest |w|
    response: Annotated[Floats, MAX_STEPS, CHANNELS, STATES]  # of the path to each entry of w
    reach: Annotated[Floats, MAX_STEPS]  # m: |g|, the furthest that a unit of w moves each step
    at_most: Annotated[Floats, MAX_RIVALS, MAX_STEPS]  # m, or infinite where they do not overlap
    at_least: Annotated[Floats, MAX_RIVALS, MAX_STEPS]  # m, likewise

    # The solution.
    change: Annotated[Floats, STATES]  # the best w
    cost: float  # its |w|²

    # Scratch for posing the problem.
    root: Annotated[Floats, STATES, STATES]  # L, of the estimate's covariance
    start: Annotated[Floats, STATES]  # one variation of the estimate
    varied: Annotated[Floats, MODE_COUNT, VARIATIONS, MAX_STEPS, CHANNELS]  # their paths

    # Scratch for the branching, with an entry for each depth.
    branch_rival: Annotated[Ints, MAX_RIVALS]  # the rival whose side is chosen
    branch_ahead: Annotated[Ints, MAX_RIVALS]  # 1 if the path is to be ahead of it, or else 0

    # Scratch for a branch's QP, with a row for each active constraint and one for the new one.
    w: Annotated[Floats, STATES]  # the present iterate
    normals: Annotated[Floats, _MOST_NORMALS, STATES]  # of the constraints
    multipliers: Annotated[Floats, _MOST_NORMALS]  # Lagrange's
    descent: Annotated[Floats, _MOST_NORMALS]  # how fast each falls as the new one rises
    basis: Annotated[Floats, _MOST_NORMALS, STATES]  # the normals, made orthogonal
    triangle: Annotated[Floats, _MOST_NORMALS, STATES]  # each normal's share of the earlier basis


@compiled
def dot(one: Array, other: Array) -> float:
    """Return the dot product of two vectors (4,)."""
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2] + one[3] * other[3]


@compiled
def solve_miqp(problem: Problem) -> None:
    """Set ``problem.cost`` and ``problem.change``.

    The search is depth first. It branches only on rivals that are in the way: first behind, and
    then ahead.
    """
    problem.cost = problem.bound**2
    for entry in range(STATES):
        problem.change[entry] = 0.0
    depth = 0
    while True:
        if _solve_branch(problem, depth):
            rival = _rival_in_the_way(problem)
            if rival != NOBODY and depth < problem.rivals:
                problem.branch_rival[depth] = rival
                problem.branch_ahead[depth] = False
                depth += 1
                continue
            problem.cost = dot(problem.w, problem.w)
            for entry in range(STATES):
                problem.change[entry] = problem.w[entry]
        # Go back to the deepest rival whose other side has not been tried.
        while depth > 0 and problem.branch_ahead[depth - 1]:
            depth -= 1
        if depth == 0:
            return
        problem.branch_ahead[depth - 1] = True


@compiled
def _violation(problem: Problem, rival: int, ahead: bool) -> tuple[float, int]:
    """Return by how much (m), and at which step, ``w`` most fails to be on one side of a rival."""
    worst = -math.inf
    worst_step = 0
    for step in range(problem.steps):
        shift = dot(problem.response[step, Channel.LON], problem.w)
        too_little = problem.at_least[rival, step] - shift
        too_much = shift - problem.at_most[rival, step]
        excess = too_little if ahead else too_much
        if excess > worst:
            worst = excess
            worst_step = step
    return worst, worst_step


@compiled
def _rival_in_the_way(problem: Problem) -> int:
    """Return a rival that ``w`` leaves the path neither behind nor ahead of, or ``NOBODY``."""
    for rival in range(problem.rivals):
        least = math.inf
        for ahead in (False, True):
            excess, _ = _violation(problem, rival, ahead)
            least = min(least, excess)
        if least > _TOLERANCE:
            return rival
    return NOBODY


@compiled
def _solve_branch(problem: Problem, depth: int) -> bool:
    """Solve a branch's QP into ``problem.w``. Return False if it cannot beat ``problem.cost``.

    This is Goldfarb and Idnani's dual method. Its cost only rises, so bad branches end early.
    """
    for entry in range(STATES):
        problem.w[entry] = 0.0
    active = 0
    for _ in range(_MOST_ITERATIONS):
        worst = _TOLERANCE
        worst_step = 0
        sign = 0.0
        for branch in range(depth):
            ahead = problem.branch_ahead[branch] == 1
            excess, step = _violation(problem, problem.branch_rival[branch], ahead)
            if excess > worst:
                worst = excess
                worst_step = step
                sign = 1.0 if ahead else -1.0
        if worst <= _TOLERANCE:
            return True
        for entry in range(STATES):
            problem.normals[active, entry] = sign * problem.response[worst_step, Channel.LON, entry]
        active = _activate(problem, active, worst)
        if active == _INFEASIBLE or dot(problem.w, problem.w) >= problem.cost:
            return False
    return False


@compiled
def _activate(problem: Problem, active: int, excess: float) -> int:
    """Move ``w`` until it meets the new constraint, which it now misses by ``excess``.

    That constraint is in the row after the ``active`` ones. Any whose multiplier falls to zero on
    the way is dropped. Returns the new count of active constraints, or ``_INFEASIBLE``.
    """
    normals = problem.normals
    multipliers = problem.multipliers
    descent = problem.descent
    multipliers[active] = 0.0
    while True:
        rest = _decompose(problem, active)
        can_move = rest > _LEAST_REST and active < STATES
        length = excess / rest if can_move else math.inf
        blocking = active  # the row of the constraint that ends this move
        for row in range(active):
            if descent[row] > 0 and multipliers[row] / descent[row] < length:
                length = multipliers[row] / descent[row]
                blocking = row
        if math.isinf(length):
            return _INFEASIBLE

        for entry in range(STATES):
            problem.w[entry] += length * problem.basis[active, entry]
        for row in range(active):
            multipliers[row] -= length * descent[row]
        multipliers[active] += length
        excess -= length * rest
        if blocking == active:
            return active + 1

        for row in range(blocking, active):
            multipliers[row] = multipliers[row + 1]
            for entry in range(STATES):
                normals[row, entry] = normals[row + 1, entry]
        active -= 1


@compiled
def _decompose(problem: Problem, active: int) -> float:
    """Split the new normal into ``descent`` along the active ones and a rest in ``basis``.

    Returns the rest's squared length. Gram-Schmidt copes with the nearly parallel normals.
    """
    basis = problem.basis
    triangle = problem.triangle
    for row in range(active + 1):
        for entry in range(STATES):
            basis[row, entry] = problem.normals[row, entry]
        for earlier in range(row):
            along = dot(basis[row], basis[earlier]) / dot(basis[earlier], basis[earlier])
            triangle[row, earlier] = along
            for entry in range(STATES):
                basis[row, entry] -= along * basis[earlier, entry]
    for row in range(active - 1, -1, -1):
        problem.descent[row] = triangle[active, row]
        for later in range(row + 1, active):
            problem.descent[row] -= triangle[later, row] * problem.descent[later]
    return dot(basis[active], basis[active])
