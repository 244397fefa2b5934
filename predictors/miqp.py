"""The projection's MIQP, solved exactly by branch and bound.

    minimise |w|²  such that for each rival, either at all steps  g·w ≤ at_most  (behind it)
                                             or at all steps      g·w ≥ at_least (ahead of it)

where ``g`` is the step's response in position. If the optimum exceeds ``bound²``, the cost is
``bound²`` and the change is zero.
"""

import math

from highd_env.support.arrays import Array, Record, record
from highd_env.support.jit import compiled
from predictors.model import MAX_STEPS, Channel
from predictors.modes import MODE_COUNT

MAX_RIVALS = 32
_TOLERANCE = 1e-7  # m

PROBLEM = record(
    ("response", "f8", (MAX_STEPS, 4, 4)),  # step, channel of the path, entry of w
    ("reach", "f8", MAX_STEPS),
    ("at_most", "f8", (MAX_RIVALS, MAX_STEPS)),
    ("at_least", "f8", (MAX_RIVALS, MAX_STEPS)),
    ("change", "f8", 4),
    # The rest is scratch.
    ("varied", "f8", (MODE_COUNT, 5, MAX_STEPS, 4)),
    *((name, "f8", (5, 4)) for name in ("starts", "normals", "basis", "triangle")),
    *((name, "f8", 5) for name in ("multipliers", "descent")),
    ("w", "f8", 4),
    ("root", "f8", (4, 4)),
    ("branch_rival", "i8", MAX_RIVALS),
    ("branch_ahead", "i8", MAX_RIVALS),
    floats="bound cost",
    ints="steps rivals",
)


@compiled
def _dot(one: Array, other: Array) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2] + one[3] * other[3]


@compiled
def solve_miqp(problem: Record) -> None:
    """Set ``problem.cost`` and ``problem.change``. Only rivals in the way are branched on."""
    problem.cost, depth = problem.bound**2, 0
    for entry in range(4):
        problem.change[entry] = 0.0
    while True:
        if _least_change(problem, depth):
            rival = _rival_in_the_way(problem)
            if rival >= 0 and depth < problem.rivals:
                problem.branch_rival[depth], problem.branch_ahead[depth] = rival, False
                depth += 1
                continue
            problem.cost = _dot(problem.w, problem.w)
            for entry in range(4):
                problem.change[entry] = problem.w[entry]
        while depth > 0 and problem.branch_ahead[depth - 1]:
            depth -= 1
        if depth == 0:
            return
        problem.branch_ahead[depth - 1] = True


@compiled
def _violation(problem: Record, rival: int, ahead: bool) -> tuple[float, int]:
    """By how much, and at which step, ``w`` most fails to be on one side of a rival."""
    worst, where = -math.inf, 0
    for step in range(problem.steps):
        shift = _dot(problem.response[step, Channel.LON], problem.w)
        least, most = problem.at_least[rival, step], problem.at_most[rival, step]
        excess = least - shift if ahead else shift - most
        if excess > worst:
            worst, where = excess, step
    return worst, where


@compiled
def _rival_in_the_way(problem: Record) -> int:
    for rival in range(problem.rivals):
        least = math.inf
        for ahead in (False, True):
            least = min(least, _violation(problem, rival, ahead)[0])
        if least > _TOLERANCE:
            return rival
    return -1


@compiled
def _least_change(problem: Record, depth: int) -> bool:
    """Solve a branch's QP into ``problem.w``. False if it cannot beat ``problem.cost``.

    This is Goldfarb and Idnani's dual method. Its cost only rises, so bad branches end early.
    """
    for entry in range(4):
        problem.w[entry] = 0.0
    active = 0
    for _ in range(100):
        worst, step, sign = _TOLERANCE, -1, 0.0
        for branch in range(depth):
            ahead = problem.branch_ahead[branch] == 1
            excess, where = _violation(problem, problem.branch_rival[branch], ahead)
            if excess > worst:
                worst, step, sign = excess, where, 1.0 if ahead else -1.0
        if step < 0:
            return True
        for entry in range(4):
            problem.normals[active, entry] = sign * problem.response[step, Channel.LON, entry]
        active = _activate(problem, active, worst)
        if active < 0 or _dot(problem.w, problem.w) >= problem.cost:
            return False
    return False


@compiled
def _activate(problem: Record, active: int, excess: float) -> int:
    """Satisfy the constraint in row ``active`` of the normals. Returns the new count, or -1."""
    normals, multipliers, descent = problem.normals, problem.multipliers, problem.descent
    multipliers[active] = 0.0
    while True:
        free = _decompose(problem, active)
        length = excess / free if free > 1e-18 and active < 4 else math.inf
        leaving = -1
        for row in range(active):
            if descent[row] > 0 and multipliers[row] / descent[row] < length:
                length, leaving = multipliers[row] / descent[row], row
        if math.isinf(length):
            return -1
        for entry in range(4):
            problem.w[entry] += length * problem.basis[active, entry]
        for row in range(active):
            multipliers[row] -= length * descent[row]
        multipliers[active] += length
        excess -= length * free
        if leaving < 0:
            return active + 1
        for row in range(leaving, active):
            multipliers[row] = multipliers[row + 1]
            for entry in range(4):
                normals[row, entry] = normals[row + 1, entry]
        active -= 1


@compiled
def _decompose(problem: Record, active: int) -> float:
    """Split the new normal into ``descent`` along the active ones and a rest in ``basis``.

    Returns the rest's squared length. Gram-Schmidt copes with the nearly parallel normals.
    """
    basis, triangle = problem.basis, problem.triangle
    for row in range(active + 1):
        for entry in range(4):
            basis[row, entry] = problem.normals[row, entry]
        for earlier in range(row):
            along = _dot(basis[row], basis[earlier]) / _dot(basis[earlier], basis[earlier])
            triangle[row, earlier] = along
            for entry in range(4):
                basis[row, entry] -= along * basis[earlier, entry]
    for row in range(active - 1, -1, -1):
        problem.descent[row] = triangle[active, row]
        for later in range(row + 1, active):
            problem.descent[row] -= triangle[later, row] * problem.descent[later]
    return _dot(basis[active], basis[active])
