"""The reference back end of the projection: the same MIQP, handed to SCIP as it is written."""

import numpy as np
import pyscipopt

from highd_env.support.arrays import Array
from predictors.imm import cycle_with
from predictors.miqp import Problem
from predictors.records import STATES, Channel


def _solve(problem: Problem) -> None:
    problem.cost, problem.change = solve_with_scip(problem)


def solve_with_scip(problem: Problem) -> tuple[float, Array]:
    """Return a problem's least cost, and the change (4,) that has it."""
    bound = float(problem.bound)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"numerics/feastol": 1e-8, "misc/catchctrlc": False})
    change = [scip.addVar(lb=-bound, ub=bound) for _ in range(STATES)]
    cost = scip.addVar(ub=bound**2)
    scip.addCons(pyscipopt.quicksum(entry * entry for entry in change) <= cost)
    for rival in range(problem.rivals):
        ahead = scip.addVar(vtype="B")
        at_most = problem.at_most[rival, : problem.steps]
        at_least = problem.at_least[rival, : problem.steps]
        for step in np.flatnonzero(np.isfinite(at_most)):
            response = problem.response[step, Channel.LON]
            shift = pyscipopt.quicksum(g * w for g, w in zip(response, change, strict=True))
            # This is large enough to lift the constraint of the side that is not chosen.
            big = bound * problem.reach[step] + max(abs(at_most[step]), abs(at_least[step]))
            scip.addCons(shift <= at_most[step] + big * ahead)
            scip.addCons(shift >= at_least[step] - big * (1 - ahead))
    scip.setObjective(cost)
    scip.optimize()
    if scip.getNSols() == 0:
        return bound**2, np.zeros(STATES)
    return scip.getObjVal(), np.array([scip.getVal(entry) for entry in change])


run_cycle = cycle_with(_solve, __name__)
